"""A radiometric thermal frame: cloud and a wire over a sea with waves, a striped sensor, and small warm targets."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...data.raster.writer import float_format
from ...data.tiles.random import position_keys, random_field
from ...data.tiles.tile import Tile
from .patterns import patchiness
from .scene import Scene, scene_grid

_NOISE = 0.04  # kelvins, as are the contrasts below
_TARGETS = ((1.0, 1.0, 2.0), (1.2, 3.5, 2.5), (0.8, 0.8, 3.0), (2.0, 2.5, 2.0))  # σ down and across, and contrast


def thermal_frame(size: int, seed: int) -> Scene:
    return Scene(
        scene_grid(size, 2.0),
        _Frame(seed, size, cell=min(100, size // 2)),
        float_format("temperature"),
        "Kelvins, with cloud and a wire above the horizon, waves below it, and stripes from the sensor. The targets "
        "are 2 to 3 K warmer than their background.",
    )


@dataclass(frozen=True)
class _Frame:
    seed: int
    size: int
    cell: int  # each square of this side holds one target
    halo = 0
    bytes_per_pixel = 80

    def __call__(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        window = tile.window
        y, x = np.ogrid[window.row : window.bottom, window.column : window.right]
        patches = patchiness(window, self.seed)
        cloud = np.tanh(3 * np.sin(x / 47 + np.sin(y / 13)) * np.sin(y / 21 + np.sin(x / 29)) + 0.15 * patches - 1)
        wire = np.exp(-np.square(y - 0.07 * self.size - 0.1 * x + x * x / (20 * self.size)) / 1.5)
        waves = 0.2 * np.sin(y / 1.6 + patches + np.sin(x / 11)) + 0.05 * patches
        is_sea = (1 + np.tanh(y - self.size // 2 // self.cell * self.cell + 0.02 * x)) / 2
        image = 281 + (1 - is_sea) * (0.8 * cloud + 2 * wire) + is_sea * (2.5 + waves)
        stripes = position_keys(np.zeros_like(x), x, self.seed) / 2.0**64
        image += _NOISE * (random_field(window, self.seed, 1) + 4 * stripes)
        truth = np.zeros(window.shape, np.uint8)
        cells = window.in_cells(self.cell)
        for place in product(range(cells.row, cells.bottom), range(cells.column, cells.right)):
            draws = position_keys(np.full(2, place[0]), np.arange(2) + 2 * place[1], self.seed + 1) / 2.0**64
            (row, column), (*widths, contrast) = (0.35 + 0.3 * draws + place) * self.cell, _TARGETS[sum(place) % 4]
            own = (y // self.cell == place[0]), (x // self.cell == place[1])
            shape = (
                np.exp(-np.square((y - row) / widths[0]) / 2)
                * own[0]
                * (np.exp(-np.square((x - column) / widths[1]) / 2) * own[1])
            )
            image += contrast * shape
            truth |= shape > 0.4
        return image[None].astype(np.float32), truth
