"""Errors, quantities as people type them, and reading documents."""
