"""Switch timing: which samples belong to which aerial."""
