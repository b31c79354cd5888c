"""Live receivers. Each module with an `open_receiver` is one kind of SOURCE."""
