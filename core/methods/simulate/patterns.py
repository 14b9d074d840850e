"""Random patterns of the ground, which are the same in any tile."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ...data.geo.window import Window
from ...data.tiles.random import position_keys, random_field


def parcel_keys(y: np.ndarray, x: np.ndarray, seed: int, origin: int, irregularity: float = 1.0) -> np.ndarray:
    """Return the random key of each point's Voronoi cell, with one seed point in each unit square.

    `origin` keeps the squares' indices positive.
    """
    top, left = math.floor(y.min()) - 1, math.floor(x.min()) - 1
    cell_rows, cell_columns = np.mgrid[top : math.floor(y.max()) + 2, left : math.floor(x.max()) + 2]
    keys = position_keys(cell_rows + origin, cell_columns + origin, seed).ravel()
    point_y = cell_rows.ravel() + 0.5 + irregularity * (keys % 251 / 251 - 0.5)
    point_x = cell_columns.ravel() + 0.5 + irregularity * (keys % 241 / 241 - 0.5)
    across = cell_rows.shape[1]
    own = (np.floor(y).astype(int) - top) * across + np.floor(x).astype(int) - left
    nearest, chosen = np.full(y.shape, np.inf), own
    for down, right in np.ndindex(3, 3):
        cell = own + (down - 1) * across + right - 1
        distance = (point_y[cell] - y) ** 2 + (point_x[cell] - x) ** 2
        chosen, nearest = np.where(distance < nearest, cell, chosen), np.minimum(nearest, distance)
    return keys[chosen]


def patchiness(window: Window, seed: int) -> np.ndarray:
    """Gaussian values of variance 1 that change over a few pixels."""
    return ndimage.gaussian_filter(random_field(window.grown(8), seed, 0), 2.0)[8:-8, 8:-8] * 7.1
