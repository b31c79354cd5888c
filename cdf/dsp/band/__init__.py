"""Every signal in the capture at once, from one folded spectrum of the whole."""
