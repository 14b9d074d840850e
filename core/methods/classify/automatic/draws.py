"""What the learners see: equally many draws from each class, varied as the class may vary elsewhere."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..forest_training import gain_damping
from .pyramid import ROUGHNESSES, SCALES
from .taming import Taming

MIDDLE = 2  # the scale at which noise has mostly gone and small things have not
_GAIN = 0.01
_HALF_ROUGH = 1500  # pixels in a class


@dataclass(frozen=True)
class Examples:
    descriptions: np.ndarray  # (pixels, scales, channels), in the order of their classes
    roughness: np.ndarray  # (pixels, 2)
    brightening: np.ndarray  # (pixels, channels): the change for a unit of relative gain
    counts: np.ndarray
    spreads: np.ndarray  # of each channel within a typical class

    @classmethod
    def of(cls, values: np.ndarray, classes: np.ndarray, taming: Taming) -> Examples:
        """From pixels that a pyramid with this taming described."""
        values, counts = values[np.argsort(classes, kind="stable")], np.bincount(classes)
        bands, descriptions, roughness = np.split(values, [len(taming.centres), -ROUGHNESSES], axis=1)
        descriptions = np.ascontiguousarray(descriptions).reshape(len(values), SCALES, -1)
        brightening = (taming.of(bands * (1 + _GAIN)) - taming.of(bands * (1 - _GAIN))) / np.float32(2 * _GAIN)
        move = _GAIN * float(np.sqrt(np.mean(np.square(brightening, dtype=float))))
        brightening *= np.float32(gain_damping(move))
        variances = [part.var(axis=0) for part in np.split(descriptions[:, MIDDLE], np.cumsum(counts)[:-1])]
        return cls(descriptions, roughness, brightening, counts, np.sqrt(np.mean(variances, axis=0)))

    def draw(self, each: int, shift: float, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """(draws, size) descriptions and their classes. `shift` is in spreads, and moves all scales alike."""
        classes = np.repeat(np.arange(len(self.counts)), each)
        starts, counts = (np.cumsum(self.counts) - self.counts)[classes], self.counts[classes]
        chosen = starts + generator.integers(counts)
        drawn = self.descriptions[chosen]
        # A few small areas show their own edges more than their class's roughness, so it is mostly shuffled.
        is_shuffled = generator.random(len(drawn)) * (1 + (np.median(self.counts) / _HALF_ROUGH) ** 2) < 1
        roughness = self.roughness[np.where(is_shuffled, generator.permutation(chosen), chosen)]
        # A class is a little brighter or darker in places that its few training areas do not show.
        moves = _GAIN * generator.standard_normal((len(drawn), 1), np.float32) * self.brightening[chosen]
        if shift:
            moves += np.float32(shift) * self.spreads * generator.standard_normal(moves.shape, np.float32)
        drawn += moves[:, None]
        return np.hstack([drawn.reshape(len(drawn), -1), roughness]), classes
