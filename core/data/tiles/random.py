"""Random numbers keyed by position and seed, so that a pixel draws the same one in any tile."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..geo.window import Window

_CELL = 128
GOLDEN, MIXERS = 0x9E3779B97F4A7C15, (0xBF58476D1CE4E5B9, 0x94D049BB133111EB)  # of SplitMix64
Draw = Callable[[np.random.Generator, tuple[int, int]], np.ndarray]


def standard_normal(generator: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    return generator.standard_normal(shape, np.float32)


def random_field(window: Window, seed: int, stream: int, draw: Draw = standard_normal) -> np.ndarray:
    """Independent float32 draws over `window`, which may reach beyond the image. Streams are independent."""
    field = np.empty(window.shape, np.float32)
    for row in range(window.row // _CELL, (window.bottom - 1) // _CELL + 1):
        for column in range(window.column // _CELL, (window.right - 1) // _CELL + 1):
            cell = Window(row * _CELL, column * _CELL, _CELL, _CELL)
            generator = np.random.default_rng([seed, stream, row % 2**32, column % 2**32])
            shared = cell.clipped(window)
            field[shared.within(window)] = draw(generator, cell.shape)[shared.within(cell)]
    return field


def position_keys(rows: np.ndarray, columns: np.ndarray, seed: int = 0) -> np.ndarray:
    """Hash each position to a distinct uint64 (SplitMix64). The n smallest are a uniform random sample."""
    key = (np.asarray(rows).astype(np.uint64) << np.uint64(32)) + np.asarray(columns).astype(np.uint64)
    key = key + np.uint64((seed + 1) * GOLDEN % 2**64)
    for shift, multiplier in zip((30, 27), MIXERS, strict=True):
        key = (key ^ (key >> np.uint64(shift))) * np.uint64(multiplier)
    return key ^ (key >> np.uint64(31))
