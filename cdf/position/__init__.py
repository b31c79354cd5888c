"""Where the array is, and which way it faces."""
