"""Georeferencing: coordinate systems, grids, swaths, and features in pixel coordinates."""
