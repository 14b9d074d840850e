"""A detector's scores against a reference: the exact ROC curve."""
