"""Arithmetic that knows nothing of radio, and the compiling of loops."""
