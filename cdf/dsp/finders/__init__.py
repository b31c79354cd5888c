"""The stages for IQ and for audio, put together, and the methods by name."""
