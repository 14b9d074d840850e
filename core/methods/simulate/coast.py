"""A radar scene of a coast, with boats and ships whose brightest scatterers cast sidelobes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...data.geo.window import Window
from ...data.raster.writer import float_format
from ...data.tiles.random import position_keys
from ...data.tiles.tile import Tile
from ...shared.speckle.speckle import Speckle, speckle_field
from .scene import Scene, scene_grid

_SPECKLE, _SEA = Speckle(4.4, 0.4, 0.4), 0.01
_FIELD, _BUILDINGS = 21, 0.003
# Length and beam in pixels, and the hull's decibels over the sea.
_SHIPS = ((34, 5.5, 24), (4, 2, 17), (20, 3.5, 21), (9, 2.5, 18), (27, 4.5, 23))
_BRIDGE = 16  # decibels over the hull of a large ship


def coast_with_ships(size: int, seed: int) -> Scene:
    return Scene(
        scene_grid(size, 10.0),
        _Coast(seed, size, cell=max(min(size // 4, 400), 48)),
        float_format("intensity"),
        f"Radar intensity of {_SPECKLE.looks:g} looks, with land on the left and a wind front. The ships are 40 to "
        "340 m long, and the large ones have sidelobes.",
    )


@dataclass(frozen=True)
class _Coast:
    seed: int
    size: int
    cell: int  # each square of this side at sea holds one ship
    halo = 0
    bytes_per_pixel = 80

    def __call__(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        window = tile.window
        rows, columns = np.mgrid[window.row : window.bottom, window.column : window.right]
        power = np.where(rows + 0.5 * columns > 1.05 * self.size, 2.5, 1.0)
        hulls = np.zeros(window.shape, bool)
        count = self.size // self.cell
        down = range(window.row // self.cell, min((window.bottom - 1) // self.cell + 1, count))
        first = max(window.column // self.cell, math.ceil(count / 4) if count > 1 else 0)
        for place in product(down, range(first, min((window.right - 1) // self.cell + 1, count))):
            part = (
                Window(place[0] * self.cell, place[1] * self.cell, self.cell, self.cell).clipped(window).within(window)
            )
            gain, hulls[part] = self._ship(place, rows[part], columns[part])
            power[part] += gain
        is_land = columns < self.size * (0.17 + 0.04 * np.sin(rows / 45) * np.cos(rows / 113))
        power[is_land] = self._land(rows[is_land], columns[is_land])
        image = _SEA * power * speckle_field(window, _SPECKLE, self.seed)
        return image[None].astype(np.float32), (hulls & ~is_land).astype(np.uint8)

    def _ship(self, place: tuple[int, int], rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the ship's intensity relative to a calm sea, and the mask of its hull."""
        draws = position_keys(np.full(3, place[0]), np.arange(3) + 3 * place[1], self.seed) / 2.0**64
        length, beam, decibels = _SHIPS[(place[0] + 2 * place[1]) % len(_SHIPS)]
        y, x = (
            p - round((i + 0.4 + 0.2 * d) * self.cell) for p, i, d in zip((rows, columns), place, draws, strict=False)
        )
        cosine, sine = math.cos(math.pi * draws[2]), math.sin(math.pi * draws[2])
        hull = (np.abs(x * cosine + y * sine) <= length / 2) & (np.abs(y * cosine - x * sine) <= beam / 2)
        power = hull * 10 ** (decibels / 10)
        if length > 15:
            aft = (y - round(0.35 * length * sine), x - round(0.35 * length * cosine))
            lobes = [np.where(away == 0, 1, 0.2 / np.maximum(away * away, 1)) for away in aft]
            power += 10 ** ((decibels + _BRIDGE) / 10) * lobes[0] * lobes[1]
        return power, hull

    def _land(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        fields = position_keys((rows + columns // 3) // _FIELD, columns // _FIELD, self.seed + 1) / 2.0**64
        is_built = position_keys(rows // 2, columns // 2, self.seed + 2) / 2.0**64 < _BUILDINGS
        return 10 ** (0.7 + 0.8 * fields) * np.where(is_built, 60, 1)
