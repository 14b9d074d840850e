"""Fit an anomaly detector to an image."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain

import numpy as np
from scipy import special

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.engine.engine import map_tiles
from ...data.engine.sampling import sample_tiles
from ...data.raster.image import Image
from ...data.tiles.tile import Tile
from . import components as reduction
from .background import correlation_area, learn_background, tolerating_gaps
from .components import Components, Moments
from .detector import Detector, GlobalRx, Heterogeneity, Outputs
from .features import filter_bank
from .layout import Layout
from .options import AnomalyOptions, Method
from .outliers import InlierRange, estimate_inlier_range
from .rules import RuleFilters, statistic
from .signal import Signal

_SAMPLE_BYTES, _SAMPLE_TILES, _RANGE_TILES = 64 * 2**20, 64, 16
_MOST_FOOTPRINT_VALUES, _MOST_RING_VALUES = 1000, 400
_POSITIONS_FOR_A_FEATURE = 25
_FEWEST_INDEPENDENT = 2  # positions for a feature
_FEWEST_SCORES = 500
_MOMENT_VALUES = 1_000_000
# The background is heterogeneous if the score's 90th percentile over its median is this many times that of χ², and its
# regression on the ring has at least this slope.
_UNEVEN_WIDTH, _UNEVEN_SLOPE = 1.25, 0.3


def design_detector(
    image: Image, signal: Signal, options: AnomalyOptions, wanted: Outputs, rates: Sequence[float], progress: Progress
) -> Detector:
    """Fit the local detector to a sample of the image. At the other false-alarm `rates`, pixels are only counted."""
    reach = Layout.of(signal, options.guard, options.window, 0).reach
    tiles = _sample(image, reach, _SAMPLE_TILES, progress.part(0, 0.15))
    tiles = list(map(estimate_inlier_range(image, tiles, progress.part(0.15, 0.2)).part_of, tiles))
    moments = reduce(Moments.merged, (_moments(tile) for tile, _ in progress.part(0.2, 0.3).each(tiles)))
    inside = math.prod(max(1 - 2 * reach / length, 0) for length in image.grid.window.shape)
    values = max(int(moments.count * inside / _POSITIONS_FOR_A_FEATURE), 1)
    components = _choose_components(image, moments, signal, options, values, progress)
    layout = Layout.of(signal, options.guard, options.window, min(values, _MOST_RING_VALUES) // len(components))
    layout = tolerating_gaps(layout, tiles, progress.part(0.3, 0.3))
    weights = (
        signal.weights[:, components.bands] if signal.differs_by_band else signal.weights.repeat(len(components), 1)
    )
    levels = np.zeros(len(components))
    if options.method == Method.KNOWN_LEVELS:
        levels = components.forward @ _direction(options.levels)
    if not (weights * (levels if options.method == Method.KNOWN_LEVELS else 1)).any():
        raise NoisewiseError(
            f"The signal lies only in bands of “{image.name}” that are constant or repeat others. Check LEVELS, "
            "TEMPLATE and BANDS."
        )
    background = learn_background(image, tiles, components, layout, weights, progress.part(0.3, 0.75))
    progress.info(
        f"The background is predicted from {len(layout.pools)} parts of the ring. It was learnt from "
        f"{background.positions:,} positions, of which {background.trimmed:,} were left out as anomalous."
    )
    independent = min(background.positions, moments.count / correlation_area(tiles, components) * inside)
    if independent < _FEWEST_INDEPENDENT * len(background.moments.mean):
        progress.warn(
            "few_independent_pixels",
            f"“{image.name}” is so small and smooth that it holds only about {independent:,.0f} independent "
            "positions, too few to learn its background well. Expect more false alarms than FALSE_ALARM asks for. "
            "Use a larger image or fewer COMPONENTS.",
        )
    fallbacks, method = background.fallbacks, options.method
    predictors = background.predictors(progress.part(0.75, 0.85))
    whole, _ = first = next(predictors)
    threshold = whole.threshold(method, options.false_alarm)
    level_count = len(components.forward) * wanted.any_levels
    banks = np.array(
        [
            filter_bank(_filters(rules, levels, options, threshold, level_count), mean)
            for rules, mean in chain([first], predictors)
        ]
    )
    wanted = replace(wanted, checks=tuple((rate, whole.threshold(method, rate)) for rate in rates))
    detector = Detector(method, components, signal, layout, fallbacks, banks, len(whole.active), threshold, wanted)
    heterogeneity = _find_heterogeneity(detector, tiles, progress.part(0.85, 1)) if options.adapt else None
    if heterogeneity:
        progress.info(
            f"The background is rougher in some places than in others, so scores are scaled by the roughness of "
            f"their ring, to the power {heterogeneity.slope:.2f}. ADAPT turns this off."
        )
    return replace(detector, heterogeneity=heterogeneity)


def design_global_rx(
    image: Image, options: AnomalyOptions, wanted: Outputs, rates: Sequence[float], progress: Progress
) -> GlobalRx:
    """Fit global RX to the mean and covariance of all valid pixels except extreme outliers.

    The image alone determines the tiles, so the sums do not depend on the settings.
    """
    tiles = _sample(image, 0, _RANGE_TILES, progress.part(0, 0.08))
    summing = _TileMoments(estimate_inlier_range(image, tiles, progress.part(0.08, 0.1)))
    side = min(2 ** int(math.log2(_MOMENT_VALUES / len(image.bands)) / 2), 512)
    windows = image.grid.window.split(side, side)
    parts = map_tiles(summing, [image], progress.part(0.1, 1), windows)
    moments = reduce(Moments.merged, (part for _, part in parts))
    usable = reduction.independent_bands(image, moments, progress)
    if moments.count <= len(usable) + 1:
        raise NoisewiseError(
            f"“{image.name}” has {moments.count:,} valid pixels, too few for its bands. Choose fewer BANDS."
        )
    components = reduction.whitened(moments, usable)
    wanted = replace(wanted, checks=tuple((rate, float(special.chdtri(len(usable), rate))) for rate in rates))
    return GlobalRx(components, float(special.chdtri(len(usable), options.false_alarm)), wanted)


def _sample(image: Image, halo: int, most: int, progress: Progress) -> list[Tile]:
    side = 96 if len(image.bands) <= 32 else 48 if len(image.bands) <= 256 else 32
    most = min(max(_SAMPLE_BYTES // ((side + 2 * halo) ** 2 * 4 * len(image.bands)), 1), most)
    return sample_tiles(image, side, most, progress, halo)


def _moments(tile: Tile) -> Moments:
    values, valid = tile.core(tile.values), tile.core(tile.valid)
    return Moments.of(values.reshape(len(values), -1) if valid.all() else values[:, valid])


@dataclass(frozen=True)
class _TileMoments:
    inliers: InlierRange
    halo = 0
    bytes_per_pixel = 0  # its windows are given

    def __call__(self, tile: Tile) -> Moments:
        return _moments(self.inliers.part_of(tile))


def _choose_components(
    image: Image, moments: Moments, signal: Signal, options: AnomalyOptions, values: int, progress: Progress
) -> Components:
    """Choose the components. `values` is the number of features that the sample can support."""
    usable, cells = reduction.independent_bands(image, moments, progress), len(signal.offsets)
    most = max(_MOST_FOOTPRINT_VALUES // cells, 1)
    if not options.components:
        most = min(most, max(3 * values // (cells + 8), 2))
    count = min(options.components or reduction.MOST_UNREDUCED, most)
    if len(usable) <= count:
        return reduction.single_bands(moments, usable, len(usable))
    if signal.differs_by_band:  # a mixture of bands would have no one shape
        components = reduction.single_bands(moments, usable[signal.weights.any(axis=0)[usable]], count)
        progress.info(f"Of the {len(usable)} bands, the {len(components)} that explain the rest best are used.")
        return replace(components, is_reduced=True)
    levels = _direction(options.levels) if options.method == Method.KNOWN_LEVELS else ()
    components = reduction.leading_components(moments, usable, options.components, most, levels)
    progress.info(
        f"The {len(usable)} bands are reduced to {len(components) - 1} leading components and one for "
        f"{'the signal' if levels else 'all the rest'}. COMPONENTS sets how many."
    )
    return components


def _direction(levels: Sequence[float]) -> tuple[float, ...]:
    """Normalise the levels. Only their proportions matter, and their squares must not overflow or underflow."""
    largest = max(map(abs, levels))
    return tuple(level / largest for level in levels)


def _filters(
    rules: RuleFilters, levels: np.ndarray, options: AnomalyOptions, threshold: float, level_count: int
) -> np.ndarray:
    """Build one predictor's filter bank, scaled so that the threshold for a whole ring also applies to it."""
    partners = rules.partners(options.method, levels[rules.active])
    if options.method == Method.QUASI_OPTIMAL:
        partners = partners * (threshold / rules.threshold(options.method, options.false_alarm))
    estimates = np.zeros((len(levels), rules.residual.shape[1]))
    estimates[rules.active] = rules.levels
    return np.vstack([rules.whitened, partners, estimates[:level_count]])


def _find_heterogeneity(detector: Detector, tiles: Sequence[Tile], progress: Progress) -> Heterogeneity | None:
    """Regress each pixel's log statistic on its ring's mean. Return None for a homogeneous background."""
    plain = replace(detector, banks=np.ascontiguousarray(detector.banks[:, : detector.freedom]))
    samples = []
    for tile, _ in progress.each(tiles):
        whitened = plain.features(tile).filtered(plain.banks)
        distance = statistic(Method.UNKNOWN_LEVELS, whitened, whitened[:0])
        own, around = plain.roughness(np.pad(distance, tile.halo, constant_values=np.nan), tile.window)
        varied = np.isfinite(distance) & (distance != np.roll(distance, 1, axis=1))  # not a flat border
        samples.append(np.stack([distance, own, around])[:, varied][:, ::3])
    distances, own, around = np.hstack(samples).astype(float)
    if len(distances) < _FEWEST_SCORES:
        return None
    expected = special.chdtri(detector.freedom, np.array([0.5, 0.1]))
    median, high = np.quantile(distances, (0.5, 0.9)) / expected
    if not (high > _UNEVEN_WIDTH * median > 1e-3 and around.var() > 0):
        return None
    slope = min(float(np.cov(own, around, ddof=0)[0, 1] / around.var()), 1.0)
    if slope < _UNEVEN_SLOPE:
        return None
    return Heterogeneity(slope, math.log(np.median(distances * np.exp(-slope * around)) / expected[0]))
