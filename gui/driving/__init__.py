"""What lets a driver keep both hands on the wheel and both eyes on the road."""
