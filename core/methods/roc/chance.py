"""The null distribution of the AUC, for scores unrelated to the reference, allowing for spatial autocorrelation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...base.fourier import fft

LEVEL = 0.005  # the significance level
_LEAST_STD = 0.002  # the smallest standard deviation that a sample can support
_MOST_RANKS = 8192


@dataclass(frozen=True)
class Piece:
    """Arrays of one shape, over one patch of the image."""

    scores: np.ndarray
    best_near: np.ndarray  # the best score within the tolerance, which a target here would get
    targets: np.ndarray
    background: np.ndarray


@dataclass(frozen=True)
class Chance:
    """The null distribution of the AUC, as a beta distribution. That is exact for a single target."""

    mean: float
    std: float
    tries: int = 1  # the number of detectors of which the best AUC was taken

    def probability(self, auc: float) -> float:
        """Return the p-value of `auc`, with a Bonferroni correction for `tries`."""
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
        total = max(mean * (1 - mean) / self.std**2 - 1, 2)
        return mean * total, (1 - mean) * total


def chance_of(pieces: Sequence[Piece], whole: tuple[int, int] | None = None, tries: int = 1) -> Chance:
    """Estimate the null distribution from the AUC's variance over all circular shifts of the reference.

    `whole` gives the counts of target and background pixels in the image that the pieces sample.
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
        # Remove each class's mean first, or real detections would be mistaken for autocorrelation.
        rest = (won - found) * piece.targets + (won - usual) * piece.background
        weights = piece.targets / targets - piece.background / background
        known = max(np.count_nonzero(piece.targets | piece.background), 1)
        variance += np.sum(np.abs(fft.fft2(rest) * fft.fft2(weights)) ** 2) / (rest.size * known)
    if whole:
        variance *= (1 / whole[0] + 1 / whole[1]) / (1 / targets + 1 / background)
    return Chance(float(mean), float(np.hypot(np.sqrt(variance), _LEAST_STD)), tries)


def _quantiles(scores: np.ndarray) -> np.ndarray:
    return np.sort(scores)[((np.arange(_MOST_RANKS) + 0.5) * len(scores) / _MOST_RANKS).astype(int)]


def _wins(scores: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """The share of the sorted rivals that each score beats, with a tie as half."""
    return (np.searchsorted(rivals, scores, "left") + np.searchsorted(rivals, scores, "right")) / (2 * len(rivals))
