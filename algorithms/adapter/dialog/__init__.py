"""What the desktop's dialog does beyond what parameters can declare."""
