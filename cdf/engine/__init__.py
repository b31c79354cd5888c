"""The pipeline, and the one run loop behind `cdf log`, the console and the library."""
