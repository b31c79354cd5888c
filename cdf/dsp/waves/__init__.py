"""Stage 5: which waves the aerials heard, and so the bearing. Nothing here knows what the samples were."""
