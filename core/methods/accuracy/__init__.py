"""Accuracy and areas of class maps, and the random samples that measure them."""
