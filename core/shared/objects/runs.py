"""Run-length encoded detections, which need little memory and join exactly across tiles."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.geo.window import Window
from ...data.raster.writer import MASK_NODATA
from . import kernels

_LARGEST = np.float32(1e30)


@dataclass(frozen=True)
class Runs:
    spans: np.ndarray  # (n, 4): row, first column, column after the last, column of the peak
    peaks: np.ndarray  # each run's highest score
    values: np.ndarray  # (n, extra values) at the peak

    @classmethod
    def of(cls, window: Window, mask: np.ndarray, score: np.ndarray, extra: np.ndarray | None = None) -> Runs:
        """The runs of one tile. `extra` is (values, rows, columns)."""
        spans = kernels.find_runs(mask, score)
        rows, columns = spans[:, 0], spans[:, 3]
        values = np.empty((len(spans), 0), np.float32) if extra is None else extra[:, rows, columns].T
        origin = np.array([window.row, window.column, window.column, window.column], np.int32)
        return cls(spans + origin, score[rows, columns], values)

    @classmethod
    def in_reading_order(cls, parts: Sequence[Runs]) -> Runs:
        """Concatenate the parts in raster order, and rejoin the runs that a tile's edge cut."""
        runs = cls(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("spans", "peaks", "values")))
        runs = runs.take(np.lexsort((runs.spans[:, 1], runs.spans[:, 0])))
        rows, starts, ends, _ = runs.spans.T
        continues = (rows[1:] == rows[:-1]) & (starts[1:] == ends[:-1])
        if not continues.any():
            return runs
        firsts = np.flatnonzero(np.concatenate([[True], ~continues]))
        whole = runs.take(highest_in_groups(runs.peaks, firsts))
        whole.spans[:, 1], whole.spans[:, 2] = starts[firsts], np.maximum.reduceat(ends, firsts)
        return whole

    def __len__(self) -> int:
        return len(self.peaks)

    @property
    def lengths(self) -> np.ndarray:
        return self.spans[:, 2] - self.spans[:, 1]

    @property
    def bytes(self) -> int:
        return self.spans.nbytes + self.peaks.nbytes + self.values.nbytes

    def take(self, chosen: np.ndarray) -> Runs:
        return Runs(self.spans[chosen], self.peaks[chosen], self.values[chosen])


def highest_in_groups(values: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """The index of the first highest value in each of the consecutive groups that begin at `firsts`."""
    highest = np.repeat(np.maximum.reduceat(values, firsts), np.diff(firsts, append=len(values)))
    at_highest = np.flatnonzero(values == highest)
    return at_highest[np.searchsorted(at_highest, firsts)]


def covered(spans: np.ndarray, window: Window) -> np.ndarray:
    """Which pixels of `window` lie in the runs, which are in reading order."""
    first, last = np.searchsorted(spans[:, 0], (window.row, window.bottom))
    rows, starts, ends, _ = spans[first:last].T
    inside = (ends > window.column) & (starts < window.right)
    steps = np.zeros((window.height, window.width + 1), np.int8)
    steps[rows[inside] - window.row, np.maximum(starts[inside] - window.column, 0)] = 1
    steps[rows[inside] - window.row, np.minimum(ends[inside] - window.column, window.width)] = -1
    return np.cumsum(steps[:, :-1], axis=1, dtype=np.int8) > 0


def bounded(values: np.ndarray) -> np.ndarray:
    """Clip values so that float32 sums cannot overflow. NaN stays. The range check is much cheaper than clipping."""
    is_within = values.min() >= -_LARGEST and values.max() <= _LARGEST
    return values if is_within else np.minimum(np.maximum(values, -_LARGEST), _LARGEST)


def threshold_mask(score: np.ndarray, threshold: float) -> np.ndarray:
    """1 where the score reaches the threshold, and nodata where it is NaN."""
    mask = (score >= np.float32(threshold)).view(np.uint8)
    np.copyto(mask, MASK_NODATA, where=np.isnan(score))
    return mask
