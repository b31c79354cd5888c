"""Opening a source, adding a position to it, and playing it at the right pace."""
