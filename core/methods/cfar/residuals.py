"""Sample an image's clutter, normalised by its local level and with targets and edges left out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...base.progress import Progress
from ...data.tiles.tile import Tile
from ...shared.speckle.speckle import Speckle
from .options import Split, Windows
from .ring import Ring
from .statistics import RingStatistics

FEWEST_PIXELS = 200
_STEADY_CELLS = 300
_OUTLIER_REACH = 3.8  # times the distance from the median to the 90th percentile
_EDGE_OVER_MEDIAN = 4.0
_LEAST_CHANGING = 0.08  # if fewer pixels than this differ from their neighbour, the image is noise-free
_THINNING = 7  # for quantiles that need little precision; shares no factor with a tile's side


@dataclass(frozen=True)
class Residuals:
    """Normalised clutter samples.

    For radar, `values` are intensities over the square of their ring's mean amplitude. For additive clutter, they are
    distances from the ring's mean, in its standard deviations.
    """

    values: np.ndarray
    ring_cells: float
    correlation: Speckle
    mean: float  # of the pixels themselves
    deviation: float
    stds: np.ndarray  # some rings' standard deviations, for additive clutter
    split: Split  # the split whose halves differ most

    @property
    def dependence(self) -> float:
        """How many pixels are worth one independent pixel."""
        return 256 / self.correlation.independent_pixels(16, 16)


@dataclass(frozen=True)
class _Local:
    """Arrays over one tile. The residual is NaN where the pixel is invalid or its ring is flat."""

    residual: np.ndarray
    cells: np.ndarray
    unit: np.ndarray  # the ring's mean amplitude or standard deviation
    steps: np.ndarray  # (2, rows, columns): squared differences across the ring, down and along


def fitting_ring(windows: Windows) -> Ring:
    """Return the user's ring, centred, and widened until its mean has little noise."""
    guard = max(windows.guard, 5)
    steady = math.ceil(math.sqrt(guard**2 + _STEADY_CELLS)) | 1
    return Ring.of(Windows(1, guard, max(min(windows.window, guard + 20), steady)))


def take_residuals(
    tiles: Sequence[Tile], ring: Ring, additive: bool, progress: Progress, skewed: bool = False, step: float = 0.0
) -> Residuals | None:
    """Compute residuals from tiles of one band, with the ring's halo. Return None if too few pixels vary.

    The tiles hold intensity unless `additive`. `skewed` keeps the long tail of additive clutter. `step` is the
    quantisation step of rounded values.
    """
    found = [_local(tile, ring, additive) for tile, _ in progress.part(0, 0.5).each(tiles)]
    first = _thinned([local.residual for local in found])
    if len(first) * _THINNING < FEWEST_PIXELS:
        return None
    low, median, high = np.quantile(first, (0.1, 0.5, 0.9))
    if skewed:  # the limit of a log-normal distribution with these quantiles
        lean = min(max((high - median) / max(median - low, 1e-9), 1.001), 10)
        limit = max(median + (high - median) * (lean**_OUTLIER_REACH - 1) / (lean - 1), 5)
    elif additive:
        limit = max(median + _OUTLIER_REACH * (high - median), 5)
    else:
        limit = high * (high / median) ** (_OUTLIER_REACH - 1) if median > 0 else np.inf
    for index, part in progress.part(0.5, 0.9).each(range(len(tiles))):
        tile, outliers = tiles[index], found[index].residual > limit
        if outliers.any():
            valid = tile.valid & ~ndimage.maximum_filter(np.pad(outliers, tile.halo), 5)
            found[index] = _local(replace(tile, values=tile.values * valid, valid=valid), ring, additive)
        part.check()

    cells, steps = _thinned([local.cells for local in found]), [local.steps.sum(axis=0) for local in found]
    if not len(cells):
        return None
    fewest, steepest = 0.7 * np.median(cells), _EDGE_OVER_MEDIAN**2 * np.median(_thinned(steps))
    kept = [(local.cells >= fewest) & (step <= steepest) for local, step in zip(found, steps, strict=True)]
    planes = [np.where(keep, local.residual, np.float32(np.nan)) for local, keep in zip(found, kept, strict=True)]
    values = np.concatenate([plane[keep] for plane, keep in zip(planes, kept, strict=True)])
    pixels = np.concatenate([tile.core(tile.values[0])[keep] for tile, keep in zip(tiles, kept, strict=True)])
    if len(values) < FEWEST_PIXELS or np.mean(pixels[1:] != pixels[:-1]) < _LEAST_CHANGING:
        return None
    if additive and step:  # dither, since no continuous distribution fits a few discrete levels
        widths = step / np.concatenate([local.unit[keep] for local, keep in zip(found, kept, strict=True)]).clip(step)
        jitter = np.random.default_rng(0).random(len(values), np.float32) - np.float32(0.5)
        values = (values + widths * jitter) / np.sqrt(1 + widths**2 / 12)
    down, along = (_thinned([local.steps[axis] for local in found]).mean() for axis in (0, 1))
    ring_cells = float(1 / np.mean(1 / cells[cells >= fewest]))
    return Residuals(
        values,
        ring_cells,
        _correlation(planes, values, ring_cells),
        float(pixels.mean(dtype=float)),
        float(pixels.std(dtype=float)),
        _thinned([local.unit for local in found]),
        Split.LEFT_AND_RIGHT if along > 1.25 * down else Split.TOP_AND_BOTTOM,
    )


def _local(tile: Tile, ring: Ring, additive: bool) -> _Local:
    plane = tile.values[0].astype(float) if additive else np.sqrt(tile.values[0])
    statistics = RingStatistics(plane, tile, ring)
    mean = statistics.mean
    unit = np.sqrt(statistics.variance()) if additive else mean
    usable = tile.core(tile.valid) & (unit > 1e-6 * np.abs(mean)) & (statistics.count >= 8)
    unit = np.where(usable, unit, np.nan).astype(np.float32)
    own = tile.core(plane)
    residual = (own - mean).astype(np.float32) / unit if additive else np.square(own / unit)
    steps = []
    for sides in (ring.boxes[:2], ring.boxes[2:]):
        counts = [statistics.counts.over([box]) for box in sides]
        a, b = (statistics.sums.of(box) / np.maximum(n, 1) for box, n in zip(sides, counts, strict=True))
        weight = counts[0] * counts[1] / np.maximum(counts[0] + counts[1], 1)
        steps.append(np.square((a - b).astype(np.float32) / unit) * weight)
    return _Local(residual, np.where(usable, statistics.count, np.float32(np.nan)), unit, np.array(steps))


def _thinned(planes: Sequence[np.ndarray]) -> np.ndarray:
    values = np.concatenate([plane.ravel()[::_THINNING] for plane in planes])
    return values[np.isfinite(values)]


def _correlation(planes: Sequence[np.ndarray], values: np.ndarray, ring_cells: float) -> Speckle:
    """Estimate the correlation at lags of one and two pixels, with the highest values clipped."""
    top = np.float32(np.quantile(values[::_THINNING], 0.999))
    centre = np.minimum(values, top).mean()
    planes = [np.nan_to_num(np.minimum(plane, top) - centre) for plane in planes]

    def at_lag(down: int, across: int) -> float:
        products = squares = 0.0
        for plane in planes:
            first, second = plane[down:, across:], plane[: len(plane) - down or None, : -across or None]
            if first.size:
                product = first * second
                products += product.sum(dtype=float)
                squares += np.square(first).sum(dtype=float, where=product != 0)
        return products / squares if squares else 0.0

    measured = np.array([at_lag(*lag) for lag in ((0, 1), (1, 0), (0, 2), (2, 0))]).clip(0, 0.95)
    # Neighbours share the error of their rings' mean, which would be mistaken for correlation.
    shared = min(np.prod(1 + 2 * measured[:2] + 2 * measured[2:]) / ring_cells, 0.1)
    first_x, first_y, *second = ((measured - shared) / (1 - shared)).tolist()
    x, y = (rho if rho > max(0.03, 4 / math.sqrt(len(values))) else 0.0 for rho in (first_x, first_y))
    return Speckle.measured(1.0, x, y, sum(second)) if x or y else Speckle()
