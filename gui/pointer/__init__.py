"""The PPI and the bearing in figures."""
