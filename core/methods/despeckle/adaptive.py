"""The adaptive speckle filter: DCT thresholding, Wiener shrinkage and a guided mean, each guided by the last step.

Bright points and thin lines are protected separately. See help/methods-radar.md.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...data.tiles.planes import bridged, centre, inside
from ...shared.speckle.speckle import Speckle, flat_speckle
from . import dct_kernels, points
from .lines import LONG_REACH, SHORT_REACH, Lines
from .mean_kernels import guided_means

f32 = np.float32

TINY_AMPLITUDE = f32(1e-15)
_BLANK_AMPLITUDE = f32(4e-15)  # an estimate no higher than this lies in a patch of zeros
_BLOCK_REACH = dct_kernels.REACH
PILOT_REACH = 2 * _BLOCK_REACH

# Each pair is a level at frequency 0 and its rise with frequency, in standard deviations of the speckle's DCT
# coefficient. It rises because scenes have little signal at high frequencies.
_THRESHOLD, _WIENER_NOISE = (2.6, 1.1), (0.7, 0.35)
_RARE = 1e-6  # an estimate is raised until its pixel is at least this probable as speckle
_LINE_GAIN = 1.15  # restores the contrast that blurring the samples takes from a line

_NEAR = np.outer(*[[1, 2, 3, 2, 1]] * 2).astype(f32)  # this removes the pattern that steps of 3 would leave
_FAR_STEP = 3
_SQUARES = np.square(np.indices((9, 9)) - 4).sum(axis=0)
_FAR = (np.exp(-_SQUARES / 18) * (_SQUARES <= 20)).astype(f32)
MEAN_REACH = len(_NEAR) // 2 + len(_FAR) // 2 * _FAR_STEP
_TOLERANCE = 0.9  # the difference in log amplitude at which a neighbour's weight is 0, over `Speckle.roughness`
_MOST_UNLIKE = 2.5  # bands whose roughness differs by more than this factor are not filtered jointly


@dataclass(frozen=True)
class AdaptiveFilter:
    speckle: Speckle
    threshold_scales: np.ndarray
    wiener_scales: np.ndarray
    short_lines: Lines
    long_lines: Lines
    gain: float = 1.0
    reach: ClassVar = points.REACH + PILOT_REACH + SHORT_REACH + _BLOCK_REACH + MEAN_REACH + LONG_REACH

    @classmethod
    def uncalibrated(cls, speckle: Speckle) -> AdaptiveFilter:
        spectrum, relative = _spectrum(speckle), speckle.roughness / 0.4
        return cls(
            speckle,
            _scales(spectrum * relative**0.05, *_THRESHOLD),
            _scales(spectrum * relative**-0.15, *_WIENER_NOISE),
            Lines.short(speckle),
            Lines.long(speckle),
        )

    @classmethod
    def for_speckle(cls, speckle: Speckle) -> AdaptiveFilter:
        plain, flat = cls.uncalibrated(speckle), flat_speckle(speckle, cls.reach)
        smooth = plain(flat, np.ones(flat.shape, bool), 0, 0)
        return replace(plain, gain=float(centre(flat, smooth).mean(dtype=float) / smooth.mean(dtype=float)))

    def __call__(self, intensity: np.ndarray, valid: np.ndarray, top: int, left: int) -> np.ndarray:
        """Filter float32 intensity that is 0 where not `valid`, and whose first pixel is at (`top`, `left`).

        The result lacks a border of `reach`.
        """

        def origin(plane: np.ndarray) -> tuple[int, int]:
            border = (len(valid) - len(plane)) // 2
            return top + border, left + border

        def with_lines(lines: Lines, estimate: np.ndarray, mean_amplitude: np.ndarray, power: int) -> np.ndarray:
            # Zeros in a patch of zeros must give no residual, or all pixels beside the patch would look like a line.
            residual = np.maximum(centre(background, estimate), _BLANK_AMPLITUDE)
            residual /= np.maximum(mean_amplitude, _BLANK_AMPLITUDE)
            np.minimum(residual, f32(self._rarest), out=residual)
            residual -= 1
            residual *= centre(valid, residual)
            factors = np.exp(f32(power * _LINE_GAIN) * lines(residual, *origin(residual)))
            return np.multiply(factors, centre(estimate, factors), out=factors)

        background, is_point = points.without_points(np.sqrt(intensity), valid, self.speckle)
        filled, pilot = self.pilot(background, inside(valid, points.REACH), origin(background)[0])
        pilot = with_lines(self.short_lines, pilot, pilot, 1)
        sharp = self._shrunk(
            np.ascontiguousarray(centre(filled, pilot)), pilot, self.wiener_scales, origin(pilot)[0] + 1
        )
        del filled, pilot
        smooth = self._averaged(centre(background, sharp), sharp, centre(valid, sharp))
        smooth = with_lines(self.long_lines, smooth, np.sqrt(smooth) * f32(self.speckle.amplitude_mean), 2)
        own = centre(intensity, smooth)
        # A point in a cluster of points has no dark side, so it is found only against the smoothed result.
        stands_out = own > smooth * f32((self._rarest * self.speckle.amplitude_mean) ** 2)
        np.copyto(smooth, own, where=centre(is_point, smooth) | stands_out)
        return smooth

    def pilot(self, amplitude: np.ndarray, valid: np.ndarray, top: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the amplitude with its gaps filled, and a pilot estimate by hard DCT thresholding.

        Both lack a border of `PILOT_REACH`.
        """
        filled = bridged(amplitude, valid, _BLOCK_REACH)
        estimate = self._shrunk(filled, filled, self.threshold_scales, top + _BLOCK_REACH)
        filled = centre(filled, estimate)
        if not valid.all():
            # The middle of a wide gap stays unfilled, and darkens the blocks that reach it.
            np.copyto(estimate, np.maximum(filled, TINY_AMPLITUDE), where=~centre(valid, estimate))
        return filled, estimate

    @property
    def _rarest(self) -> float:
        return points.rare_amplitude(self.speckle, _RARE)

    def _shrunk(self, amplitude: np.ndarray, guide: np.ndarray, scales: np.ndarray, top: int) -> np.ndarray:
        estimate = dct_kernels.shrink(amplitude, guide, scales, guide is amplitude, -top % dct_kernels.ROW_STEP)
        lowest = centre(amplitude, estimate) * f32(1 / self._rarest)
        lowest += TINY_AMPLITUDE
        return np.maximum(estimate, lowest, out=estimate)

    def _averaged(self, amplitude: np.ndarray, sharp: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """Return the guided mean of intensity, plus a share of the detail that the same mean removes from `sharp`."""
        guide = np.log(sharp)
        guide *= f32(1 / (_TOLERANCE * self.speckle.roughness))
        power = np.square(sharp)
        mean, blurred = similarity_means(np.square(amplitude), power, guide, valid)
        detail = np.log(centre(power, blurred))
        detail -= np.log(blurred, out=blurred)
        detail *= f32(min(max(0.35 - 0.2 * math.log(self.speckle.roughness / 0.4), 0.1), 0.7))
        detail += f32(math.log(self.gain))
        mean *= np.exp(detail, out=detail)
        return mean


def bands_with_similar_speckle(filters: Sequence[AdaptiveFilter]) -> list[int]:
    """Return the indices of the bands with similar speckle. This leaves out an incidence angle or a height."""
    typical = sorted(each.speckle.roughness for each in filters)[len(filters) // 2]
    return [n for n, each in enumerate(filters) if 1 / _MOST_UNLIKE < each.speckle.roughness / typical < _MOST_UNLIKE]


def similarity_means(
    first: np.ndarray, second: np.ndarray, guide: np.ndarray, valid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Average two planes over the valid neighbours whose `guide` is within 1. Drops a border of `MEAN_REACH`."""
    if not valid.all():
        guide = np.where(valid, guide, f32(1e9))  # so far from any valid pixel that it gets no weight
    first, second = guided_means(first, second, guide, _NEAR, 1)
    return guided_means(first, second, inside(guide, len(_NEAR) // 2), _FAR, _FAR_STEP)


def _spectrum(speckle: Speckle) -> np.ndarray:
    """Return the standard deviation of each DCT coefficient of a block of speckle, over its mean amplitude."""
    places = np.arange(dct_kernels.SIDE)
    basis = np.cos(np.outer(places, places + 0.5) * np.pi / len(places))
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    lags = np.abs(places - places[:, None])
    # Amplitudes correlate a little less than intensities.
    down, across = (
        np.maximum(((basis @ (correlation * np.where(lags, 0.93, 1))) * basis).sum(axis=1), 1e-3)
        for correlation in (speckle.correlation_at(lags, 0 * lags), speckle.correlation_at(0 * lags, lags))
    )
    return speckle.amplitude_variation * np.sqrt(np.outer(down, across))


def _scales(spectrum: np.ndarray, lowest: float, rise: float) -> np.ndarray:
    frequencies = np.hypot(*np.indices(spectrum.shape)) / _BLOCK_REACH
    scales = 1 / (spectrum * (lowest + rise * frequencies))
    scales[0, 0] = 1e4  # a block keeps its mean
    return scales.astype(f32).ravel()
