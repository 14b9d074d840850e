"""The image as amplitude, at its own resolution and at the coarser one in which the network sees the longest ships."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...base.progress import Progress
from ...data.engine.engine import map_tiles, plan_tiles
from ...data.geo.grid import Grid
from ...data.geo.window import Window
from ...data.raster.image import Image
from ...data.tiles.tile import Reader, Storage, Tile
from .radar import Radiometry
from .sea import BLOCK, SeaClutter, block_statistics

LONGEST_SEEN = 150  # pixels of one level
_PIECE = 256  # reduced pixels that are read at a time


@dataclass(frozen=True)
class Level:
    """A layer for the tile engine, each of whose pixels is the mean amplitude of `factor` × `factor` of the image's."""

    image: Image
    radar: Radiometry
    factor: int

    @property
    def grid(self) -> Grid:
        height, width = self.image.grid.window.in_cells(self.factor).shape
        return Grid(height, width)

    @property
    def storage(self) -> Storage:
        return self.image.storage if self.factor == 1 else replace(self.image.storage, block_shape=(1, 1))

    def open(self) -> _LevelReader:
        return _LevelReader(self, self.image.open())

    def area(self, margin: int) -> Window:
        """Whole blocks that cover the mapped part of the image, and a margin of this level's pixels."""
        mapped = self.image.grid.mapped.in_cells(self.factor)
        return mapped.grown(margin).clipped(self.grid.window).in_cells(BLOCK).in_pixels(BLOCK)


def levels_for(image: Image, radar: Radiometry, longest: float) -> list[Level]:
    """`longest` is the longest ship, in pixels."""
    longest = min(longest, max(image.grid.window.shape))
    factors = [1] if longest <= LONGEST_SEEN else [1, 4] if longest <= 4 * LONGEST_SEEN else [1, 8]
    return [Level(image, radar, factor) for factor in factors]


def measure_sea(level: Level, progress: Progress) -> SeaClutter | None:
    """None if no block has enough valid pixels."""
    operation, blocks = _BlockStatistics(), level.grid.window.in_cells(BLOCK)
    statistics = np.full((2, len(level.image.bands), *blocks.shape), np.nan, np.float32)
    windows = in_blocks(plan_tiles(operation, [level]), blocks.in_pixels(BLOCK))
    for window, part in map_tiles(operation, [level], progress, windows):
        statistics[(..., *window.in_cells(BLOCK).slices)] = part
    return None if np.isnan(statistics).all() else SeaClutter.from_blocks(statistics)


def in_blocks(planned: Sequence[Window], area: Window) -> list[Window]:
    """Windows of whole blocks that cover `area`, and are about as large as those planned."""
    return area.split(*planned[0].in_cells(BLOCK).in_pixels(BLOCK).shape)


class _LevelReader:
    def __init__(self, level: Level, reader: Reader) -> None:
        self._level, self._reader = level, reader

    def fetch(self, window: Window, halo: int) -> Callable[[], Tile]:
        if self._level.factor == 1:
            finish = self._reader.fetch(window, halo)
            return lambda: self._as_amplitude(finish())
        padded, factor = window.grown(halo), self._level.factor
        sums = np.zeros((len(self._level.image.bands) + 1, *padded.shape), np.float32)
        for piece in padded.clipped(self._level.grid.window).split(_PIECE, _PIECE):
            tile = self._as_amplitude(self._reader.fetch(piece.in_pixels(factor), 0)())
            for total, plane in zip(sums, (*tile.values, tile.valid.view(np.uint8)), strict=True):
                rows = sum(plane[start::factor] for start in range(factor))
                total[piece.within(padded)] = sum(rows[:, start::factor] for start in range(factor))
        valid = sums[-1] >= factor**2 / 2
        return lambda: Tile(window, halo, sums[:-1] / np.maximum(sums[-1], 1) * valid, valid)

    def close(self) -> None:
        self._reader.close()

    def _as_amplitude(self, tile: Tile) -> Tile:
        return replace(tile, values=self._level.radar.amplitude(tile))


@dataclass(frozen=True)
class _BlockStatistics:
    halo = 0
    bytes_per_pixel = 1

    def __call__(self, tile: Tile) -> np.ndarray:
        return block_statistics(tile.values, tile.valid)
