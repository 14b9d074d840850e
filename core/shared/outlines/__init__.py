"""Polygons with shared borders, traced from a run-length encoded raster of labels."""
