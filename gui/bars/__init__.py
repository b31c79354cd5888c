"""The strips above and below the PPI."""
