"""Faint square signals on an autoregressive field with a repeated root, in correlated bands."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import ndimage

from ...data.geo.window import Window
from ...data.raster.writer import float_format
from ...data.tiles.random import position_keys, random_field
from ...data.tiles.tile import Tile
from .scene import Scene, scene_grid

SIDE = 2
_MEAN, _DEVIATION = 100.0, 10.0
# In standard deviations of the background: some absent from a band, some dark in one, some faint.
_LEVELS = ((3.5, 3.5, 0.0), (0.0, 2.6, 0.0), (2.4, 0.0, -2.4), (1.0, -1.0, 1.0), (1.2, 1.2, 0.0))


@dataclass(frozen=True)
class BandField:
    """Bands of variance 1, plus white noise. Along each axis x[i] = 2ρ x[i − 1] − ρ² x[i − 2] + white noise, and
    bands k apart correlate by `band_correlation` to the power k."""

    bands: int = 3
    root: float = 0.7
    band_correlation: float = 0.9
    noise: float = 0.3

    def covariance(self, offsets: np.ndarray) -> np.ndarray:
        """Return the covariance of all bands at the (n, 2) offsets, with the bands of one offset together."""
        lags, rho = np.abs(offsets[:, None] - offsets), self.root
        spatial = (rho**lags * (1 + lags * (1 - rho**2) / (1 + rho**2))).prod(axis=2)
        apart = np.abs(np.subtract.outer(range(self.bands), range(self.bands)))
        return np.kron(spatial, self.band_correlation**apart) + self.noise**2 * np.eye(len(offsets) * self.bands)

    def draw(self, window: Window, seed: int) -> np.ndarray:
        """Float32 (bands, rows, columns). The recursion is applied as its impulse response, so that a pixel is
        the same in any window."""
        steps = np.arange(1000)
        response = (steps + 1) * self.root**steps
        response = response[: np.flatnonzero(response > 1e-4 * response.max())[-1] + 1]
        response /= np.linalg.norm(response)
        padded = window.grown(len(response) // 2)
        planes, field = np.empty((self.bands, *window.shape), np.float32), 0.0
        for band, plane in enumerate(planes):
            fresh = random_field(padded, seed, 2 * band)
            for axis in (0, 1):
                fresh = ndimage.convolve1d(fresh, response, axis)
            kept = self.band_correlation if band else 0.0
            field = kept * field + math.sqrt(1 - kept**2) * fresh[window.within(padded)]
            plane[:] = field + self.noise * random_field(window, seed, 2 * band + 1)
        return planes


def band_signals(size: int, seed: int) -> Scene:
    field = BandField()
    return Scene(
        scene_grid(size, 10.0),
        _Signals(field, seed, size, cell=min(64, size // 2)),
        float_format(*(f"band {number}" for number in range(1, field.bands + 1))),
        f"Signals of {SIDE} × {SIDE} pixels and various levels in {field.bands} bands that correlate by "
        f"{field.band_correlation:g}, on a field with the double root {field.root:g}.",
    )


@dataclass(frozen=True)
class _Signals:
    field: BandField
    seed: int
    size: int
    cell: int  # each square of this side holds one signal
    halo = 0
    bytes_per_pixel = 64

    def __call__(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        window, cell, count = tile.window, self.cell, self.size // self.cell
        image, truth = self.field.draw(window, self.seed), np.zeros(window.shape, np.uint8)
        down = range(window.row // cell, min((window.bottom - 1) // cell + 1, count))
        across = range(window.column // cell, min((window.right - 1) // cell + 1, count))
        for row, column in product(down, across):
            key = int(position_keys(np.array([row]), np.array([column]), self.seed)[0])
            y, x = (cell // 4 + part % (cell // 2) for part in divmod(key, 2**32))
            place = Window(row * cell + y, column * cell + x, SIDE, SIDE).clipped(window).within(window)
            image[(..., *place)] += np.array(_LEVELS[(2 * row + column) % len(_LEVELS)], np.float32)[:, None, None]
            truth[place] = 1
        return np.float32(_MEAN) + np.float32(_DEVIATION) * image, truth
