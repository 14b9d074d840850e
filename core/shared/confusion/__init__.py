"""The confusion matrix of a class map against a reference, and how to report it."""
