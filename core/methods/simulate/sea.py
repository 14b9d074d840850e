"""Warm targets at sea: noise that grows with the level, a trend, a horizon, and targets in close pairs."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from ...data.geo.window import Window
from ...data.raster.writer import float_format
from ...data.tiles.random import position_keys
from ...data.tiles.tile import Tile
from ...shared.speckle.speckle import Speckle, speckle_field
from .scene import Scene, scene_grid

LOOKS = 4.0
_SEA, _SKY = 0.3, 0.1
_PAIR_DISTANCE = 7  # within the default ring, outside the default guard
# The rectangles of each kind of target, and their deflections: how far they exceed the level, in units of it.
_KINDS = (
    ((Window(0, 0, 1, 1), 12.0),),
    ((Window(-1, -1, 3, 3), 150.0), (Window(0, _PAIR_DISTANCE, 1, 1), 9.0)),
    ((Window(0, -2, 1, 5), 14.0),),
    ((Window(-1, -1, 4, 4), 16.0),),
    ((Window(0, 0, 1, 1), 5.0),),
)


def sea_targets(size: int, seed: int) -> Scene:
    return Scene(
        scene_grid(size, 2.0),
        _Sea(seed, size, cell=min(64, size // 3)),
        float_format("intensity"),
        f"Intensity in gamma clutter of {LOOKS:g} looks that brightens to the right, under a darker sky. Targets are "
        f"points, lines, small areas, and pairs of a faint one {_PAIR_DISTANCE} pixels from a strong one.",
    )


@dataclass(frozen=True)
class _Sea:
    seed: int
    size: int
    cell: int  # each square of this side below the horizon holds one kind of target
    halo = 0
    bytes_per_pixel = 48

    def __call__(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        window = tile.window
        rows, columns = np.ogrid[window.row : window.bottom, window.column : window.right]
        sea = _SEA * (0.6 + 0.8 * columns / self.size) * (1.15 - 0.3 * rows / self.size)
        level = np.where(rows < self.size * 0.16 + 0.04 * columns, _SKY, sea)
        deflections = self._deflections(window)
        image = level * (speckle_field(window, Speckle(LOOKS), self.seed) + deflections)
        return image[None].astype(np.float32), (deflections > 0).astype(np.uint8)

    def _deflections(self, window: Window) -> np.ndarray:
        deflections = np.zeros(window.shape, np.float32)
        cell, count, margin = self.cell, self.size // self.cell, max(self.cell // 4, _PAIR_DISTANCE + 1)
        down = range(max(window.row // cell, -(-self.size // 5 // cell)), min((window.bottom - 1) // cell + 1, count))
        across = range(window.column // cell, min((window.right - 1) // cell + 1, count))
        for row, column in product(down, across):
            key = int(position_keys(np.array([row]), np.array([column]), self.seed)[0])
            y, x = (margin + part % (cell - 2 * margin) for part in divmod(key, 2**32))
            for box, deflection in _KINDS[(2 * row + column) % len(_KINDS)]:
                placed = Window(row * cell + y + box.row, column * cell + x + box.column, *box.shape)
                deflections[placed.clipped(window).within(window)] = deflection
        return deflections
