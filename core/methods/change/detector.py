"""The change score of each pixel, its threshold, and the direction of the change."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...base.compiled.dense_kernels import project
from ...base.progress import Progress
from ...data.labels.classmap import NODATA_INDEX
from ...data.tiles.boxes import Boxes, square
from ...data.tiles.tile import Tile
from ..classify.automatic.sweep import Pass, Passes, Sweep
from ..classify.automatic.sweep_kernels import DRAIN, FEED, LINK, SMOOTH
from . import kernels
from .alteration import Alteration, fit_alteration
from .direction import Direction
from .features import Features

UNCHANGED, FALL, RISE = range(3)
_STEPS = 1, 2  # of the edge-preserving passes
_VOTE = 5  # the side of the square that decides a direction
FITTING_REACH = 1 + sum(_STEPS)
_MOST_PIXELS, _FITTED_PIXELS = 60_000, 10_000
_UNIFORM = 0.01  # of the weight is spread evenly, for dates that share no detail
# Radar's water lies so many decibels below a quantile of the land. A difference counts fully from `_BANK` above that.
_LAND, _WATER, _BANK = 0.8, 8.0, 3.0
_DARKEST, _WIND = 0.005, 5.0  # and at most so many decibels above a quantile of all the ground
_OF_AN_EDGE = 0.8  # of its range over 3 × 3 pixels: the difference that a shift of one pixel gives
_USUAL_EDGE, _USUAL_SPECKLE = 0.75, 0.95  # quantiles of those ranges
_BANDWIDTH = 3.0  # times the variance of unchanged ground, for each variate and two more
_HEAVIER_TAIL = 1.2  # of noise after edge-preserving smoothing
_NOISY = 0.5  # smoothing is used if it cuts the unchanged ground's deviation to under this share
_FALSE_ALARM = 3e-4  # on Gaussian unchanged ground, at the lowest threshold
_LIKELY = 0.05  # the same for radar, where change is common
_TAIL_SCALE, _COMMON = 0.6, 0.2  # of unchanged ground's exponential tail; the share of change that needs no margin
_FREEDOMS = np.array([100, 30, 15, 10, 7, 5])  # of unchanged ground's Student distribution, from light tails to heavy
_OPTICAL_RANGE = 2.0  # of the threshold, as a multiple of its lowest
_DECIBELS = 3.0, 5.5  # the range of radar's threshold, unless speckle needs more
_NEPERS = np.log(10) / 20  # of amplitude in a decibel
_OF_THE_PEAK = 0.5  # a blurred step is half its height at its true border


@dataclass(frozen=True)
class Detector:
    """The tile operation. Its score is a Mahalanobis distance from unchanged ground."""

    features: Features
    alteration: Alteration
    direction: Direction
    usual_ranges: np.ndarray  # of each variate over 3 × 3; the fit already allows for misregistration at such edges
    water_levels: np.ndarray | None  # (dates, bands), for radar
    passes: tuple[tuple[int, float], ...] = ()  # the step and the bandwidth of each
    deviation: float = 1.0  # of unchanged ground, after the passes
    threshold: float = 0.0

    @property
    def halo(self) -> int:
        return self.features.halo + self._reach

    @property
    def bytes_per_pixel(self) -> int:
        _, components, bands = self.alteration.axes.shape
        return 16 * bands + 24 * components + 80

    @property
    def _reach(self) -> int:
        return 1 + sum(step for step, _ in self.passes) + self._peak_reach + _VOTE // 2

    @property
    def _peak_reach(self) -> int:
        return round(1.4 * max(self.features.sizes))

    def __call__(self, before: Tile, after: Tile) -> tuple[np.ndarray, np.ndarray]:
        """The class indices, and the score with NaN for nodata."""
        first, second = self.features.of(before, after, self.features.radius + self._reach)
        planes = self.residuals(first, second)
        if self.passes:
            _smooth(planes, self.passes)
        scores = np.sqrt(kernels.squared_norm(planes[:-2])) * first.valid / np.float32(self.deviation)
        is_changed = self._within_borders(scores)
        votes = Boxes(np.sign(planes[-2]) * is_changed, first.window, first.halo).of(square(_VOTE))
        indices = first.core(is_changed) * (np.uint8(FALL) + (votes > 0))
        scores, valid = first.core(scores), first.core(first.valid)
        if not valid.all():
            indices[~valid], scores[~valid] = NODATA_INDEX, np.nan
        return indices, scores

    def _within_borders(self, scores: np.ndarray) -> np.ndarray:
        """The pixels above the threshold, less the rim that blurring adds to a strong change."""
        peaks = scores
        for _ in range(self._peak_reach):
            peaks = kernels.local_maximum(peaks)
        return scores > np.maximum(np.float32(self.threshold), np.float32(_OF_THE_PEAK) * peaks)

    def residuals(self, first: Tile, second: Tile) -> np.ndarray:
        """The whitened differences, followed by a plane whose sign is the direction, and by the validity."""
        before, after = _variates(self.alteration, first, second)
        planes = np.empty((len(after) + 2, *first.valid.shape), np.float32)
        terms = np.column_stack(np.broadcast_arrays(self.alteration.centre, _OF_AN_EDGE, self.usual_ranges))
        # A misregistered edge is in both dates, and the border of a change is in only one.
        ranges = kernels.shared_range(before, after)
        kernels.excess_difference(before, after, ranges, terms.astype(np.float32), first.valid, planes)
        if self.water_levels is not None:
            planes[:-2] *= _dryness(first.values, second.values, self.water_levels)
        planes[-2], planes[-1] = self.direction.of(first.values, second.values), first.valid
        return planes


def fit_detector(
    features: Features,
    samples: Sequence[tuple[Tile, Tile]],
    weights: Sequence[np.ndarray],
    vegetation: Sequence[int],
    progress: Progress,
) -> Detector:
    """Fit the radiometry, the smoothing and the threshold to samples of features, and their invariance weights."""
    tiles, is_radar = [first for first, _ in samples], bool(features.scales)
    stride = sum(int(tile.core(tile.valid).sum()) for tile in tiles) // _MOST_PIXELS | 1

    def picked(planes: Sequence[np.ndarray]) -> np.ndarray:
        cores = (tile.core(own)[..., tile.core(tile.valid)] for tile, own in zip(tiles, planes, strict=True))
        return np.concatenate([core[..., ::stride] for core in cores], axis=-1).astype(float)

    fitted, water_levels = _resample(picked(weights)), None
    pixels = np.array([picked([sample[date].values for sample in samples]) for date in range(2)])
    if is_radar:
        # Shared detail finds the land. Changed ground may keep its detail in radar, so the fit takes all that is dry on
        # both dates.
        water_levels = _water_levels(pixels, fitted)
        fitted = _resample((pixels - water_levels[..., None]).mean(axis=1).min(axis=0) > 0)
    alteration = fit_alteration(pixels[..., fitted], is_radar, progress.part(0, 0.5))
    ranges = picked([kernels.shared_range(*_variates(alteration, *sample)) for sample in samples])
    direction = Direction.fit(alteration, is_radar, vegetation)
    usual_ranges = np.quantile(ranges, _USUAL_SPECKLE if is_radar else _USUAL_EDGE, axis=1)
    detector = Detector(features, alteration, direction, usual_ranges, water_levels)

    planes, components = [detector.residuals(*sample) for sample in samples], len(alteration.centre)
    squares = [picked([kernels.squared_norm(own[:-2]) for own in planes])]
    fitted = fitted[squares[0][fitted] <= max(special.chdtri(components, _FALSE_ALARM), squares[0][fitted].min())]
    medians, passes = [np.median(squares[0][fitted])], []
    # Images that agree better than the fit's least noise have nothing to smooth.
    for step, _ in progress.part(0.5, 1).each(_STEPS if medians[0] > 0.3 * special.chdtri(components, 0.5) else ()):
        passes.append((step, _BANDWIDTH * (components + 2) * medians[-1] / special.chdtri(components, 0.5) + 1e-6))
        for own in planes:
            _smooth(own, passes[-1:])
        squares.append(picked([kernels.squared_norm(own[:-2]) for own in planes]))
        medians.append(np.median(squares[-1][fitted]))
    if passes and (is_radar or medians[-1] < _NOISY**2 * medians[0]):
        detector = replace(detector, passes=tuple(passes), deviation=max(np.sqrt(medians[-1] / medians[0]), 0.1))
    scores = np.sqrt(squares[len(detector.passes)]) / detector.deviation
    likely, rare = np.sqrt(special.chdtri(components, (_LIKELY, _FALSE_ALARM)))
    rare *= _HEAVIER_TAIL if detector.passes and not is_radar else 1
    # Radar has a unit, so a change of some decibels counts even where unchanged ground varies nearly as much.
    limits = np.maximum(np.array(_DECIBELS) * score_of_a_decibel(detector), (likely, rare))
    lowest, highest = limits if is_radar else (rare, _OPTICAL_RANGE * rare)
    return replace(detector, threshold=_threshold(scores, components, lowest, highest))


def _water_levels(pixels: np.ndarray, land: np.ndarray) -> np.ndarray:
    """Well below the land, and near the darkest ground of either date, since fields lie as far below a town."""
    lands = np.quantile(pixels[..., land], _LAND, axis=2)
    darkest = (np.quantile(pixels, _DARKEST, axis=2) - lands).min(axis=0)
    return (lands + np.minimum(-_WATER * _NEPERS, darkest + _WIND * _NEPERS)).astype(np.float32)


def _resample(weights: np.ndarray) -> np.ndarray:
    """Positions drawn systematically in proportion to the weights."""
    totals = np.cumsum(weights + _UNIFORM * weights.mean() + 1e-12)
    return np.searchsorted(totals, (np.arange(_FITTED_PIXELS) + 0.5) / _FITTED_PIXELS * totals[-1])


def score_of_a_decibel(detector: Detector) -> float:
    """For radar that changes alike in all its bands."""
    return float(np.linalg.norm(detector.alteration.axes[1].sum(axis=1)) * _NEPERS / detector.deviation)


def _dryness(before: np.ndarray, after: np.ndarray, water_levels: np.ndarray) -> np.ndarray:
    """0 where both dates are as dark as water in all bands, so that wind is no change. It is 1 where either is land."""
    heights = np.zeros(before.shape[1:], np.float32)
    for band, level in zip([*before, *after], water_levels.ravel(), strict=True):
        np.maximum(heights, band - level, out=heights)
    return np.minimum(heights * np.float32(1 / (_BANK * _NEPERS)), 1)


def _threshold(scores: np.ndarray, components: int, lowest: float, highest: float) -> float:
    """Half the mean score of the change, and more by the logarithm of its rarity, as Bayes' rule has it.

    The change is what exceeds the tail of unchanged ground, to which a Student distribution is fitted.
    """
    # The fit leaves out the lowest scores, which a sea has in any number.
    shares = 0.7, 0.1, 0.03, _FALSE_ALARM
    levels = np.concatenate([np.sqrt(special.chdtri(components, shares)), np.linspace(lowest, 3 * highest, 100)])
    above = len(scores) - np.searchsorted(np.sort(scores), levels)

    def tail(freedom: float) -> np.ndarray:
        scale = special.chdtri(components, 0.5) / special.fdtri(components, freedom, 0.5)
        return special.fdtrc(components, freedom, levels**2 / scale)

    def shoulder(counts: np.ndarray) -> float:
        return (counts[2] - counts[3]) / max(counts[0] - counts[1], 1e-9)

    fitted = tail(1 / np.interp(shoulder(above), [shoulder(tail(each)) for each in _FREEDOMS], 1 / _FREEDOMS))
    unchanged = (above[0] - above[1]) / (fitted[0] - fitted[1])
    excess = np.maximum.accumulate((above - unchanged * fitted)[len(shares) :][::-1].clip(0))
    if not (changed := excess[-1]):
        return float(highest)
    mean, rarity = lowest + excess.mean() / changed * (3 * highest - lowest), _COMMON * (unchanged / changed + 1)
    return float(np.clip(mean / 2 + _TAIL_SCALE * np.log(rarity), lowest, highest))


def _variates(alteration: Alteration, *dates: Tile) -> list[np.ndarray]:
    return [
        project(tile.values.reshape(len(tile.values), -1), axes.astype(np.float32)).reshape(-1, *tile.valid.shape)
        for tile, axes in zip(dates, alteration.axes, strict=True)
    ]


def _smooth(planes: np.ndarray, passes: Sequence[tuple[int, float]]) -> None:
    """Filter residuals in place by passes of a 3 × 3 bilateral filter, each with its taps `step` apart.

    The direction is smoothed too, but has no say in the weights.
    """
    count, lag, source = len(planes) - 1, 0, 0
    pipeline = [Pass(FEED, 0, 0, 0, count + 1, 0, 0)]
    for number, (step, bandwidth) in enumerate(passes):
        lag, links = lag + step, count + 1 + number * (count + 4)
        pipeline.append(Pass(LINK, lag, step, source, count - 1, count, links, 1 / bandwidth))
        pipeline.append(Pass(SMOOTH, lag, step, source, count, links, links + 4))
        source = links + 4
    pipeline.append(Pass(DRAIN, lag, 0, source, count, 0, 0))
    Sweep(planes, source + count, 2 * lag + 1).run(Passes(pipeline), 0, planes.shape[1])
