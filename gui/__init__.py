"""The console. It draws what the bearing stream says and computes no bearing."""
