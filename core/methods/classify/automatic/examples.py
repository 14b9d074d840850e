"""Training examples, drawn so that a large class counts for more than a small one but does not swamp it."""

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
        """From pixels that the pyramid described. Classes are drawn in proportion to the square root of `sizes`."""
        counts = np.bincount(classes, minlength=len(sizes))
        shares = np.sqrt(sizes) * (counts > 0)
        return cls(pyramid, values[np.argsort(classes, kind="stable"), -pyramid.size :], counts, shares / shares.sum())

    def draw(self, count: int, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The rows of `count` examples, and their classes. Any run of them has about the classes' shares."""
        classes = generator.choice(len(self.counts), count, p=self.shares)
        return (np.cumsum(self.counts) - self.counts)[classes] + generator.integers(self.counts[classes]), classes

    def within_class_deviations(self) -> np.ndarray:
        """Each channel's standard deviation in a typical class, once noise is smoothed away."""
        count = self.pyramid.transform.channels
        by_class = np.split(self.features[:, MIDDLE * count :][:, :count], np.cumsum(self.counts)[:-1])
        return np.sqrt(np.mean([part.var(axis=0) for part in by_class if len(part)], axis=0))
