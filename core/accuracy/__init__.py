"""Accuracy of class maps and detectors against a reference."""
