"""Dates or polarisations filtered together.

Each band is what all share, times a smooth factor of its own. The shared part has the looks of all the bands, and
the factors hold whatever differs, so that a change stays in its band. A factor cannot follow the edge of a great
change closely enough, so a band is filtered alone there.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from ...data.tiles.plane_kernels import correlate
from ...data.tiles.planes import centre, inside
from ...data.tiles.tile import Tile
from ...shared.speckle.scale import LARGEST_INTENSITY, Scale
from ...shared.speckle.speckle import Speckle, estimate_speckle
from . import points
from .adaptive import MEAN_REACH, PILOT_REACH, TINY_AMPLITUDE, AdaptiveFilter, means_of_like
from .mean_kernels import median_plane

f32 = np.float32

_TOLERANCE = 0.65  # as the adaptive filter's, for the step in a band's factor
_FACTOR_NOISE = 0.115  # the deviation that speckle gives the logarithm of a factor, in units of its roughness
_FACTOR_REACH = points.REACH + PILOT_REACH + MEAN_REACH
_WIDEST_RATIO = f32(1e12)
_GREAT_CHANGE = math.log(10) / 2  # of log amplitude: 10 dB
_CHANGE_SIDE, _CHANGE_MARGIN = 5, 6  # pixels


@dataclass(frozen=True)
class JointFilter:
    bands: tuple[AdaptiveFilter, ...]
    log_levels: tuple[float, ...]  # of each band's amplitude, over that of the typical band
    shared: AdaptiveFilter
    reach: ClassVar = _FACTOR_REACH + AdaptiveFilter.reach

    @classmethod
    def for_sample(cls, bands: Sequence[AdaptiveFilter], sample: Sequence[Tile]) -> JointFilter:
        """`sample` holds the bands' intensities."""
        levels = _log_levels(sample)
        weights = (np.exp(-2 * levels) / len(bands)).astype(f32)
        means = [replace(tile, values=np.tensordot(weights, tile.values, 1)[None]) for tile in sample]
        # Measured, not added up: the speckle of two bands may be partly the same.
        speckle = estimate_speckle(means, Scale.INTENSITY) or Speckle(math.inf)
        most = len(bands) ** 2 / sum(1 / band.speckle.looks for band in bands)
        speckle = replace(speckle, looks=min(speckle.looks, most))
        return cls(tuple(bands), tuple(levels.tolist()), AdaptiveFilter.for_speckle(speckle))

    def __call__(self, intensities: np.ndarray, valid: np.ndarray, top: int, left: int) -> np.ndarray:
        """As the adaptive filter, for (bands, rows, columns), which it overwrites."""
        pilots, is_point, peaks = self._take_points_and_pilot(intensities, valid, top)
        base = median_plane(pilots)
        factors = self._factors(intensities, pilots, base, valid)
        is_apart = _great_changes(pilots, base, centre(valid, base))
        del pilots, base
        shared, total = np.zeros((2, *factors.shape[1:]), f32)
        with np.errstate(over="ignore"):
            for intensity, factor, where, apart in zip(intensities, factors, is_point, is_apart, strict=True):
                # Where one band has a point, the others say whether it is shared.
                weight = np.where(centre(where, factor), f32(1e-3), f32(1))
                weight[apart] = 0
                shared += weight * centre(intensity, factor) / factor
                total += weight
            shared = np.minimum(shared / np.maximum(total, f32(1e-3)), f32(LARGEST_INTENSITY))
            shared = self.shared(
                shared, inside(valid, _FACTOR_REACH) & (total > 0), top + _FACTOR_REACH, left + _FACTOR_REACH
            )
            smooth = np.minimum(centre(factors, shared) * shared, f32(LARGEST_INTENSITY))
        spare = self.reach - AdaptiveFilter.reach
        for plane, band, intensity, apart in zip(smooth, self.bands, intensities, is_apart, strict=True):
            if centre(apart, plane).any():
                alone = band(inside(intensity, spare), inside(valid, spare), top + spare, left + spare)
                np.copyto(plane, alone, where=centre(apart, plane))
        for plane, where, values in zip(smooth, is_point, peaks, strict=True):
            plane[centre(where, plane)] = values
        return smooth

    def _factors(self, intensities: np.ndarray, pilots: np.ndarray, base: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """Each band's intensity over the median band's, whose pilot is `base`."""
        to_ratio, valid = np.exp(-2 * base), centre(valid, base)
        factors = np.empty((len(pilots), *inside(base, MEAN_REACH).shape), f32)
        for index, (band, level) in enumerate(zip(self.bands, self.log_levels, strict=True)):
            with np.errstate(over="ignore"):
                ratio = np.minimum(
                    centre(intensities[index], base) * to_ratio * f32(math.exp(-2 * level)), _WIDEST_RATIO
                )
            guide = (pilots[index] - base) * f32(1 / (_TOLERANCE * band.speckle.roughness))
            np.log(np.maximum(means_of_like(ratio, ratio, guide, valid)[0], 1 / _WIDEST_RATIO), out=factors[index])
        # Where the factors differ by no more than speckle makes them, they are equal.
        noise = f32(np.mean([(_FACTOR_NOISE * band.speckle.roughness) ** 2 for band in self.bands]))
        common = sum(factors) / f32(len(factors))
        factors -= common
        variance = sum(map(np.square, factors)) / f32(len(factors) - 1)
        factors *= 1 - noise / np.maximum(variance, noise)
        factors += common
        factors += 2 * np.array(self.log_levels, f32)[:, None, None]
        return np.exp(factors, out=factors)

    def _take_points_and_pilot(
        self, intensities: np.ndarray, valid: np.ndarray, top: int
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """Put the background in place of bright points. Returns each band's first estimate as levelled log
        amplitude, where its points were, and the intensities of those that the result covers."""
        shape = len(intensities), *(side - 2 * (points.REACH + PILOT_REACH) for side in valid.shape)
        pilots, is_point, peaks = np.empty(shape, f32), np.empty(shape, bool), []
        for index, (band, level) in enumerate(zip(self.bands, self.log_levels, strict=True)):
            ground, found = points.without_points(np.sqrt(intensities[index]), valid, band.speckle)
            kept = inside(found, self.reach - points.REACH)
            peaks.append(centre(intensities[index], kept)[kept])
            centre(intensities[index], found)[found] = np.square(ground[found])
            _, pilot = band.pilot(ground, inside(valid, points.REACH), top + points.REACH)
            is_point[index] = centre(found, pilot)
            pilots[index] = np.log(np.maximum(pilot * f32(math.exp(-level)), TINY_AMPLITUDE))
        return pilots, is_point, peaks


def _great_changes(pilots: np.ndarray, base: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Where each band is far from the median one, as in a flood or in untagged fill, and near there.

    The result lacks a border of `MEAN_REACH`.
    """
    patch, margin = np.ones(_CHANGE_SIDE, f32), np.ones(2 * _CHANGE_MARGIN + 1, f32)
    # The median of two bands lies halfway between them.
    limit = f32(_GREAT_CHANGE * _CHANGE_SIDE**2 / (2 if len(pilots) == 2 else 1))
    is_apart = np.zeros((len(pilots), *inside(base, MEAN_REACH).shape), bool)
    for apart, pilot in zip(is_apart, pilots, strict=True):
        # How far down zeros seem to lie depends on the image's units.
        change = np.clip(pilot - base, -4 * _GREAT_CHANGE, 4 * _GREAT_CHANGE) * valid
        if (is_far := np.abs(correlate(change, patch, patch)) > limit).any():
            apart[:] = centre(correlate(is_far.astype(f32), margin, margin), apart) > 0
    return is_apart


def _log_levels(sample: Sequence[Tile]) -> np.ndarray:
    """From the median over small squares, which a change in part of the image does not move."""
    side, sums = 16, []
    for tile in sample:
        amplitude = np.pad(np.sqrt(tile.values), [(0, 0), *((0, -length % side) for length in tile.valid.shape)])
        squares = amplitude.reshape(len(amplitude), -1, side, amplitude.shape[2] // side, side)
        sums.append(squares.sum(axis=(2, 4), dtype=float).reshape(len(amplitude), -1))
    every = np.hstack(sums)
    logs = np.log(every[:, every.all(axis=0)])
    return np.median(logs - logs.mean(axis=0), axis=1).clip(-20, 20) if logs.size else np.zeros(len(logs))
