"""The evidence for a boundary: a class's share of each cell, or the share of edge pixels."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .kernels import FULL, UNKNOWN, cross_sums
from .plane import Plane

_MOST_DISTANCES = 16
_STANDARD_ERRORS, _FEWEST_EDGE_PIXELS = 6, 14


@dataclass(frozen=True)
class Responses:
    """A coarse view for the Hough transform. A curve's evidence in a cell is `Field.weights(normal)` · responses."""

    values: np.ndarray  # (channels, rows, columns)
    cell: int  # pixels


@dataclass(frozen=True)
class Field:
    shares: np.ndarray
    cell: int
    plane: Plane
    name: str
    reach: float
    two_sided = True  # whether a curve counts with the class on either side

    def responses(self, cell: float) -> Responses:
        """The view in cells of about this side."""
        factor = max(round(cell / self.cell), 1)
        known = self.shares != UNKNOWN
        counts = block_sums(known.view(np.uint8), factor)
        shares = block_sums(self.shares * known, factor).astype(np.float32) / np.maximum(
            counts * FULL, 1, dtype=np.float32
        )
        return Responses(self._respond(shares, counts > 0), factor * self.cell)

    def weights(self, normals: np.ndarray) -> np.ndarray:
        """(points, channels) for curves with these normals in the plane."""
        across = normals @ np.linalg.inv(self.plane.steps).T
        return self._weigh(across / np.linalg.norm(across, axis=1, keepdims=True)).astype(np.float32)

    def closeness(self, points: np.ndarray, normals: np.ndarray, reach: float) -> float:
        """A mean that peaks when the points lie on a boundary, and falls to 0 at `reach` from it."""
        raise NotImplementedError

    def support(self, points: np.ndarray, normals: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """At each point, how much of a boundary there is beyond chance, up to 1; and how much of it is known."""
        raise NotImplementedError

    def beats_chance(self, support: float, length: float, reach: float) -> bool:
        """Whether a curve holds too many pixels to be the best of the many that were tried on noise."""
        raise NotImplementedError

    def _respond(self, shares: np.ndarray, known: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _weigh(self, normals: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def _distances(self, reach: float, most: int) -> np.ndarray:
        count = min(math.ceil(reach / self.cell), most)
        return (np.arange(count) + 0.5) * reach / count

    def _across(
        self, points: np.ndarray, normals: np.ndarray, distances: np.ndarray, weights: np.ndarray, parity: float
    ) -> tuple[np.ndarray, np.ndarray]:
        steps = normals @ (np.linalg.inv(self.plane.steps).T / self.cell)
        return cross_sums(self.shares, self.plane.to_pixels(points) / self.cell, steps, distances, weights, parity)


class ClassField(Field):
    """A boundary is where the class lies on one side and not on the other.

    The whole band on both sides votes, so a stretch that is smeared in the middle still points the right way.
    """

    def closeness(self, points: np.ndarray, normals: np.ndarray, reach: float) -> float:
        return float(self.support(points, normals, reach)[0].mean())

    def support(self, points: np.ndarray, normals: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        distances = self._distances(reach, _MOST_DISTANCES)
        return self._across(points, normals, distances, np.full(len(distances), 1 / len(distances)), -1.0)

    def beats_chance(self, support: float, length: float, reach: float) -> bool:
        return support * math.sqrt(2 * reach * length) >= _STANDARD_ERRORS

    def _respond(self, shares: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The smoothed gradient."""
        gradient = np.zeros((2, *shares.shape), np.float32)
        gradient[0, :, 1:-1] = (shares[:, 2:] - shares[:, :-2]) * (known[:, 2:] & known[:, :-2])
        gradient[1, 1:-1] = (shares[2:] - shares[:-2]) * (known[2:] & known[:-2])
        return ndimage.gaussian_filter(gradient, (0, 0.9, 0.9), truncate=2.5)

    def _weigh(self, normals: np.ndarray) -> np.ndarray:
        return normals


class EdgeField(Field):
    """A boundary is where edge pixels lie thicker than they do to either side."""

    two_sided = False

    def closeness(self, points: np.ndarray, normals: np.ndarray, reach: float) -> float:
        distances = self._distances(reach, 4 * _MOST_DISTANCES)
        return float(self._across(points, normals, distances, 1 - distances / reach, 1.0)[0].mean())

    def support(self, points: np.ndarray, normals: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        distances = self._distances(reach, 4 * _MOST_DISTANCES)
        # A line one pixel wide sums to at least 0.7, whatever its angle.
        weights = np.full(len(distances), reach / len(distances) / 0.7)
        (on, known), *beside = (
            self._across(points + shift * reach * normals, normals, distances, weights, 1.0) for shift in (0, -3, 3)
        )
        chance = sum(np.minimum(sums, 1).sum() for sums, _ in beside) / max(sum(k.sum() for _, k in beside), 1)
        return np.minimum(on, 1) - chance * known, known

    def beats_chance(self, support: float, length: float, reach: float) -> bool:
        return support**2 * length >= _FEWEST_EDGE_PIXELS

    def _respond(self, shares: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Minus the second derivatives, which across a line of edge pixels are at their greatest."""
        shares[~known] = shares[known].mean()
        smooth = np.pad(ndimage.gaussian_filter(shares, 1.1, truncate=2.5), 1, "edge")
        middle, mixed = smooth[1:-1, 1:-1], smooth[2:] - smooth[:-2]
        across, down = (
            2 * middle - smooth[1:-1, 2:] - smooth[1:-1, :-2],
            2 * middle - smooth[2:, 1:-1] - smooth[:-2, 1:-1],
        )
        return np.stack([across, (mixed[:, :-2] - mixed[:, 2:]) / 4, down])

    def _weigh(self, normals: np.ndarray) -> np.ndarray:
        x, y = normals.T
        return np.column_stack([x * x, 2 * x * y, y * y])


def block_sums(values: np.ndarray, side: int) -> np.ndarray:
    """int32 sums over squares, of which the last in a row or column may be cut short."""
    values = np.pad(values, [(0, -length % side) for length in values.shape])
    rows = values.reshape(-1, side, values.shape[1]).sum(axis=1, dtype=np.int32)
    return sum(rows[:, start::side] for start in range(side))
