"""Samples and bearings over ZeroMQ."""
