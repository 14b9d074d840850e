"""Thinning bands of edge pixels to lines without breaking them (Guo and Hall's first algorithm)."""

from __future__ import annotations

from functools import cache

import numpy as np

from ...data.tiles.planes import inside
from . import window_kernels

# (8, 256): whether each ring of neighbours, a byte, has the one in each direction, anticlockwise from the east.
RINGS = (np.arange(256) >> np.arange(8)[:, None] & 1).astype(bool)


def thinning_reach(rounds: int) -> int:
    return 2 * rounds


def thinned(mask: np.ndarray, rounds: int) -> np.ndarray:
    """Thin a uint8 0/1 mask by one pixel from each side in each round. Drops a border of `thinning_reach`."""
    return inside(window_kernels.thin(mask, _removable(), rounds), thinning_reach(rounds))


@cache
def _removable() -> np.ndarray:
    """Return a (2, 256) look-up table of whether a pixel may be deleted, by sub-iteration and by its neighbours."""
    sides, corners, next_sides = RINGS[0::2], RINGS[1::2], np.roll(RINGS[0::2], -1, axis=0)
    one_piece = (~sides & (corners | next_sides)).sum(axis=0) == 1
    neighbours = np.minimum((sides | corners).sum(axis=0), (corners | next_sides).sum(axis=0))
    spare = one_piece & (neighbours >= 2) & (neighbours <= 3)
    return np.array([spare & ~((RINGS[i + 1] | RINGS[i + 2] | ~RINGS[i - 1]) & RINGS[i]) for i in (0, 4)])
