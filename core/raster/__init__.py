"""Grids, reading with validity, safe writing, sampling and the tile engine."""
