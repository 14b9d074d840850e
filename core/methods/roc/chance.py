"""The AUC of scores that have nothing to do with the reference. Neighbouring pixels are no independent trials."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...base.fourier import fft

LEVEL = 0.005  # the most probability of a chance result that still counts as a finding
_LEAST_SPREAD = 0.002  # a sample fixes the level of chance no better
_MOST_RANKS = 8192


@dataclass(frozen=True)
class Piece:
    """Planes of one shape."""

    scores: np.ndarray
    best_near: np.ndarray  # what a target here would score
    targets: np.ndarray
    background: np.ndarray


@dataclass(frozen=True)
class Chance:
    """A beta distribution of the AUC, which is exact for a single target."""

    mean: float
    spread: float
    tries: int = 1  # the AUC is the best of so many

    def probability(self, auc: float) -> float:
        """Of so high an AUC."""
        return min(self.tries * float(special.betainc(*self._shape[::-1], 1 - auc)), 1.0)

    def is_beaten_by(self, auc: float) -> bool:
        return auc > self.highest

    @property
    def highest(self) -> float:
        return float(special.betaincinv(*self._shape, 1 - LEVEL / self.tries))

    @property
    def lowest(self) -> float:
        return float(special.betaincinv(*self._shape, LEVEL / self.tries))

    def figures(self, auc: float) -> dict[str, float | bool]:
        return {
            "mean_auc": self.mean,
            "highest_auc": self.highest,
            "probability": self.probability(auc),
            "beaten": self.is_beaten_by(auc),
        }

    @property
    def _shape(self) -> tuple[float, float]:
        mean = min(max(self.mean, 1e-4), 1 - 1e-4)
        total = max(mean * (1 - mean) / self.spread**2 - 1, 2)
        return mean * total, (1 - mean) * total


def chance_of(pieces: Sequence[Piece], whole: tuple[int, int] | None = None, tries: int = 1) -> Chance:
    """From the AUC's variance over every shift of the reference against the scores.

    `whole` counts the targets and background of the image that the pieces sample.
    """
    hits = np.concatenate([piece.best_near[piece.targets] for piece in pieces])
    others = np.concatenate([piece.scores[piece.background] for piece in pieces])
    targets, background, commoner = len(hits), len(others), _quantiles(max(others, hits, key=len))
    mean = _wins(np.concatenate([piece.best_near[piece.background] for piece in pieces]), _quantiles(others)).mean()
    pairs = [(piece, _wins(piece.best_near, commoner)) for piece in pieces]
    found = sum(np.sum(won, where=piece.targets) for piece, won in pairs) / targets
    usual = sum(np.sum(won, where=piece.background) for piece, won in pairs) / background
    variance = 0.0
    for piece, won in pairs:
        # A real detection is taken out first, or it would pass for patchiness of the scores.
        rest = (won - found) * piece.targets + (won - usual) * piece.background
        weights = piece.targets / targets - piece.background / background
        known = max(np.count_nonzero(piece.targets | piece.background), 1)
        variance += np.sum(np.abs(fft.fft2(rest) * fft.fft2(weights)) ** 2) / (rest.size * known)
    if whole:
        variance *= (1 / whole[0] + 1 / whole[1]) / (1 / targets + 1 / background)
    return Chance(float(mean), float(np.hypot(np.sqrt(variance), _LEAST_SPREAD)), tries)


def _quantiles(scores: np.ndarray) -> np.ndarray:
    return np.sort(scores)[((np.arange(_MOST_RANKS) + 0.5) * len(scores) / _MOST_RANKS).astype(int)]


def _wins(scores: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """The share of the sorted rivals that each score beats, with a tie as half."""
    return (np.searchsorted(rivals, scores, "left") + np.searchsorted(rivals, scores, "right")) / (2 * len(rivals))
