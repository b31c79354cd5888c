"""Stage 3: where in a folded spectrum there are signals, and roughly what the slots hear of each."""
