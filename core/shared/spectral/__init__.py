"""What optical bands measure, and the spectral indices that are made of them."""
