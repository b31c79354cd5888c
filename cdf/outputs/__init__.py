"""Where bearings are written."""
