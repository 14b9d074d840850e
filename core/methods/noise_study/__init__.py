"""Measuring how the accuracy of classification and label filters falls as noise grows."""
