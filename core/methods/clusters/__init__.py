"""Unsupervised classes, for a first map with no training data."""
