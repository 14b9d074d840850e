"""Supervised classification: Automatic, Johnson SB and Gaussian maximum likelihood, and a random forest."""
