"""What the page shows, worked out here so that every page agrees. Each view gives some keys of one state."""
