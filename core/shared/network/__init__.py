"""The small convolutional network that the ship and thermal detectors share."""
