"""Stage 1: from a stream to windows, and from a window to the part of it that is wanted."""
