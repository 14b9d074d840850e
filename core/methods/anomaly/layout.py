"""The geometry of the predictor: the signal's footprint, and its ring divided into pools (averaged blocks of cells)."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from ...data.geo.window import Window
from ...data.tiles.boxes import reach, square, without
from .signal import Signal

_FEWEST_POOLS = 8


@dataclass(frozen=True)
class Layout:
    """Rectangles of offsets. A pixel's features are the components' means over the cells, then over the pools."""

    cells: tuple[Window, ...]  # of the footprint
    pools: tuple[Window, ...]
    ring: tuple[Window, ...]
    least_valid: float = 1.0  # the share of a pool's cells without which it is missing

    @classmethod
    def of(cls, signal: Signal, guard: int, window: int, most_pools: int) -> Layout:
        """Lay out the pools. Cells beside the footprint predict best, and stay separate if `most_pools` allows."""
        inner, outer = square(guard, *signal.centre), square(window, *signal.centre)
        for coarseness in range(max(window, 2) + 1):  # the last leaves four sides and four corners
            pools = _pools(inner, outer, (guard - signal.side) // 2 + 1, coarseness)
            if len(pools) <= max(most_pools, _FEWEST_POOLS):
                break
        cells = tuple(Window(row, column, 1, 1) for row, column in signal.offsets.tolist())
        return cls(cells, tuple(pools), tuple(without(outer, inner)))

    @property
    def boxes(self) -> tuple[Window, ...]:
        return self.cells + self.pools

    @property
    def reach(self) -> int:
        return reach(self.boxes)

    def fallbacks(self) -> np.ndarray:
        """Return a (predictors, pools) mask, fullest first: the whole ring, and the ring cut on each set of sides."""
        top, left = min(cell.row for cell in self.cells), min(cell.column for cell in self.cells)
        bottom, right = max(cell.bottom for cell in self.cells), max(cell.right for cell in self.cells)
        beyond = np.array([(p.row < top, p.bottom > bottom, p.column < left, p.right > right) for p in self.pools])
        choices = {tuple(~beyond[:, list(sides)].any(axis=1)) for sides in product((False, True), repeat=4)}
        return np.array(sorted(choices, key=lambda used: (sum(used), used), reverse=True))


def _pools(inner: Window, outer: Window, distance: int, coarseness: int) -> list[Window]:
    """Divide the ring into layers of pools, each about as thick as it is far from the footprint."""
    pools = []
    while inner != outer:
        remaining = max(inner.row - outer.row, outer.bottom - inner.bottom)
        thickness = 1 if distance <= 2 - coarseness else distance * max(coarseness, 1)
        if thickness > 1 and remaining < 1.7 * thickness:
            thickness = remaining
        layer = inner.grown(thickness).clipped(outer)
        piece = thickness * max(coarseness, 1)
        rows = [layer.row, *_cuts(inner.row, inner.height, piece), layer.bottom]
        columns = [layer.column, *_cuts(inner.column, inner.width, piece), layer.right]
        for (top, bottom), (left, right) in product(pairwise(rows), pairwise(columns)):
            pool = Window(top, left, bottom - top, right - left)
            if pool.height and pool.width and pool.clipped(inner) != pool:
                pools.append(pool)
        inner, distance = layer, distance + thickness
    return pools


def _cuts(start: int, length: int, piece: int) -> list[int]:
    pieces = max(round(length / piece), 1)
    return [start + round(index * length / pieces) for index in range(pieces + 1)]
