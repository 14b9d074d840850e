"""Checking what is installed, and installing what is missing."""
