"""Multi-temporal and multi-polarisation speckle filtering.

Each band is modelled as a shared image times a smooth factor of its own. The shared image has the looks of all the
bands together, and the factors keep each change in its own band. A factor cannot follow the edge of a large change
closely enough, so there the band is filtered alone.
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
from .adaptive import MEAN_REACH, PILOT_REACH, TINY_AMPLITUDE, AdaptiveFilter, similarity_means
from .mean_kernels import median_plane

f32 = np.float32

_TOLERANCE = 0.65  # as the adaptive filter's, for the step in a band's factor
_FACTOR_NOISE = 0.115  # the standard deviation of a log factor in pure speckle, over `Speckle.roughness`
_FACTOR_REACH = points.REACH + PILOT_REACH + MEAN_REACH
_WIDEST_RATIO = f32(1e12)
_LARGE_CHANGE = math.log(10) / 2  # of log amplitude: 10 dB
_CHANGE_SIDE, _CHANGE_MARGIN = 5, 6  # pixels


@dataclass(frozen=True)
class JointFilter:
    bands: tuple[AdaptiveFilter, ...]
    log_levels: tuple[float, ...]  # of each band's amplitude, over that of the typical band
    shared: AdaptiveFilter
    reach: ClassVar = _FACTOR_REACH + AdaptiveFilter.reach

    @classmethod
    def for_sample(cls, bands: Sequence[AdaptiveFilter], sample: Sequence[Tile]) -> JointFilter:
        """Build the joint filter for a `sample` of the bands' intensities."""
        levels = _log_levels(sample)
        weights = (np.exp(-2 * levels) / len(bands)).astype(f32)
        means = [replace(tile, values=np.tensordot(weights, tile.values, 1)[None]) for tile in sample]
        # The looks are measured and not summed, because two bands may share part of their speckle.
        speckle = estimate_speckle(means, Scale.INTENSITY) or Speckle(math.inf)
        most = len(bands) ** 2 / sum(1 / band.speckle.looks for band in bands)
        speckle = replace(speckle, looks=min(speckle.looks, most))
        return cls(tuple(bands), tuple(levels.tolist()), AdaptiveFilter.for_speckle(speckle))

    def __call__(self, intensities: np.ndarray, valid: np.ndarray, top: int, left: int) -> np.ndarray:
        """Filter (bands, rows, columns) as `AdaptiveFilter` does one band. `intensities` is overwritten."""
        pilots, is_point, peaks = self._take_points_and_pilot(intensities, valid, top)
        base = median_plane(pilots)
        factors = self._factors(intensities, pilots, base, valid)
        is_apart = _large_changes(pilots, base, centre(valid, base))
        del pilots, base
        shared, total = np.zeros((2, *factors.shape[1:]), f32)
        with np.errstate(over="ignore"):
            for intensity, factor, where, apart in zip(intensities, factors, is_point, is_apart, strict=True):
                # A bright point in one band must not leak into the shared image, so the other bands decide there.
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
        """Return each band's smoothed intensity ratio to the median band, whose log pilot estimate is `base`."""
        to_ratio, valid = np.exp(-2 * base), centre(valid, base)
        factors = np.empty((len(pilots), *inside(base, MEAN_REACH).shape), f32)
        for index, (band, level) in enumerate(zip(self.bands, self.log_levels, strict=True)):
            with np.errstate(over="ignore"):
                ratio = np.minimum(
                    centre(intensities[index], base) * to_ratio * f32(math.exp(-2 * level)), _WIDEST_RATIO
                )
            guide = (pilots[index] - base) * f32(1 / (_TOLERANCE * band.speckle.roughness))
            np.log(np.maximum(similarity_means(ratio, ratio, guide, valid)[0], 1 / _WIDEST_RATIO), out=factors[index])
        # Shrink the factors towards their mean where speckle alone explains their differences.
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
        """Replace bright points in `intensities` by their background.

        Returns each band's pilot estimate as normalised log amplitude, the mask of its points, and the intensities of
        those points that lie within the result.
        """
        shape = len(intensities), *(side - 2 * (points.REACH + PILOT_REACH) for side in valid.shape)
        pilots, is_point, peaks = np.empty(shape, f32), np.empty(shape, bool), []
        for index, (band, level) in enumerate(zip(self.bands, self.log_levels, strict=True)):
            background, found = points.without_points(np.sqrt(intensities[index]), valid, band.speckle)
            kept = inside(found, self.reach - points.REACH)
            peaks.append(centre(intensities[index], kept)[kept])
            centre(intensities[index], found)[found] = np.square(background[found])
            _, pilot = band.pilot(background, inside(valid, points.REACH), top + points.REACH)
            is_point[index] = centre(found, pilot)
            pilots[index] = np.log(np.maximum(pilot * f32(math.exp(-level)), TINY_AMPLITUDE))
        return pilots, is_point, peaks


def _large_changes(pilots: np.ndarray, base: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Mask the places in and near which each band is far from the median band, as in a flood or untagged fill.

    The result lacks a border of `MEAN_REACH`.
    """
    patch, margin = np.ones(_CHANGE_SIDE, f32), np.ones(2 * _CHANGE_MARGIN + 1, f32)
    # The median of two bands lies halfway between them.
    limit = f32(_LARGE_CHANGE * _CHANGE_SIDE**2 / (2 if len(pilots) == 2 else 1))
    is_apart = np.zeros((len(pilots), *inside(base, MEAN_REACH).shape), bool)
    for apart, pilot in zip(is_apart, pilots, strict=True):
        # Clip, because the logarithm given to a zero depends on the image's units.
        change = np.clip(pilot - base, -4 * _LARGE_CHANGE, 4 * _LARGE_CHANGE) * valid
        if (is_far := np.abs(correlate(change, patch, patch)) > limit).any():
            apart[:] = centre(correlate(is_far.astype(f32), margin, margin), apart) > 0
    return is_apart


def _log_levels(sample: Sequence[Tile]) -> np.ndarray:
    """Return each band's relative log amplitude. A median over small squares makes it robust to local change."""
    side, sums = 16, []
    for tile in sample:
        amplitude = np.pad(np.sqrt(tile.values), [(0, 0), *((0, -length % side) for length in tile.valid.shape)])
        squares = amplitude.reshape(len(amplitude), -1, side, amplitude.shape[2] // side, side)
        sums.append(squares.sum(axis=(2, 4), dtype=float).reshape(len(amplitude), -1))
    every = np.hstack(sums)
    logs = np.log(every[:, every.all(axis=0)])
    return np.median(logs - logs.mean(axis=0), axis=1).clip(-20, 20) if logs.size else np.zeros(len(logs))
