"""Geometry, switching plan, steering vectors and presets."""
