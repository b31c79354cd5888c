"""Measuring an array on transmitters at known bearings."""
