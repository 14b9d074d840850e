"""Restore thin lines that are too faint for a small window, but significant when averaged along their length."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...data.tiles.plane_kernels import correlate
from ...shared.speckle.speckle import Speckle
from .line_kernels import doubled, line_means

f32 = np.float32

_RADIUS = 10
SHORT_REACH, LONG_REACH = _RADIUS + 1, 2 * _RADIUS + 2


@dataclass(frozen=True)
class Lines:
    """Lines of 21 samples that are one pixel apart, or two for the long ones."""

    step: int
    taps: np.ndarray  # the blur of each sample
    offsets: np.ndarray
    rates: np.ndarray
    prior: float

    @classmethod
    def short(cls, speckle: Speckle) -> Lines:
        return cls._of(speckle, step=1, blur=0.12, directions=16, prior=3e-3, trust=1.3)

    @classmethod
    def long(cls, speckle: Speckle) -> Lines:
        return cls._of(speckle, step=2, blur=0.25, directions=24, prior=6e-4, trust=1.6)

    @classmethod
    def _of(cls, speckle: Speckle, step: int, blur: float, directions: int, prior: float, trust: float) -> Lines:
        angles = np.arange(directions) * np.pi / directions
        units = np.column_stack([np.sin(angles), np.cos(angles)])
        units /= np.abs(units).max(axis=1, keepdims=True)
        offsets = np.rint(units[:, None] * np.arange(-_RADIUS, _RADIUS + 1)[:, None]).astype(np.int64) + _RADIUS
        taps = np.array([blur, 1 - 2 * blur, blur], f32)
        return cls(step, taps, offsets, (trust / 2 / _variances(speckle, step * offsets, taps)).astype(f32), prior)

    def __call__(self, residual: np.ndarray, top: int, left: int) -> np.ndarray:
        """The part of a relative `residual` that lies along lines, without a border of their reach."""
        residual = correlate(residual, self.taps, self.taps)
        if self.step == 1:
            return line_means(residual, self.offsets, self.rates, self.prior)
        # The samples lie on the image's even rows and columns, wherever the tile begins.
        down, across = (top + 1) % 2, (left + 1) % 2
        coarse = line_means(np.ascontiguousarray(residual[down::2, across::2]), self.offsets, self.rates, self.prior)
        height, width = (side + 2 - 2 * LONG_REACH for side in residual.shape)
        return doubled(coarse)[1 - down :, 1 - across :][:height, :width]


def _variances(speckle: Speckle, offsets: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return, for each direction, the variance of the speckle's relative amplitude averaged along a line."""
    around = np.indices((3, 3)).reshape(2, -1).T
    weights = np.tile(np.outer(taps, taps).ravel(), offsets.shape[1]) / offsets.shape[1]
    places = (offsets[:, :, None] + around).reshape(len(offsets), -1, 2)
    by_lag = speckle.correlation_at(*np.indices((places.max() + 1,) * 2))
    lags = (np.abs(line.T[:, :, None] - line.T[:, None]) for line in places)
    return speckle.amplitude_variation**2 * np.array(
        [weights @ by_lag[down, across] @ weights for down, across in lags]
    )
