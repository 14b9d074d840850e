"""Radar scales (amplitude, intensity, decibels) and speckle statistics."""
