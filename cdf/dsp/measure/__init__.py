"""Stage 4: when each signal is on the air, and what each slot hears of it."""
