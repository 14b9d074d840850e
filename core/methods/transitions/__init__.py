"""The transitions between two class maps."""
