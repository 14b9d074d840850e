"""The exact ROC curve and its area, from ranks.

Only the targets' scores are held and sorted; background scores are ranked against them as they stream by.
All that is counted adds up over groups of targets, so any number of them fits in bounded memory.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..progress import Progress
from . import roc_kernels as kernels

CURVE_RATES = np.unique(np.concatenate([np.linspace(0, 1, 201), np.geomspace(1e-9, 1, 181)]).round(15))


@dataclass(frozen=True)
class Roc:
    """At each allowed false-alarm rate, what the lowest useful threshold gives. Scores at or above it count."""

    targets: int
    background: int
    doubled_wins: int  # of a target over a background pixel; a tie is half a win
    allowed: np.ndarray
    found: np.ndarray  # targets
    false_alarms: np.ndarray
    thresholds: np.ndarray  # NaN where no target is found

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

    def joined(self, other: Roc) -> Roc:
        """The curve of both groups of targets, against the same background."""
        return Roc(
            self.targets + other.targets,
            self.background,
            self.doubled_wins + other.doubled_wins,
            self.allowed,
            self.found + other.found,
            np.maximum(self.false_alarms, other.false_alarms),
            np.fmin(self.thresholds, other.thresholds),
        )


def roc_curve(scores: np.ndarray, is_target: np.ndarray) -> Roc:
    """For finite scores in memory, of which some are targets and some are not."""
    keys = to_keys(scores)
    ranking = Ranking(keys[is_target], Progress())
    ranking.add(*rank_background(ranking.targets, keys[~is_target]))
    return ranking.curve()


class Ranking:
    """One group of targets, and where the background falls among them. It takes over the array of keys."""

    def __init__(self, keys: np.ndarray, progress: Progress) -> None:
        spare = np.empty_like(keys)
        for shift in range(0, 8 * keys.itemsize, kernels.DIGIT_BITS):
            progress.check()
            kernels.sort_by_digit(keys, shift, spare)
            keys, spare = spare, keys
        self.targets = keys
        self._counts = np.zeros(len(keys) + 1, np.int64)
        self._doubled_wins = 0

    def add(self, ranks: np.ndarray, doubled_wins: int) -> None:
        """Take in a result of `rank_background`."""
        kernels.tally(ranks, self._counts)
        self._doubled_wins += doubled_wins

    def curve(self, rates: Sequence[float] = ()) -> Roc:
        """Finish, with points at `rates` as well as the usual ones."""
        allowed, count = np.union1d(CURVE_RATES, rates), len(self.targets)
        below = np.cumsum(self._counts, out=self._counts)  # background pixels under each target
        background = int(below[-1])
        most_alarms = np.floor(allowed * background * (1 + 1e-12)).astype(np.int64)
        missed = np.searchsorted(below[:-1], background - most_alarms)
        thresholds = np.where(missed < count, from_keys(self.targets[np.minimum(missed, count - 1)]), np.nan)
        return Roc(
            count, background, self._doubled_wins, allowed, count - missed, background - below[missed], thresholds
        )


def rank_background(targets: np.ndarray, keys: np.ndarray) -> tuple[np.ndarray, int]:
    """How many sorted targets each background key reaches, and twice the targets' wins over these keys."""
    ranks = kernels.count_at_most(targets, keys)
    tied = targets[np.maximum(ranks, 1) - 1] == keys
    ties = int(ranks[tied].sum(dtype=np.int64)) - int(
        kernels.count_at_most(targets, keys[tied] - 1).sum(dtype=np.int64)
    )
    return ranks, 2 * (len(targets) * len(keys) - int(ranks.sum(dtype=np.int64))) + ties


def key_type(score_type: np.dtype) -> np.dtype:
    return np.dtype(np.uint32 if np.can_cast(score_type, np.float32) else np.uint64)


def to_keys(scores: np.ndarray, negated: bool = False) -> np.ndarray:
    """Unsigned integers in the order of the scores, equal only where they are."""
    size = key_type(scores.dtype).itemsize
    values = scores.astype(f"f{size}", copy=False)
    bits = (0 - values if negated else 0 + values).view(f"i{size}")  # either way, −0 becomes 0
    bits ^= (bits >> (8 * size - 1)) | np.iinfo(bits.dtype).min
    return bits.view(f"u{size}")


def from_keys(keys: np.ndarray) -> np.ndarray:
    bits = keys.view(f"i{keys.itemsize}")
    return np.where(bits < 0, bits ^ np.iinfo(bits.dtype).min, ~bits).view(f"f{keys.itemsize}").astype(np.float64)
