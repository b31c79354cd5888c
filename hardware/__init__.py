"""Receivers, and the firmware of the aerial switch. `cdf` finds them through entry points."""
