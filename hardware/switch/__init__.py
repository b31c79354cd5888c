"""Firmware for the aerial switch."""
