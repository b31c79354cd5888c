"""An array that learns itself, from whatever it hears."""
