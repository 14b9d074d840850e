"""A systematic subsample of a map and its reference, from which their spatial autocorrelation is estimated.

Each cell of a lattice keeps its first pixel that is valid in both.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...data.geo.window import Window

_CELLS_ACROSS, _LARGEST_SIDE = 256, 255
# A key is four bytes: the row and column in the cell, the map's class and the reference's.
_NONE = np.uint32(2**32 - 1)


def lattice_keys(window: Window, side: int, mapped: np.ndarray, reference: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Return the key of the first valid pixel in each cell that the window touches."""
    rows = np.arange(window.row, window.bottom, dtype=np.uint32) % np.uint32(side)
    columns = np.arange(window.column, window.right, dtype=np.uint32) % np.uint32(side)
    keys = mapped.astype(np.uint32) << 8 | reference.astype(np.uint32) | rows[:, None] << 24 | columns << 16
    keys[~valid] = _NONE
    for axis, within in enumerate((rows, columns)):
        keys = np.minimum.reduceat(keys, np.union1d([0], np.flatnonzero(within == 0)), axis)
    return keys


class LatticeSample:
    def __init__(self, whole: Window) -> None:
        self.side = min(-(-max(whole.shape) // _CELLS_ACROSS), _LARGEST_SIDE)
        self._keys = np.full([-(-length // self.side) for length in whole.shape], _NONE)

    def add(self, window: Window, keys: np.ndarray, classes: Sequence[int]) -> None:
        """Merge a tile's keys. `classes` converts the tile's own class indices to the map's."""
        table = np.full(256, 255, np.uint32)
        table[: len(classes)] = classes
        row, column = window.row // self.side, window.column // self.side
        place = self._keys[row : row + keys.shape[0], column : column + keys.shape[1]]
        np.minimum(place, keys & np.uint32(0xFFFF00FF) | table[keys >> 8 & 255] << 8, out=place)

    def planes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the map's classes, the reference's classes, and the mask of cells that have a pixel."""
        return self._keys >> 8 & 255, self._keys & 255, self._keys != _NONE
