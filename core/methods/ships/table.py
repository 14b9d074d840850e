"""Ships as oriented rectangles with attributes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from ...base.vectors import VectorTable
from ...data.geo.geometry import POLYGON, build
from ...data.geo.grid import Grid
from ...data.geo.shapes import geometries_to_map
from ...shared.objects.table import vector_table
from .merging import Ship

_ROUND = 1.2  # length over width, below which a ship points nowhere


@dataclass(frozen=True)
class Fleet:
    """Measured ships. Sizes are in metres, or in pixels where the grid has no CRS."""

    ships: Sequence[Ship]
    corners: np.ndarray  # (ships, 4, 2) in pixels, of a rectangle on the ground
    length: np.ndarray
    width: np.ndarray
    bearing: np.ndarray  # clockwise from true north, or from the top of the image, below 180°

    @classmethod
    def of(cls, ships: Sequence[Ship], grid: Grid) -> Fleet:
        x, y, length, width, angle = np.reshape([astuple(ship.outline) for ship in ships], (-1, 5)).T
        steps = grid.ground_steps(np.column_stack([x, y])) if ships else None
        steps = np.tile(np.diag([1.0, -1.0]), (len(x), 1, 1)) if steps is None else steps
        east, north = np.einsum("nij,jn->in", steps, [np.cos(angle), np.sin(angle)])
        # In oblong pixels a hull is a parallelogram, which keeps its axis and its area on the ground.
        stretch = np.hypot(east, north)
        length, width = length * stretch, width * np.abs(np.linalg.det(steps)) / stretch
        along, across = np.array([east, north]) / stretch * length, np.array([north, -east]) / stretch * width
        halves = np.array([along + across, across - along, -along - across, along - across]) / 2
        corners = np.einsum("nij,cjn->nci", np.linalg.inv(steps), halves) + np.column_stack([x, y])[:, None]
        bearing = (np.degrees(np.arctan2(east, north)) + 90 * (width > length)).round(3) % 180
        length, width = np.maximum(length, width), np.minimum(length, width)
        return cls(ships, corners, length, width, np.where(length < _ROUND * width, np.nan, bearing))

    def __len__(self) -> int:
        return len(self.ships)

    def take(self, chosen: np.ndarray) -> Fleet:
        arrays = self.corners, self.length, self.width, self.bearing
        return Fleet([self.ships[index] for index in chosen], *(array[chosen] for array in arrays))

    def columns(self, grid: Grid) -> dict[str, np.ndarray]:
        centres = self.corners.mean(axis=1)
        x, y = grid.to_map(centres).T
        return {
            "id": np.arange(1, len(self) + 1),
            "confidence": np.array([ship.confidence for ship in self.ships], float),
            "length": self.length,
            "width": self.width,
            "units": np.full(len(self), "m" if grid.map_crs else "pixels"),
            "bearing": self.bearing,
            "peak": np.array([ship.peak for ship in self.ships], float),
            "moored": np.array([ship.is_moored for ship in self.ships], np.int64),
            "x": x,
            "y": y,
            "column": centres[:, 0],
            "row": centres[:, 1],
        }

    def table(self, grid: Grid) -> VectorTable:
        polygons = [build(POLYGON, [ring]) for ring in self.corners[:, [0, 1, 2, 3, 0]]]
        return vector_table("Polygon", grid, self.columns(grid), geometries_to_map(polygons, grid) if polygons else [])
