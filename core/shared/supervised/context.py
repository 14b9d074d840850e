"""Context: letting a pixel's neighbours sway its class, without erasing thin features that are clear."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .context_kernels import POOLED_SIDE, SIDE, best_classes, running_rows, settle

_STEPS = 3
_NEIGHBOUR_WEIGHT = 6.5
# A pixel may outvote all of its neighbours by this much, which is what keeps a one-pixel road.
_OWN_MARGIN = 2.0
# In heavy noise each pixel is nearly undecided, and beliefs that start there settle on whichever class has no
# near rival. So they start from evidence pooled over a wider window, clipped so that no outlier rules it.
_POOLED_WEIGHT, _POOLED_DEPTH = 20.0, 3.0
_LIGHT_WEIGHT = 2.5


@dataclass(frozen=True)
class Context:
    """Mean-field steps of a Potts model: q ← softmax(ℓ + weight · mean of q over 5 × 5)."""

    strength: float
    is_light: bool = False  # for evidence that is pooled already

    @property
    def halo(self) -> int:
        return sum(side // 2 for side, _ in self._steps) if self.strength else 0

    @property
    def _steps(self) -> list[tuple[int, float]]:
        """Each step's window, and its weight at a strength of 1."""
        if self.is_light:
            return [(1, 0.0), (SIDE, _LIGHT_WEIGHT)]
        return [(POOLED_SIDE, _POOLED_WEIGHT), *[(SIDE, _NEIGHBOUR_WEIGHT)] * _STEPS]

    def decide(
        self, strips: Iterable[np.ndarray], valid: np.ndarray, with_probability: bool
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Each pixel's uint8 class index and its probability, without the halo.

        `strips` cover `valid` from the top down. They are float32 log-likelihoods (classes, rows, columns) with priors
        added, and are overwritten.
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
                running = running or running_rows(len(scores), valid.shape[1], sides)
                settle(
                    np.ascontiguousarray(scores), row, valid, sides, weights, depths, running, winners, probabilities
                )
            else:
                winners[rows], best = best_classes(scores)
                if with_probability:
                    scores -= best
                    probabilities[rows] = 1 / np.exp(np.maximum(scores, -30, out=scores), out=scores).sum(axis=0)
            row = rows.stop
        return winners, probabilities if with_probability else None
