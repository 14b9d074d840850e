"""The background level and standard deviation in the ring of every pixel of a tile, for each rule."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...data.tiles.boxes import Boxes, Counts, cells
from ...data.tiles.tile import Tile
from . import kernels
from .options import CfarRule
from .ring import Ring

GAUSSIAN_CENSOR = 3.0  # standard deviations above the median
_GATHERED_CELLS = 12  # cells gathered for each pixel of a tile, beyond which the sliding median is quicker
_FEW_CELLS = 8  # a ring this small needs every one


@dataclass(frozen=True)
class Background:
    """Each pixel's background level. The values are undefined where the ring is empty."""

    level: np.ndarray
    cells: np.ndarray  # the cell count that sets the threshold constant; a scalar if the same for all pixels
    groups: np.ndarray | int = 1  # in how many parts the greatest was sought


class _once:
    """A cached property. Before Python 3.12 the standard one has one lock for all instances, so tiles would queue."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self._compute = compute

    def __get__(self, instance: object, _owner: type | None = None) -> Any:
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value


class RingStatistics:
    """Ring statistics of `plane`, which covers `tile` and is 0 where invalid. Variances need it to be float64."""

    def __init__(self, plane: np.ndarray, tile: Tile, ring: Ring) -> None:
        self._plane, self._tile, self._ring = plane, tile, ring
        self.sums = Boxes(plane, tile.window, tile.halo)
        self.counts = Counts(tile.valid, tile.window, tile.halo)

    @_once
    def count(self) -> np.ndarray:
        return self.counts.over(self._ring.boxes)

    def background(self, rule: CfarRule) -> Background:
        if rule.groups > 1:
            return self._greatest_mean()
        if rule == CfarRule.MAXIMUM:
            lowered = self._filled(-np.inf)
            level = Boxes(lowered, self._tile.window, self._tile.halo, maximum=True).over(self._ring.boxes)
        else:
            level = self.mean if rule == CfarRule.MEAN else self.median
        return Background(level, self.count)

    @_once
    def mean(self) -> np.ndarray:
        total = self.sums.over(self._ring.boxes)
        return np.divide(total, np.maximum(self.count, np.float32(1)), out=total)

    @_once
    def median(self) -> np.ndarray:
        counts = np.broadcast_to(self.count, self._tile.window.shape).astype(np.int32, order="C")
        return kernels.sliding_medians(self._raised, counts, *_sliding_plan(self._ring, self._tile.halo))

    def variance(self) -> np.ndarray:
        """Return the sample variance of the whole ring, or of the halves or quadrants that are used."""
        squared = Boxes(np.square(self._plane), self._tile.window, self._tile.halo)
        if self._ring.groups:
            counts, used = self._group_counts
            count = np.maximum((counts * used).sum(axis=0), np.float32(1))
            total, squares = (
                sum(boxes.over(group) * takes_part for group, takes_part in zip(self._ring.groups, used, strict=True))
                for boxes in (self.sums, squared)
            )
            squares -= np.square(total) / count
        else:
            count, squares = self.count, squared.over(self._ring.boxes)
            squares -= np.square(self.mean) * count
        return np.maximum(squares, 0, out=squares) / np.maximum(count - np.float32(1), np.float32(1))

    def lower_variance(self) -> np.ndarray:
        """Estimate the variance from the cells below the median, so that a bright neighbour cannot raise it."""
        squares = kernels.moments_at_most(self._raised, self._cells, self.median, self.median)[1]
        return 2 * squares / np.maximum(self.count, np.float32(1))

    def censored(self, limits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of the cells at most `limits`, which are not below the median."""
        count = kernels.count_at_most(self._raised, self._cells, limits)
        total, squares = kernels.moments_at_most(self._raised, self._cells, self.median, limits)
        shift = total / np.maximum(count, 1)
        return self.median + shift, np.maximum(squares - total * shift, 0) / np.maximum(count - 1, 1)

    def median_where_below(self, limits: np.ndarray) -> np.ndarray:
        """Return the median where it may be at most `limits`, and +∞ elsewhere.

        Counting cells rules out most pixels.
        """
        counts = kernels.count_at_most(self._raised, self._cells, limits)
        rows, columns = np.nonzero((2 * counts >= self.count) & (counts > 0))
        if len(rows) * len(self._cells) > _GATHERED_CELLS * limits.size:
            return self.median
        medians = np.full(limits.shape, np.inf, np.float32)
        sizes = np.broadcast_to(self.count, limits.shape)[rows, columns].astype(int)
        starts, offsets = rows * self._raised.shape[1] + columns, self._cells @ (self._raised.shape[1], 1)
        for size in np.unique(sizes):
            alike, middle = np.flatnonzero(sizes == size), [(size - 1) // 2, size // 2]
            for some in np.array_split(alike, len(alike) * len(offsets) // 2**19 + 1):
                lower, upper = np.partition(self._raised.take(starts[some, None] + offsets), middle)[:, middle].T
                medians[rows[some], columns[some]] = (lower + upper) * np.float32(0.5)
        return medians

    @_once
    def _group_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each part's cell count, and whether it is used.

        One with under half the fullest's cells is too noisy.
        """
        counts = np.array([self.counts.over(group) for group in self._ring.groups])
        return counts, (counts > 0) & ((2 * counts >= counts.max(axis=0)) | (self.count < _FEW_CELLS))

    def _greatest_mean(self) -> Background:
        """Compute the GO-CFAR level. Unequal parts get the constant of equal parts with the same average noise."""
        counts, used = self._group_counts
        counts = np.maximum(counts, np.float32(1))
        level = np.full(self._tile.window.shape, -np.inf, self._plane.dtype)
        noise = np.zeros(counts.shape[1:], np.float32)
        for group, count, takes_part in zip(self._ring.groups, counts, used, strict=True):
            np.maximum(level, self.sums.over(group) / count, out=level, where=takes_part)
            noise += takes_part / np.sqrt(count)
        groups = np.maximum(used.sum(axis=0), 1)
        size = np.rint(groups**3 / np.maximum(noise.astype(float), 1e-6) ** 2)
        return Background(level, np.minimum(size, self.count), groups)

    def _filled(self, filler: float) -> np.ndarray:
        plane = self._plane.astype(np.float32, copy=False)
        return plane if self._tile.valid.all() else np.where(self._tile.valid, plane, np.float32(filler))

    @_once
    def _raised(self) -> np.ndarray:
        return self._filled(np.inf)

    @_once
    def _cells(self) -> np.ndarray:
        return np.ascontiguousarray(cells(self._ring.boxes) + self._tile.halo)


@lru_cache(8)
def _sliding_plan(ring: Ring, halo: int) -> tuple[int, np.ndarray, np.ndarray]:
    """The block side, offsets and starts that `sliding_medians` takes. A step's offsets count from the upper or
    left of its two pixels."""
    side = 64 if halo < 24 else 128 if halo < 96 else 256
    stride = side + 2 * halo
    whole = np.sort((cells(ring.boxes) + halo) @ (stride, 1))
    lists = [whole]
    for before, after in ((whole, whole + 1), (whole + 1, whole), (whole, whole + stride)):
        lists += [np.setdiff1d(after, before), np.setdiff1d(before, after)]
    return side, np.concatenate(lists).astype(np.uint32), np.cumsum([0, *map(len, lists)])
