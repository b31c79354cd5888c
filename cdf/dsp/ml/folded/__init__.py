"""What each slot hears, from the folded spectrum. It nulls neighbours, but needs a few times more cycles than rows."""
