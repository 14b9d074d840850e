"""The exact ROC curve and its area (the Mann–Whitney statistic), from ranks.

All counts add up over ranges of score values, so any number of scores can be ranked in bounded memory.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...base.progress import Progress
from ...base.summary import summary
from ...base.threads import on_threads
from . import kernels
from .sorted_runs import SortedRuns, range_edges

CURVE_RATES = np.unique(np.concatenate([np.linspace(0, 1, 201), np.geomspace(1e-9, 1, 181)]).round(15))


@dataclass(frozen=True)
class Roc:
    """An ROC curve: the best operating point within each `allowed` false-alarm rate. Thresholds are inclusive."""

    targets: int
    background: int
    doubled_wins: int  # twice the Mann–Whitney U, so that ties stay whole numbers
    allowed: np.ndarray
    found: np.ndarray  # targets
    false_alarms: np.ndarray
    thresholds: np.ndarray  # NaN where no target is found

    __repr__ = summary("auc", "targets", "background")

    @property
    def auc(self) -> float:
        return self.doubled_wins / (2 * self.targets * self.background)

    @property
    def detection_rates(self) -> np.ndarray:
        return self.found / self.targets

    def detection_rate(self, allowed: float) -> float:
        return float(self.detection_rates[self.index(allowed)])

    def index(self, allowed: float) -> int:
        return int(np.abs(self.allowed - allowed).argmin())


def roc_curve(scores: np.ndarray, is_target: np.ndarray) -> Roc:
    """Compute the ROC curve of finite scores in memory. There must be both targets and background."""
    keys = to_keys(scores)
    targets, background = keys[is_target], keys[~is_target]
    ranking = Ranking(len(targets), len(background), CURVE_RATES)
    return ranking.curve([ranking.rank(targets, background, 0, 0)])


def stored_roc_curve(
    targets: SortedRuns, background: SortedRuns, rates: Sequence[float], keys_at_once: int, progress: Progress
) -> Roc:
    """Compute the curve from scores sorted on disk, with points at `rates` as well as at `CURVE_RATES`."""
    edges = range_edges([targets, background], keys_at_once)
    below = np.array(
        [runs.cut(edges, step) for runs, step in progress.part(0, 0.1).each([targets, background])]
    ).T.tolist()
    ranking = Ranking(len(targets), len(background), np.union1d(CURVE_RATES, rates))

    def rank(number: int) -> Ranked:
        if 0 < number < len(edges) and edges[number] - edges[number - 1] == 1:
            counts = (after - before for before, after in zip(below[number], below[number + 1], strict=True))
            return ranking.rank_tie(edges[number - 1 : number], *counts, *below[number])
        return ranking.rank(targets.within(number), background.within(number), *below[number])

    numbers = [number for number in range(len(edges) + 1) if below[number][0] < below[number + 1][0]]
    return ranking.curve(on_threads([partial(rank, number) for number in numbers], progress.part(0.1, 1)))


@dataclass(frozen=True)
class Ranked:
    """The contribution of one range of scores: its doubled wins, and its best operating point within each rate."""

    doubled_wins: int
    found: np.ndarray
    false_alarms: np.ndarray
    thresholds: np.ndarray


@dataclass(frozen=True)
class Ranking:
    targets: int
    background: int
    allowed: np.ndarray

    def rank(self, targets: np.ndarray, background: np.ndarray, lower_targets: int, lower_background: int) -> Ranked:
        """Rank the keys of one range, given how many of each kind lie below it. The keys are overwritten."""
        targets = sort_keys(targets)
        beaten, ties = kernels.count_below(targets, sort_keys(background))
        wins = 2 * (int(beaten.sum(dtype=np.int64)) + len(targets) * lower_background) + int(ties)
        return self._ranked(wins, targets, beaten, lower_targets, lower_background)

    def rank_tie(
        self, key: np.ndarray, targets: int, background: int, lower_targets: int, lower_background: int
    ) -> Ranked:
        """Rank a range that holds a single key, for which the counts are enough."""
        wins = targets * (2 * lower_background + background)
        return self._ranked(wins, key, np.zeros(1, np.int64), lower_targets, lower_background)

    def curve(self, ranges: Sequence[Ranked]) -> Roc:
        return Roc(
            self.targets,
            self.background,
            sum(part.doubled_wins for part in ranges),
            self.allowed,
            np.max([part.found for part in ranges], axis=0),
            np.max([part.false_alarms for part in ranges], axis=0),
            np.fmin.reduce([part.thresholds for part in ranges]),
        )

    def _ranked(
        self, wins: int, keys: np.ndarray, beaten: np.ndarray, lower_targets: int, lower_background: int
    ) -> Ranked:
        most_alarms = np.floor(self.allowed * self.background * (1 + 1e-12)).astype(np.int64)
        missed = np.searchsorted(beaten, self.background - lower_background - most_alarms)
        exists, first = missed < len(keys), np.minimum(missed, len(keys) - 1)
        alarms = self.background - lower_background - beaten[first]
        found = self.targets - lower_targets - missed
        return Ranked(wins, found * exists, alarms * exists, np.where(exists, from_keys(keys[first]), np.nan))


def sort_keys(keys: np.ndarray) -> np.ndarray:
    """Radix-sort `keys`, overwriting them. This is several times faster than NumPy 1's sort."""
    spare = np.empty_like(keys)
    for shift in range(0, 8 * keys.itemsize, kernels.DIGIT_BITS):
        kernels.sort_by_digit(keys, shift, spare)
        keys, spare = spare, keys
    return keys


def key_type(score_type: np.dtype) -> np.dtype:
    return np.dtype(np.uint32 if np.can_cast(score_type, np.float32) else np.uint64)


def to_keys(scores: np.ndarray, negated: bool = False) -> np.ndarray:
    """Map scores to unsigned integers with the same order and the same ties."""
    size = key_type(scores.dtype).itemsize
    values = scores.astype(f"f{size}", copy=False)
    bits = (0 - values if negated else 0 + values).view(f"i{size}")  # either way, −0 becomes 0
    bits ^= (bits >> (8 * size - 1)) | np.iinfo(bits.dtype).min
    return bits.view(f"u{size}")


def from_keys(keys: np.ndarray) -> np.ndarray:
    bits = keys.view(f"i{keys.itemsize}")
    return np.where(bits < 0, bits ^ np.iinfo(bits.dtype).min, ~bits).view(f"f{keys.itemsize}").astype(np.float64)
