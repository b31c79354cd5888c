"""The second stage of `ml`: which waves the aerials heard."""
