"""Smooth functions of a pixel's position, solved on a coarse lattice and interpolated."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....base.waiting import in_background
from ....data.geo.window import Window
from . import kernels

STEP = 64  # of the product's pixels; between such nodes, a position errs by under 0.1 pixel


@dataclass(frozen=True)
class Nodes:
    cells: Window  # the squares of `step` pixels, at whose corners the nodes lie
    step: int
    values: np.ndarray  # (fields, rows, columns)

    @classmethod
    def over(cls, window: Window, step: int, solve: Callable[[np.ndarray, np.ndarray], Sequence[np.ndarray]]) -> Nodes:
        """`solve` takes the nodes' rows and columns, and gives the fields. All have the lattice's shape."""
        cells = window.in_cells(step)
        rows, columns = np.mgrid[cells.row : cells.bottom + 1, cells.column : cells.right + 1] * float(step)
        return cls(cells, step, np.array(in_background(partial(solve, rows, columns))))

    def around(self, window: Window) -> np.ndarray:
        """The nodes of the cells that a window touches."""
        cells = window.in_cells(self.step)
        corners = Window(cells.row, cells.column, cells.height + 1, cells.width + 1)
        return np.ascontiguousarray(self.values[(..., *corners.within(self.cells))])

    def at(self, window: Window) -> np.ndarray:
        """The fields at every pixel of a window."""
        start = window.row % self.step, window.column % self.step
        return kernels.between_nodes(self.around(window), self.step, start, window.shape)


def window_around(rows: np.ndarray, columns: np.ndarray, margin: int) -> Window:
    """It holds those of the positions that are finite, and is empty if none is."""
    known = np.isfinite(rows) & np.isfinite(columns)
    if not known.any():
        return Window(0, 0, 0, 0)
    (top, bottom), (left, right) = (
        (int(each[known].min() // 1), int(each[known].max() // 1)) for each in (rows, columns)
    )
    return Window(top, left, bottom - top + 2, right - left + 2).grown(margin)
