"""Stage 2: which samples belong to which aerial, and the samples laid out in step with the switch."""
