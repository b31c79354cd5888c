"""Stage 6: the stages run in order for IQ or for audio, and the records, pictures and sound that come of them."""
