"""The signal chain, from a window of samples to a bearing."""
