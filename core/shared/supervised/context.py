"""Contextual classification: smoothing class probabilities with a Potts Markov random field."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .context_kernels import POOLED_SIDE, SIDE, best_classes, mean_field, row_buffers

_STEPS = 3
_NEIGHBOUR_WEIGHT = 6.5
# A pixel's own log-likelihood can exceed the pull of all its neighbours by this margin, which keeps one-pixel roads.
_OWN_MARGIN = 2.0
# In heavy noise, iterations that start from single pixels converge on whichever class has no close competitor. So they
# start from log-likelihoods averaged over a wider window, and clipped to limit outliers.
_POOLED_WEIGHT, _POOLED_DEPTH = 20.0, 3.0
_LIGHT_WEIGHT = 2.5


@dataclass(frozen=True)
class Context:
    """Mean-field inference in a Potts model: q ← softmax(ℓ + weight · mean of q over 5 × 5).

    ℓ is a pixel's log-likelihoods and q its class probabilities. A greater `strength` smooths more; at 0, each pixel is
    classified alone.
    """

    strength: float
    is_light: bool = False  # one weak step only, for scores that are already smoothed

    @property
    def halo(self) -> int:
        return sum(side // 2 for side, _ in self._steps) if self.strength else 0

    @property
    def _steps(self) -> list[tuple[int, float]]:
        """Each step's window side, and its weight at a strength of 1."""
        if self.is_light:
            return [(1, 0.0), (SIDE, _LIGHT_WEIGHT)]
        return [(POOLED_SIDE, _POOLED_WEIGHT), *[(SIDE, _NEIGHBOUR_WEIGHT)] * _STEPS]

    def decide(
        self, strips: Iterable[np.ndarray], valid: np.ndarray, with_probability: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return each pixel's uint8 class index and, if asked, its probability. Both lack the halo.

        `strips` cover `valid` from the top down. They are float32 (classes, rows, columns) log-likelihoods with the log
        priors added, and are overwritten.
        """
        sides, weights = map(np.array, zip(*self._steps, strict=True))
        weights = weights.astype(np.float32) * np.float32(self.strength)
        depths = np.array([_NEIGHBOUR_WEIGHT * max(self.strength, 1) + _OWN_MARGIN, _POOLED_DEPTH], np.float32)
        winners = np.empty([length - 2 * self.halo for length in valid.shape], np.uint8)
        probabilities = np.empty(winners.shape if with_probability else (0, 0), np.float32)
        valid, row = np.ascontiguousarray(valid), 0
        running: tuple[np.ndarray, ...] = ()
        for scores in strips:
            rows = slice(row, row + scores.shape[1])
            if self.strength:
                running = running or row_buffers(len(scores), valid.shape[1], sides)
                mean_field(
                    np.ascontiguousarray(scores), row, valid, sides, weights, depths, running, winners, probabilities
                )
            else:
                winners[rows], best = best_classes(scores)
                if with_probability:
                    scores -= best
                    probabilities[rows] = 1 / np.exp(np.maximum(scores, -30, out=scores), out=scores).sum(axis=0)
            row = rows.stop
        return winners, probabilities if with_probability else None
