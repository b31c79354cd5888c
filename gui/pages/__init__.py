"""The pages of the docked panels."""
