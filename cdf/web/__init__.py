"""`cdf web`: the engine on the main thread, and a server for its page on another."""
