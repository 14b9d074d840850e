"""The adaptive speckle filter, on arrays. Each step uses the last one's result as its guide."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...data.tiles.planes import bridged, centre, inside
from ...shared.speckle.speckle import Speckle
from . import cosine_kernels, points
from .calibration import flat_speckle
from .lines import LONG_REACH, SHORT_REACH, Lines
from .mean_kernels import guided_means

f32 = np.float32

TINY_AMPLITUDE = f32(1e-15)
_BLANK_AMPLITUDE = f32(4e-15)  # an estimate no higher than this lies in a patch of zeros
_BLOCK_REACH = cosine_kernels.REACH
PILOT_REACH = 2 * _BLOCK_REACH

# In deviations of the speckle's coefficient, at the lowest frequency and more at the highest, where ground has little.
_THRESHOLD, _WIENER_NOISE = (2.6, 1.1), (0.7, 0.35)
_RARE = 1e-6  # no estimate is so low that its pixel would be rarer speckle than this
_LINE_GAIN = 1.15  # restores what the blur of the samples takes from a line

_NEAR = np.outer(*[[1, 2, 3, 2, 1]] * 2).astype(f32)  # this removes the pattern that steps of 3 would leave
_FAR_STEP = 3
_SQUARES = np.square(np.indices((9, 9)) - 4).sum(axis=0)
_FAR = (np.exp(-_SQUARES / 18) * (_SQUARES <= 20)).astype(f32)
MEAN_REACH = len(_NEAR) // 2 + len(_FAR) // 2 * _FAR_STEP
_TOLERANCE = 0.9  # the step in log amplitude that stops the mean, in units of the speckle's roughness
_MOST_UNLIKE = 2.5  # as a ratio of roughness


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
        """Filter float32 intensity that is 0 where not `valid`, and begins at this row and column of the image.

        The result lacks a border of `reach`.
        """

        def origin(plane: np.ndarray) -> tuple[int, int]:
            border = (len(valid) - len(plane)) // 2
            return top + border, left + border

        def with_lines(lines: Lines, estimate: np.ndarray, mean_amplitude: np.ndarray, power: int) -> np.ndarray:
            # Zeros among zeros are as expected. As a shortfall, they would make all ground beside them seem a line.
            residual = np.maximum(centre(ground, estimate), _BLANK_AMPLITUDE)
            residual /= np.maximum(mean_amplitude, _BLANK_AMPLITUDE)
            np.minimum(residual, f32(self._rarest), out=residual)
            residual -= 1
            residual *= centre(valid, residual)
            factors = np.exp(f32(power * _LINE_GAIN) * lines(residual, *origin(residual)))
            return np.multiply(factors, centre(estimate, factors), out=factors)

        ground, is_point = points.without_points(np.sqrt(intensity), valid, self.speckle)
        filled, pilot = self.pilot(ground, inside(valid, points.REACH), origin(ground)[0])
        pilot = with_lines(self.short_lines, pilot, pilot, 1)
        sharp = self._shrunk(
            np.ascontiguousarray(centre(filled, pilot)), pilot, self.wiener_scales, origin(pilot)[0] + 1
        )
        del filled, pilot
        smooth = self._averaged(centre(ground, sharp), sharp, centre(valid, sharp))
        smooth = with_lines(self.long_lines, smooth, np.sqrt(smooth) * f32(self.speckle.amplitude_mean), 2)
        own = centre(intensity, smooth)
        # A point among others has no dark side, and stands out only now.
        stands_out = own > smooth * f32((self._rarest * self.speckle.amplitude_mean) ** 2)
        np.copyto(smooth, own, where=centre(is_point, smooth) | stands_out)
        return smooth

    def pilot(self, amplitude: np.ndarray, valid: np.ndarray, top: int) -> tuple[np.ndarray, np.ndarray]:
        """The amplitude with its gaps bridged, and a first estimate of its mean; without a border of `PILOT_REACH`."""
        filled = bridged(amplitude, valid, _BLOCK_REACH)
        estimate = self._shrunk(filled, filled, self.threshold_scales, top + _BLOCK_REACH)
        filled = centre(filled, estimate)
        if not valid.all():
            # Deep in a gap there is nothing to bridge it with, and blocks that reach there are dark.
            np.copyto(estimate, np.maximum(filled, TINY_AMPLITUDE), where=~centre(valid, estimate))
        return filled, estimate

    @property
    def _rarest(self) -> float:
        return points.rare_amplitude(self.speckle, _RARE)

    def _shrunk(self, amplitude: np.ndarray, guide: np.ndarray, scales: np.ndarray, top: int) -> np.ndarray:
        estimate = cosine_kernels.shrink(amplitude, guide, scales, guide is amplitude, -top % cosine_kernels.ROW_STEP)
        lowest = centre(amplitude, estimate) * f32(1 / self._rarest)
        lowest += TINY_AMPLITUDE
        return np.maximum(estimate, lowest, out=estimate)

    def _averaged(self, amplitude: np.ndarray, sharp: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """The mean intensity of like pixels, with a share of the detail that the same mean takes from `sharp`."""
        guide = np.log(sharp)
        guide *= f32(1 / (_TOLERANCE * self.speckle.roughness))
        power = np.square(sharp)
        mean, blurred = means_of_like(np.square(amplitude), power, guide, valid)
        detail = np.log(centre(power, blurred))
        detail -= np.log(blurred, out=blurred)
        detail *= f32(min(max(0.35 - 0.2 * math.log(self.speckle.roughness / 0.4), 0.1), 0.7))
        detail += f32(math.log(self.gain))
        mean *= np.exp(detail, out=detail)
        return mean


def alike_in_speckle(filters: Sequence[AdaptiveFilter]) -> list[int]:
    """Which bands may be dates or polarisations of one scene, unlike an incidence angle or a height."""
    typical = sorted(each.speckle.roughness for each in filters)[len(filters) // 2]
    return [n for n, each in enumerate(filters) if 1 / _MOST_UNLIKE < each.speckle.roughness / typical < _MOST_UNLIKE]


def means_of_like(
    first: np.ndarray, second: np.ndarray, guide: np.ndarray, valid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Two planes' means over the valid pixels whose `guide` is within 1, without a border of `MEAN_REACH`."""
    if not valid.all():
        guide = np.where(valid, guide, f32(1e9))  # like no valid pixel
    first, second = guided_means(first, second, guide, _NEAR, 1)
    return guided_means(first, second, inside(guide, len(_NEAR) // 2), _FAR, _FAR_STEP)


def _spectrum(speckle: Speckle) -> np.ndarray:
    """The deviation of each cosine coefficient of a block of speckle, over the block's mean amplitude."""
    places = np.arange(cosine_kernels.SIDE)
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
