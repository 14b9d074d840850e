"""Building the polygons of labelled regions, a batch at a time."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...base.vectors import Batches
from ...data.geo.geometry import POLYGON, build
from ...data.geo.grid import Grid
from ...data.geo.shapes import geometries_to_map
from .ring_kernels import trace
from .run_kernels import row_ranges

SMOOTHING_ROUNDS = 12


@dataclass(frozen=True)
class Outlines:
    """Regions over the mapped part of a grid, labelled from 1. Tracing is quickest if they are in reading order.

    Neighbours share each border point for point, so there is no gap or overlap. Without `ranks`, a region must be
    connected by its pixels' sides. With them, it may pass diagonally between two valid pixels; where two regions would
    cross, the one with the shorter runs there does, or else the one whose label has the lower rank.
    """

    grid: Grid
    rows: np.ndarray
    runs: np.ndarray
    count: int
    rounds: int = SMOOTHING_ROUNDS  # 0 follows the pixels' sides
    keeps_area: bool = False  # whether each polygon has exactly the area of its pixels
    ranks: np.ndarray = field(default_factory=lambda: np.empty(0, np.int32))

    def polygons(self, count: int | None = None) -> Batches:
        """WKB in map coordinates, in the order of the labels: all of them, or the first `count`."""
        return Batches(self.count if count is None else count, self._polygons)

    @cached_property
    def _row_ranges(self) -> np.ndarray:
        return row_ranges(self.rows, self.runs, self.count)[1:]

    def _polygons(self, start: int, end: int) -> list[bytes]:
        part, (tops, bottoms) = self.grid.mapped, self._row_ranges[start:end].T
        wanted = start + 1, end, int(tops.min()), int(bottoms.max())
        labels, rings = trace(self.rows, self.runs, part.width, wanted, self.ranks, self.rounds, self.keeps_area)
        polygons: list[list[np.ndarray]] = [[] for _ in range(start, end)]
        origin = np.array([part.column, part.row], float)
        for label, ring in zip(labels, rings, strict=True):
            polygons[label - start - 1].append(ring + origin)
        return geometries_to_map([build(POLYGON, each) for each in polygons], self.grid)
