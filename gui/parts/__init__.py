"""What every panel is made of: colours, widgets, plots and wording."""
