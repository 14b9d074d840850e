"""Estimating, adding and removing noise."""
