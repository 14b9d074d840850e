"""Supervised classification and label filters."""
