"""What is on the air: the spectrum, its waterfall, and the list of signals."""
