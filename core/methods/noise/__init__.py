"""Estimating and adding noise."""
