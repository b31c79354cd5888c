"""How a `compiled` loop is made quickly and kept safely."""
