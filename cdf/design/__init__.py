"""`cdf design`: what an array can do, worked out before it is built."""
