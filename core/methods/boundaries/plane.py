"""The local east-north plane in which shapes are fitted, with its origin at the raster's centre."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...data.geo.grid import Grid


@dataclass(frozen=True)
class Plane:
    """Its unit is the side of a square with a pixel's area, so circles are round however pixels are shaped."""

    grid: Grid
    steps: np.ndarray  # takes a step in (column, row) to the plane
    metres: float | None  # in a unit; None with no CRS

    @classmethod
    def of(cls, grid: Grid) -> Plane:
        ground = grid.ground_steps()
        corner, across, down = grid.to_map(np.array([[0, 0], [1, 0], [0, 1]]))
        steps = np.column_stack([across - corner, down - corner]) if ground is None else ground[0]
        unit = float(np.sqrt(abs(np.linalg.det(steps))))
        return cls(grid, steps / unit, None if ground is None else unit)

    @property
    def centre(self) -> np.ndarray:
        return np.array([self.grid.width, self.grid.height]) / 2

    @property
    def sides(self) -> np.ndarray:
        return 2 * self.centre * np.linalg.norm(self.steps, axis=0)

    @property
    def radius(self) -> float:
        """From the centre to the farthest corner."""
        return float(np.linalg.norm(self.from_pixels(np.array([[0, 0], [self.grid.width, 0]])), axis=1).max())

    def from_pixels(self, pixels: np.ndarray) -> np.ndarray:
        return (pixels - self.centre) @ self.steps.T

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        return points @ np.linalg.inv(self.steps).T + self.centre

    def on_ground(self, points: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """(n, 2) steps at these points, in metres to true east and north there. With no CRS, they stay as they are.

        The plane is true only at the raster's centre, which matters on a wide raster or near a pole.
        """
        ground = self.grid.ground_steps(self.to_pixels(points))
        return steps if ground is None else np.einsum("nij,nj->ni", ground @ np.linalg.inv(self.steps), steps)

    def contains(self, points: np.ndarray) -> np.ndarray:
        return (np.abs(self.to_pixels(points) - self.centre) <= self.centre + 1e-6).all(axis=-1)

    def chord(self, point: np.ndarray, direction: np.ndarray) -> tuple[float, float]:
        """How far back and forward along `direction` the line through `point` stays on the raster."""
        start, step = self.to_pixels(point) - self.centre, np.linalg.solve(self.steps, direction)
        step = np.where(np.abs(step) < 1e-12, 1e-12, step)
        ends = np.sort([(-self.centre - start) / step, (self.centre - start) / step], axis=0)
        return float(ends[0].max()), float(ends[1].min())
