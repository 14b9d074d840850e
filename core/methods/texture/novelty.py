"""Texture novelty detection, from the contrast, roughness and anisotropy of patches averaged over a window.

Likelihood alone is not enough: a flat patch has the highest likelihood of all, and a single patch of noise fits any
texture.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.files.modelfile import Section
from ...shared.supervised.samples import Samples
from .kernels import LEVELS_IN_A_NAT, patch_statistics, window_totals

STATISTICS = 3  # the logarithms of contrast, roughness and anisotropy; see `patch_statistics`
# In standard deviations of single patches: how far a window's mean may lie from its class's, the width over which the
# probability then falls to 0, and the distance at which single patches are clipped.
_USUAL, _FADE, _FARTHEST = 1.0, 0.5, 5.0
_CHANCE = 2.0  # extra tolerance for sampling error in a window of one patch; it falls with the window's side
# A patch whose contrast is `_STEP` standard deviations too high may lie on an edge, and is left out. Edges can fill at
# most `_MOST_STEPS` of a window that is `_WIDE` patches across.
_STEP, _MOST_STEPS, _WIDE = 2.5, 0.7, 3


@dataclass(frozen=True)
class PatchStatistics:
    """Each class's mean and standard deviation of the three statistics. The fields are model file keys."""

    weights: np.ndarray  # of the bands' squares
    means: np.ndarray  # (classes, statistics)
    deviations: np.ndarray

    @classmethod
    def fit(cls, samples: Samples, side: int) -> PatchStatistics:
        count = len(samples.values)
        variances = samples.values.reshape(count, -1, side**2).astype(float).var(axis=2).mean(axis=0)
        weights = np.clip(1 / np.where(variances > 0, variances, np.inf), 0, 1e30)
        found = np.empty((STATISTICS, count), np.float32)
        offsets = np.arange(samples.values.shape[1]) * count
        patch_statistics(samples.values.T.astype(np.float32).ravel(), offsets, side, weights.astype(np.float32), found)
        members = [found[:, samples.classes == k] for k in range(len(samples.legend))]
        deviations = np.array([own.std(axis=1, dtype=float) for own in members])
        return cls(weights, np.array([own.mean(axis=1, dtype=float) for own in members]), np.maximum(deviations, 0.1))

    @classmethod
    def read(cls, file: Section, classes: int, bands: int) -> PatchStatistics:
        shape = classes, STATISTICS
        weights = file.array("weights", (bands,), 0, 1e30)
        return cls(weights, file.array("means", shape, -100, 100), file.array("deviations", shape, 0.01, 100))

    def to_json(self) -> Mapping[str, Any]:
        return vars(self)

    def of(self, values: np.ndarray, offsets: np.ndarray, count: int, side: int) -> np.ndarray:
        """Return the (statistics, count) values of the first `count` patches."""
        found = np.empty((STATISTICS, count), np.float32)
        patch_statistics(values, offsets, side, self.weights.astype(np.float32), found)
        return found

    def inlier_probability(
        self, found: np.ndarray, whole: np.ndarray, side: int, patch: int, scores: np.ndarray
    ) -> np.ndarray:
        """Return the probability that each window of `side` patches is of a trained texture.

        `found` is (statistics, rows, columns). A window may straddle a boundary, so any value between those of the two
        best classes in `scores` is accepted.
        """
        first = scores.argmax(axis=0)
        second = np.where(np.arange(len(scores))[:, None, None] == first, -np.inf, scores).argmax(axis=0)
        plain = whole * (found[0] <= (self.means + _STEP * self.deviations)[:, 0].max())
        counts = window_totals(plain, side).astype(np.float32)
        is_judged, all_patches = counts >= side, window_totals(whole, side)
        is_harsh = (counts < (1 - _MOST_STEPS) * all_patches) & (all_patches >= (_WIDE * patch) ** 2)
        np.maximum(counts, 1, out=counts)
        allowed = _USUAL + _CHANCE * np.minimum(patch / np.sqrt(counts), 1)
        worst = np.full(counts.shape, -np.inf, np.float32)
        for plane, means, deviations in zip(found, self.means.T, self.deviations.T, strict=True):
            reach = _FARTHEST * deviations
            levels = np.nan_to_num(plane).clip((means - reach).min(), (means + reach).max()) * LEVELS_IN_A_NAT
            mean = window_totals(np.rint(levels).astype(np.int32) * plain, side) / (counts * LEVELS_IN_A_NAT)
            one, other = ((mean - means[k]) / deviations[k] for k in (first, second))
            np.maximum(worst, np.minimum(np.abs(one), np.abs(other)) * (one * other > 0), out=worst)
        return (np.clip(0.5 + (allowed - worst * is_judged) / _FADE, 0, 1) * ~is_harsh).astype(np.float32)
