"""Sentinel-1 GRD for analysis: calibration, noise removal, terrain correction and terrain flattening."""
