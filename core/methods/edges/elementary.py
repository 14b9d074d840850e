"""Edge detectors that compute one statistic of a sliding window. All are invariant to the image's gain."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from ...base.fourier import fft
from ...data.tiles.plane_kernels import correlate
from ...data.tiles.planes import bridged, inside
from ...shared.speckle.speckle import Speckle
from ..despeckle.classic_kernels import blend, local_statistics
from . import window_kernels as kernels
from .options import BEST_DCT_THRESHOLD, BEST_RANK, EdgeMethod, EdgeOptions

_TENSOR_TAPS = np.array([0.25, 0.5, 0.25], np.float32)
LEE_WINDOW = 5


@dataclass(frozen=True)
class ElementaryDetector:
    method: EdgeMethod
    speckle: Speckle
    prefilter: bool
    window: int
    setting: float = 0.0  # the quasi-range's rank, Harris's k, or the DCT threshold

    @classmethod
    def of(cls, options: EdgeOptions, speckle: Speckle) -> ElementaryDetector:
        """Build the detector, with the best known setting wherever the options give none."""
        settings = {
            EdgeMethod.QUASI_RANGE: options.rank or scaled_rank(BEST_RANK[options.prefilter], options.window),
            EdgeMethod.RATIO_HARRIS: options.harris_k,
            EdgeMethod.DCT_COUNT: options.dct_threshold or BEST_DCT_THRESHOLD[options.prefilter],
        }
        return cls(options.method, speckle, options.prefilter, options.window, settings.get(options.method, 0.0))

    @property
    def radius(self) -> int:
        """The radius of the neighbourhood that the statistic reads."""
        return self.window // 2 + (len(_TENSOR_TAPS) // 2 if self.method == EdgeMethod.RATIO_HARRIS else 0)

    @property
    def reach(self) -> int:
        return 2 * (self.radius + (LEE_WINDOW // 2 if self.prefilter else 0))

    def strength(self, amplitude: np.ndarray, valid: np.ndarray) -> np.ndarray:
        # Fill the gaps first, because Lee's filter is noisier in a window that nodata cuts.
        plane = bridged(amplitude, valid, self.reach // 2)
        if self.prefilter:
            plane, _ = lee_filtered(plane, np.ones(plane.shape, bool), self.speckle)
        return self.statistic(plane)

    def statistic(self, amplitude: np.ndarray) -> np.ndarray:
        """Compute the statistic of amplitude that is already filtered and gap-filled. Drops a border of `radius`."""
        side = self.window
        if self.method == EdgeMethod.RELATIVE_VARIANCE:
            return local_statistics(amplitude, np.ones(amplitude.shape, bool), side)[1]
        if self.method == EdgeMethod.QUASI_RANGE:
            return kernels.quasi_range(amplitude, side, int(self.setting), _sorting_network(side * side))
        if self.method == EdgeMethod.RATIO_HARRIS:
            return _ratio_harris(amplitude, side, self.setting)
        if self.method == EdgeMethod.RATIO_OF_AVERAGES:
            return kernels.ratio_of_averages(amplitude, side)
        basis = np.ascontiguousarray(fft.dct(np.eye(side), norm="ortho", axis=0), np.float32)
        threshold = self.setting * self.speckle.amplitude_variation
        return kernels.dct_activity(amplitude, basis, threshold, self.method == EdgeMethod.DCT_KURTOSIS)


def scaled_rank(rank_of_25: int, window: int) -> int:
    """Convert a rank in a 5 × 5 window to the same quantile in another window."""
    return min(round(rank_of_25 / 26 * (window**2 + 1)), window**2)


def _ratio_harris(amplitude: np.ndarray, side: int, k: float) -> np.ndarray:
    """|det − k · trace²| of the structure tensor of the log ratios of half windows."""
    whole = np.ones(side, np.float32)
    before = (np.arange(side) < side // 2).astype(np.float32)
    after = before[::-1].copy()

    def log_sum(down: np.ndarray, across: np.ndarray) -> np.ndarray:
        return np.log(correlate(amplitude, down, across) + np.float32(kernels.TINY))

    gx, gy = log_sum(whole, after) - log_sum(whole, before), log_sum(after, whole) - log_sum(before, whole)
    xx, yy, xy = (correlate(product, _TENSOR_TAPS, _TENSOR_TAPS) for product in (gx * gx, gy * gy, gx * gy))
    return np.abs(xx * yy - xy * xy - np.float32(k) * np.square(xx + yy))


@cache
def _sorting_network(count: int) -> np.ndarray:
    """Batcher's odd-even merge sort, as (lower, upper) pairs to exchange in turn."""
    pairs = []
    for merged in (2**level for level in range((count - 1).bit_length())):
        for gap in (merged >> level for level in range(merged.bit_length())):
            for start in range(gap % merged, count - gap, 2 * gap):
                lowers = range(start, min(start + gap, count - gap))
                pairs += [(low, low + gap) for low in lowers if low // (2 * merged) == (low + gap) // (2 * merged)]
    return np.array(pairs, np.int64)


def lee_filtered(amplitude: np.ndarray, valid: np.ndarray, speckle: Speckle) -> tuple[np.ndarray, np.ndarray]:
    """The filtered amplitude and its validity, without a border of the filter's radius."""
    means, variations = local_statistics(amplitude, valid, LEE_WINDOW)
    filtered = blend(amplitude, means, variations, speckle.amplitude_variation**2, 1.0)
    valid = inside(valid, LEE_WINDOW // 2)
    filtered *= valid
    return filtered, valid
