"""Land cover: irregular parcels, a river and thin roads, in six noisy Landsat-like bands."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...data.geo.window import Window
from ...data.labels.classmap import ClassCoding
from ...data.labels.legend import make_legend
from ...data.raster.writer import RasterFormat
from ...data.tiles.random import random_field
from ...data.tiles.tile import Tile
from .patterns import parcel_keys, patchiness
from .scene import Scene, scene_grid, training_table

BANDS = ("blue", "green", "red", "near infrared", "shortwave infrared 1", "shortwave infrared 2")
# In sorted order, so that the truth has the codes that training on the names gives.
SPECTRA = {
    "bare soil": (84, 80, 92, 96, 132, 102),
    "crops": (66, 62, 56, 124, 98, 56),
    "forest": (58, 48, 40, 98, 70, 38),
    "grassland": (68, 60, 60, 108, 106, 62),
    "road": (124, 116, 120, 84, 104, 112),
    "water": (62, 48, 38, 28, 22, 20),
}
_ROAD, _WATER = 4, 5
_NOISE, _VARIATION = 10.0, 0.05
_AREAS_FOR_A_CLASS = 12


def land_cover(size: int, seed: int) -> Scene:
    grid = scene_grid(size, 30.0)
    draw = _LandCover(seed, parcel=min(56, size // 6))
    return Scene(
        grid,
        draw,
        RasterFormat("uint8", 0, BANDS),
        f"Six classes in six bands, with additive noise of σ = {_NOISE:g}.",
        ClassCoding.for_legend(make_legend(dict(enumerate(SPECTRA, 1)))),
        training_table(grid, _training_areas(draw, size)),
    )


@dataclass(frozen=True)
class _LandCover:
    seed: int
    parcel: int
    halo = 0
    bytes_per_pixel = 120

    def __call__(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        window = tile.window
        classes = self.classes(window)
        patchy = patchiness(window, self.seed)
        spectra = np.array(list(SPECTRA.values()), np.float32).T[:, classes] * np.exp(_VARIATION * patchy)
        for band, plane in enumerate(spectra, 1):
            plane += _NOISE * random_field(window, self.seed, band)
        return np.clip(np.rint(spectra), 1, 255).astype(np.uint8), (classes + 1).astype(np.uint8)

    def classes(self, window: Window) -> np.ndarray:
        rows, columns = np.ogrid[window.row : window.bottom, window.column : window.right]
        y, x, phase = rows / self.parcel, columns / self.parcel, self.seed * 2.4
        keys = parcel_keys(y + 0.1 * np.sin(3.1 * x + phase), x + 0.1 * np.sin(2.7 * y + phase), self.seed, 8)
        classes = (keys % _ROAD).astype(np.intp)
        river = (y - 0.25 * x - 0.6 * np.sin(0.9 * x + phase) - 2.5) % 9
        classes[river < max(0.22, 7 / self.parcel)] = _WATER
        for along, across in ((x, y), (y, x)):
            road = (across + 0.12 * along + 0.2 * np.sin(0.7 * along + phase) - 1.6) % 5
            classes[road * self.parcel < 2] = _ROAD
        return classes


def _training_areas(draw: _LandCover, size: int) -> list[tuple[Window, str]]:
    """For each class, small rectangles that hold nothing else, as an analyst would draw them."""
    classes = draw.classes(Window(0, 0, min(size, 600), min(size, 600)))
    generator = np.random.default_rng(draw.seed)
    areas = []
    for index, name in enumerate(SPECTRA):
        height, width = {_ROAD: (1, 7), _WATER: (5, 5)}.get(index, (9, 9) if size >= 256 else (3, 3))
        fits = ndimage.minimum_filter(classes == index, (height, width), mode="constant")
        for _ in range(_AREAS_FOR_A_CLASS):
            if fits.any():
                row, column = generator.choice(np.argwhere(fits)).tolist()
                areas.append((Window(row - height // 2, column - width // 2, height, width), name))
                fits[max(row - 12, 0) : row + 13, max(column - 12, 0) : column + 13] = False
    return areas
