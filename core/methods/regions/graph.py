"""The region adjacency graph, and the criterion by which neighbouring regions merge."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import graph_kernels as kernels
from .label_kernels import tally

_FIRST_LIMIT, _LIMIT_RISE = 0.01, 1.5
_THINNEST = 2.0  # pixels
_TINY = 16  # pixels; smaller regions always count as slivers
_CORNER_LENGTH, _CORNER_SHARE = 8, 0.45  # a corner's contact is shorter than this, and than this share of both widths


class MergeCriterion(NamedTuple):
    weights: np.ndarray  # for each band, the independent looks that one pixel adds to a large region
    # The log-likelihood penalties for keeping a border: a constant, one for each pixel of its length, and one for each
    # pixel of area, which sets a minimum contrast.
    penalties: np.ndarray


class Graph:
    """A region adjacency graph that is merged in place. `groups` maps each initial region to its current one."""

    def __init__(self, totals: np.ndarray, contacts: np.ndarray) -> None:
        self.totals = totals
        self.groups = np.arange(len(totals), dtype=np.int32)
        self.borders = kernels.contract(contacts, self.groups, len(totals))

    @classmethod
    def of(cls, labels: np.ndarray, count: int, planes: np.ndarray) -> Graph:
        return cls(*tally(labels, count, np.ascontiguousarray(planes)))

    def __len__(self) -> int:
        return len(self.totals)

    @property
    def means(self) -> np.ndarray:
        return self.totals[:, 1:] / self.totals[:, :1]

    def merge(self, criterion: MergeCriterion, share: float = 1.0, check: Callable[[], object] = lambda: None) -> None:
        """Merge across borders, weakest first, until each has at least `share` of the criterion's threshold."""
        limit = min(_FIRST_LIMIT, share)
        while len(self.borders):
            check()
            strengths = kernels.strengths(self.totals, self.borders, *criterion)
            weak = np.flatnonzero(strengths < np.float32(limit))
            weak = weak[~self._are_corners(weak, strengths >= 1)]
            if len(weak):
                ordered = self.borders[weak[np.argsort(strengths[weak], kind="stable")]]
                self._regroup(*kernels.merge_weak(self.totals, ordered, *criterion, np.float32(limit)))
            elif limit == share:
                return
            limit = min(limit * _LIMIT_RISE, share)

    def join_alike(self, owners: np.ndarray) -> None:
        """Merge the neighbouring pieces that were cut from the same region, as given by `owners`."""
        # A tiny region at a corner is merged into one side first, or it would link the two.
        is_tiny = self.totals[:, 0] < _TINY
        borders = self.borders[is_tiny[self.borders[:, 0]] | is_tiny[self.borders[:, 1]]]
        order = np.lexsort((-borders[:, 2], owners[borders[:, 0]] != owners[borders[:, 1]]))
        largest_last = np.argsort(self.totals[:, 0], kind="stable")
        self._regroup(*kernels.merge_unfit(borders[order], is_tiny))
        owners, former = np.empty(len(self), owners.dtype), owners
        owners[self.groups[largest_last]] = former[largest_last]
        is_alike = owners[self.borders[:, 0]] == owners[self.borders[:, 1]]
        alike = np.flatnonzero(is_alike)
        self._regroup(*kernels.merge_all(self.borders[alike[~self._are_corners(alike, ~is_alike)]], len(self)))

    def absorb_unfit(self, criterion: MergeCriterion, min_pixels: int, check: Callable[[], object]) -> bool:
        """Merge each small or thin region into its most similar neighbour. Return whether there were any."""
        count = len(self)
        while True:
            check()
            is_unfit = self.totals[:, 0] < np.maximum(
                min_pixels, _THINNEST / 2 * kernels.perimeters(self.borders, len(self))
            )
            borders = self.borders[is_unfit[self.borders[:, 0]] | is_unfit[self.borders[:, 1]]]
            if not len(borders):
                return len(self) < count
            costs = kernels.strengths(self.totals, borders, criterion.weights, np.array([0.0, 1.0, 0.0]))
            self._regroup(*kernels.merge_unfit(borders[np.argsort(costs, kind="stable")], is_unfit))

    def _are_corners(self, chosen: np.ndarray, is_real: np.ndarray) -> np.ndarray:
        """Mask the chosen borders that are only corner contacts.

        Similar fields that touch at a corner stay separate.
        """
        first, second, lengths = self.borders[chosen].T
        widths = 2 * self.totals[:, 0] / np.maximum(kernels.perimeters(self.borders, len(self)), 1)
        real = kernels.perimeters(self.borders[is_real], len(self))
        longest = np.minimum(np.minimum(_CORNER_SHARE * widths, real / 4), _CORNER_LENGTH)
        return lengths < np.minimum(longest[first], longest[second])

    def _regroup(self, groups: np.ndarray, count: int) -> None:
        self.totals = kernels.grouped_totals(self.totals, groups, count)
        self.borders = kernels.contract(self.borders, groups, count)
        self.groups = groups[self.groups]
