"""Closed forms from the paper."""
