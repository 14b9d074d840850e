"""Training examples, sampled by the square root of class size so that large classes do not swamp small ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .pyramid import MIDDLE, Pyramid


@dataclass(frozen=True)
class Examples:
    pyramid: Pyramid
    features: np.ndarray  # (pixels, features), in the order of their classes
    counts: np.ndarray  # of each class; some may be 0
    shares: np.ndarray  # of each class among the draws

    @classmethod
    def of(cls, pyramid: Pyramid, values: np.ndarray, classes: np.ndarray, sizes: np.ndarray) -> Examples:
        """Build them from pixels' pyramid features. `sizes` is each class's number of labelled pixels."""
        counts = np.bincount(classes, minlength=len(sizes))
        shares = np.sqrt(sizes) * (counts > 0)
        return cls(pyramid, values[np.argsort(classes, kind="stable"), -pyramid.size :], counts, shares / shares.sum())

    def draw(self, count: int, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw `count` examples with replacement, and return their rows and classes."""
        classes = generator.choice(len(self.counts), count, p=self.shares)
        return (np.cumsum(self.counts) - self.counts)[classes] + generator.integers(self.counts[classes]), classes

    def within_class_deviations(self) -> np.ndarray:
        """Return each channel's pooled within-class standard deviation at the middle scale, where noise is small."""
        count = self.pyramid.transform.channels
        by_class = np.split(self.features[:, MIDDLE * count :][:, :count], np.cumsum(self.counts)[:-1])
        return np.sqrt(np.mean([part.var(axis=0) for part in by_class if len(part)], axis=0))
