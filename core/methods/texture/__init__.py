"""Supervised texture segmentation with Gaussian models of small patches."""
