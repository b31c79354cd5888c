"""From bearings to a place."""
