"""Evidence maps, against which curves are scored: a class's share of each cell, or the share of edge pixels."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from .kernels import FULL, UNKNOWN, best_signs, cross_sums
from .plane import Plane

_MOST_DISTANCES = 16
_LEAST_SCATTER, _EVENING_CELLS = 0.2, 7  # cells
_SWAP_PRICE = 0.5  # the penalty for changing sides, as a length of full support in units of `reach`
_STANDARD_ERRORS, _FEWEST_EDGE_PIXELS = 6, 14


@dataclass(frozen=True)
class Responses:
    """Coarse derivative images for the Hough transform. A cell's vote is `EvidenceMap.weights(normal)` · values."""

    values: np.ndarray  # (channels, rows, columns)
    cell: int  # pixels


@dataclass(frozen=True)
class EvidenceMap:
    """uint8 shares in cells of `cell` pixels, which are read up to `reach` pixels to each side of a curve."""

    shares: np.ndarray
    cell: int
    plane: Plane
    name: str
    reach: float
    two_sided = True  # whether a curve counts with the class on either side

    def responses(self, cell: float) -> Responses:
        """Compute the derivative images in cells of about this many pixels."""
        factor = max(round(cell / self.cell), 1)
        known = self.shares != UNKNOWN
        counts = block_sums(known.view(np.uint8), factor)
        sums = block_sums(self.shares * known, factor).astype(np.float32)
        shares = sums / np.maximum(counts * FULL, 1, dtype=np.float32)
        return Responses(self._respond(shares, counts > 0), factor * self.cell)

    def weights(self, normals: np.ndarray) -> np.ndarray:
        """Return the (points, channels) weights that steer the responses to these normals."""
        across = normals @ np.linalg.inv(self.plane.steps).T
        return self._weigh(across / np.linalg.norm(across, axis=1, keepdims=True)).astype(np.float32)

    def closeness(self, points: np.ndarray, normals: np.ndarray, reach: float) -> float:
        """A mean that peaks when the points lie on a boundary, and falls to 0 at `reach` from it."""
        raise NotImplementedError

    def support(self, points: np.ndarray, normals: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """Return each point's boundary strength above chance, at most 1, and the valid share of its profile."""
        raise NotImplementedError

    def beats_chance(self, support: float, length: float, reach: float) -> bool:
        """Whether a curve is supported by too many pixels to be the best of many tries on pixel noise."""
        raise NotImplementedError

    def scatter(self, points: np.ndarray, normals: np.ndarray, reach: float) -> float:
        """Return the typical distance between the map's boundary and evenly spaced points of a curve."""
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


class ClassEvidence(EvidenceMap):
    """Evidence that a class lies on one side of a curve and not on the other.

    A wide band on each side is used, so a boundary that is blurred in the middle is still found.
    """

    def closeness(self, points: np.ndarray, normals: np.ndarray, reach: float) -> float:
        return float(self.support(points, normals, reach)[0].mean())

    def support(self, points: np.ndarray, normals: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        distances = self._distances(reach, _MOST_DISTANCES)
        return self._across(points, normals, distances, np.full(len(distances), 1 / len(distances)), -1.0)

    def beats_chance(self, support: float, length: float, reach: float) -> bool:
        return support * math.sqrt(2 * reach * length) >= _STANDARD_ERRORS

    def scatter(self, points: np.ndarray, normals: np.ndarray, reach: float) -> float:
        """A third of the reach at which support attains two thirds of its maximum. Label noise does not change it."""
        reaches = np.geomspace(self.cell / 2, max(reach, 4 * self.cell), 12)
        supports = [self.support(points, normals, float(one)) for one in reaches]
        grown = np.maximum.accumulate([abs(support.sum()) / max(known.sum(), 1) for support, known in supports])
        first = int(np.searchsorted(grown, wanted := grown[-1] * 2 / 3))
        around = slice(max(first - 1, 0), first + 1)
        return max(float(np.interp(wanted, grown[around], reaches[around])) / 3, _LEAST_SCATTER * self.cell)

    def _respond(self, shares: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The smoothed gradient."""
        gradient = np.zeros((2, *shares.shape), np.float32)
        gradient[0, :, 1:-1] = (shares[:, 2:] - shares[:, :-2]) * (known[:, 2:] & known[:, :-2])
        gradient[1, 1:-1] = (shares[2:] - shares[:-2]) * (known[2:] & known[:-2])
        return ndimage.gaussian_filter(gradient, (0, 0.9, 0.9), truncate=2.5)

    def _weigh(self, normals: np.ndarray) -> np.ndarray:
        return normals


@dataclass(frozen=True)
class AnyClassEvidence(ClassEvidence):
    """Evidence of a boundary between any classes, which may change or swap sides along it, as in a grid of fields."""

    classes: tuple[EvidenceMap, ...] = ()
    two_sided = False

    @classmethod
    def of(cls, maps: list[EvidenceMap]) -> AnyClassEvidence:
        first = maps[0]
        name = first.name if len(maps) == 1 else ""
        return cls(first.shares, first.cell, first.plane, name, first.reach, tuple(maps))

    def responses(self, cell: float) -> Responses:
        """The gradients with their angles doubled, so that opposite ones add up."""
        doubled = 0
        for evidence in self.classes:
            view = evidence.responses(cell)
            x, y = view.values
            doubled = doubled + np.stack([x * x - y * y, 2 * x * y])
        return replace(view, values=np.asarray(doubled))

    def support(self, points: np.ndarray, normals: np.ndarray, reach: float) -> tuple[np.ndarray, np.ndarray]:
        supports, known = zip(*(evidence.support(points, normals, reach) for evidence in self.classes), strict=True)
        price = _SWAP_PRICE * reach / max(math.dist(points[0], points[1]), 1e-9)
        total = np.sum([support * best_signs(support, price) for support in supports], axis=0)
        return total / min(len(supports), 2), known[0]  # with a map for each class, both sides were counted

    def _weigh(self, normals: np.ndarray) -> np.ndarray:
        x, y = normals.T
        return np.column_stack([x * x - y * y, 2 * x * y])


class EdgeEvidence(EvidenceMap):
    """Evidence that edge pixels are denser along a curve than to either side of it."""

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

    def scatter(self, points: np.ndarray, normals: np.ndarray, reach: float) -> float:
        """The median distance to the middle of the edge pixels, however thick they lie."""
        distances = self._distances(1.4 * reach, 4 * _MOST_DISTANCES)
        # A few pixels along, to even out the steps of the grid.
        along = min(math.ceil(_EVENING_CELLS * self.cell / max(math.dist(points[0], points[1]), 1e-9)), len(points))
        moments, masses = (
            ndimage.uniform_filter1d(self._across(points, normals, distances, weights, parity)[0], along)
            for weights, parity in ((distances, -1.0), (np.ones(len(distances)), 1.0))
        )
        offsets = np.abs(moments) / np.maximum(masses, 1e-6)
        order = np.argsort(offsets, kind="stable")
        counted = np.cumsum(np.clip(masses[order], 0, 1))
        return max(1.2 * offsets[order[np.searchsorted(counted, counted[-1] / 2)]], _LEAST_SCATTER * self.cell)

    def _respond(self, shares: np.ndarray, known: np.ndarray) -> np.ndarray:
        """The negated Hessian, which responds to ridges."""
        shares[~known] = shares[known].mean()
        smooth = np.pad(ndimage.gaussian_filter(shares, 1.1, truncate=2.5), 1, "edge")
        middle, mixed = smooth[1:-1, 1:-1], smooth[2:] - smooth[:-2]
        across = 2 * middle - smooth[1:-1, 2:] - smooth[1:-1, :-2]
        down = 2 * middle - smooth[2:, 1:-1] - smooth[:-2, 1:-1]
        return np.stack([across, (mixed[:, :-2] - mixed[:, 2:]) / 4, down])

    def _weigh(self, normals: np.ndarray) -> np.ndarray:
        x, y = normals.T
        return np.column_stack([x * x, 2 * x * y, y * y])


def block_sums(values: np.ndarray, side: int) -> np.ndarray:
    """int32 sums over squares, of which the last in a row or column may be cut short."""
    values = np.pad(values, [(0, -length % side) for length in values.shape])
    rows = values.reshape(-1, side, values.shape[1]).sum(axis=1, dtype=np.int32)
    return sum(rows[:, start::side] for start in range(side))
