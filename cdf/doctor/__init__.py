"""`cdf doctor`: it measures a set-up for itself, trusting as little of the array file as it can."""
