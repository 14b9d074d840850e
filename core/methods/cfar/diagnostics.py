"""Warnings that the false-alarm rate cannot be the one asked for, or that large objects were missed.

A bright object that fills its own ring masks itself, and no threshold on the score can find it. Such objects are
sought in a low-resolution overview.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import ndimage

from ...base.progress import Progress
from ...data.engine.engine import map_tiles, plan_tiles
from ...data.geo.grid import Grid
from ...data.geo.window import Window
from ...data.raster.image import Image
from ...data.tiles.tile import Operation, Tile
from ...shared.objects.detections import Detections
from ...shared.objects.objects import Objects
from ...shared.objects.runs import bounded
from ...shared.speckle.scale import Scale
from .estimation import ClutterEstimate
from .options import TargetOptions

_JUDGED_SHARES = 1e-3, 2e-2
_CLEAR_MISFIT, _GROSS_MISFIT = 1.5, 4.0
_FEW_TARGETS = 8
_SMOOTH_CORRELATION = 0.85
_DECIBEL_LEVELS = -50, -3
Result = TypeVar("Result")

_LEAST_STEP, _MOST_CELLS = 4, 500_000
_WIDEST, _LONGEST = 112, 600  # pixels; what is larger is land or cloud
_LEAST_STDS, _LEAST_RATIO = 10, 4.0
_FOUND_SHARE = 0.25
_RING_CELLS = 6


def warn_of_misfit(
    name: str, estimate: ClutterEstimate, options: TargetOptions, found: Detections, progress: Progress
) -> None:
    """Warn if the image seems despeckled, or if the marked pixels show that the clutter model is wrong."""
    expected = found.tested * options.false_alarm
    chance = 3 * math.sqrt(expected)
    is_excess = found.marked > 2 * expected + chance + 2
    if estimate.seems_despeckled and (is_excess or not _may_be_thermal(estimate)):
        progress.warn(
            "smoother_than_speckle",
            f"“{name}” is smoother than radar speckle. If it was despeckled, detect targets in the original instead: "
            "a filter blurs targets and keeps the brightest speckle, which then gives false alarms.",
        )
    if not estimate.fits or options.slow_step or options.is_typed:
        return
    marked = f"Pixels marked: {found.marked:,}, where {expected:,.1f} false alarms were asked for."
    fit, clutter = estimate.fits[0], estimate.clutter
    judged = (fit.tail.shares >= _JUDGED_SHARES[0]) & (fit.tail.shares <= _JUDGED_SHARES[1])
    ratios = fit.tail.shares[judged] / np.maximum(fit.tail.expected(fit.clutter)[judged], 1e-12)
    heavier, lighter = ratios.max(initial=1), 1 / ratios.min(initial=1)
    # If too few false alarms are expected to count, the fit alone decides. A floor already allows for a misfit.
    is_gross = max(heavier, lighter) > _GROSS_MISFIT and expected / 2 < chance and not clutter.floor.value
    # Real targets also mark pixels, so an excess shows a misfit only with a heavy tail or many separate objects.
    are_many = found.count is None or found.count > 2 * expected + chance + _FEW_TARGETS
    is_over = is_excess and (heavier > _CLEAR_MISFIT or (are_many and lighter > _CLEAR_MISFIT))
    is_under = found.marked < expected / 2 - chance and max(heavier, lighter) > _CLEAR_MISFIT
    if not fit.is_close and (is_gross or is_over or is_under):
        what = f"The {fit.clutter.title} model does not fit" if options.model else "No clutter model fits"
        progress.warn(
            "clutter_model_misfit",
            f"{what} “{name}”, so FALSE_ALARM is only a rough guide. {marked} Leave land and cloud out with EXCLUDE, "
            "use an image that was not despeckled, or rank the objects by their peak.",
        )
    elif is_excess and clutter.correlation.correlation > _SMOOTH_CORRELATION and not clutter.floor.value:
        progress.warn(
            "few_independent_cells",
            f"“{name}” is so smooth that a ring holds few independent cells, so FALSE_ALARM is only a rough guide. "
            f"{marked} Widen GUARD and WINDOW, or use the original if it was despeckled or resampled.",
        )


def _may_be_thermal(estimate: ClutterEstimate) -> bool:
    is_decibels = _DECIBEL_LEVELS[0] < estimate.level < _DECIBEL_LEVELS[1]
    return estimate.clutter.is_gaussian and estimate.fits[0].is_close and not (estimate.scale or is_decibels)


@dataclass(frozen=True)
class _WithMeans(Generic[Result]):
    """Wrap a tile operation so that it also returns block means on a coarse grid."""

    operation: Operation[Result]
    step: int
    halo: int
    bytes_per_pixel: int

    def __call__(self, tile: Tile) -> tuple[Result, np.ndarray]:
        window, side = tile.window, min(self.step, self.halo + 1)
        top, left = (self.halo + -start % self.step for start in (window.row, window.column))

        def sums(plane: np.ndarray) -> np.ndarray:
            for start, length in ((top, window.height), (left, window.width)):
                total = plane[start : self.halo + length : self.step].astype(np.float32)
                for shift in range(1, side):
                    total += plane[start + shift : self.halo + length + shift : self.step]
                plane = total.T
            return plane

        with np.errstate(over="ignore", invalid="ignore"):
            means = sums(tile.values[0]) / np.float32(side * side)
        if not tile.valid.all():
            means[sums(tile.valid) < side * side] = np.nan
        return self.operation(tile), means


class Overview:
    """A low-resolution copy of the image, collected from the detector's tiles so that nothing is read twice."""

    def __init__(self, grid: Grid) -> None:
        self._step = max(_LEAST_STEP, math.ceil(math.sqrt(grid.height * grid.width / _MOST_CELLS)))
        self._means = np.full([-(-side // self._step) for side in grid.window.shape], np.nan, np.float32)

    def scan(
        self, operation: Operation[Result], image: Image, progress: Progress, windows: Sequence[Window] | None = None
    ) -> Iterator[tuple[Window, Result]]:
        """As `map_tiles`; by default over the mapped part."""
        scanning = _WithMeans(operation, self._step, operation.halo, operation.bytes_per_pixel)
        windows = plan_tiles(scanning, [image], within=image.grid.mapped) if windows is None else windows
        for window, (result, means) in map_tiles(scanning, [image], progress, windows):
            row, column = -(-window.row // self._step), -(-window.column // self._step)
            self._means[row : row + means.shape[0], column : column + means.shape[1]] = means
            yield window, result

    def missed(self, found: Objects, guard: int, scale: Scale | None) -> list[int]:
        """Return the size in pixels of each bright object that is larger than the guard and mostly unmarked."""
        values, bright = self._bright(scale)
        labels, count = ndimage.label(bright, np.ones((3, 3)))
        rows, _, _, columns = (found.runs.spans // self._step).T
        marked = np.bincount(labels[rows, columns], found.runs.lengths, count + 1)[1:]
        is_missed = marked < _FOUND_SHARE * self._step**2 * np.bincount(labels.ravel())[1:]
        boxes = ndimage.find_objects(labels)
        extents = {index: self._step * (max(labels[boxes[index]].shape) - 1) for index in np.flatnonzero(is_missed)}
        return [
            extent
            for index, extent in extents.items()
            if guard < extent <= _LONGEST and _stands_alone(values, labels, index + 1, boxes[index])
        ]

    def _bright(self, scale: Scale | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the overview, scaled so that clutter is additive, and a mask of its unusually bright cells."""
        values, least = np.where(np.isfinite(self._means), self._means, np.float32(np.nan)), 0.0
        if scale in (Scale.AMPLITUDE, Scale.INTENSITY):
            values = np.log(np.where(values > 0, values, np.float32(np.nan)))
            least = math.log(_LEAST_RATIO) / (2 if scale == Scale.AMPLITUDE else 1)
        elif scale == Scale.DECIBELS:
            least = 10 * math.log10(_LEAST_RATIO)
        values = bounded(values)
        steps = np.abs(np.diff(values[:: max(len(values) // 100, 1)]))
        if not np.isfinite(steps).any():
            return values, np.zeros(values.shape, bool)
        size = 2 * (_WIDEST // self._step // 2) + 3
        lowest = ndimage.minimum_filter(np.where(np.isnan(values), np.inf, values), size)
        background = ndimage.maximum_filter(np.where(np.isnan(values), -np.inf, lowest), size + 2)
        return values, values - background > max(_LEAST_STDS * float(np.nanquantile(steps, 0.52)), least)


def _stands_alone(values: np.ndarray, labels: np.ndarray, label: int, box: tuple[slice, ...]) -> bool:
    """Test whether a bright component lies wholly inside the image and far above the clutter around it.

    This rejects cloud and terrain, whose surroundings vary about as much as they stand out.
    """
    if any(part.start == 0 or part.stop == side for part, side in zip(box, labels.shape, strict=True)):
        return False
    around = tuple(slice(max(part.start - _RING_CELLS, 0), part.stop + _RING_CELLS) for part in box)
    near, distance = values[around], ndimage.distance_transform_cdt(labels[around] != label)
    ring = near[(distance > 1) & (distance <= _RING_CELLS) & ~np.isnan(near)]
    if not len(ring):
        return False
    low, middle, high = np.quantile(ring, (0.16, 0.5, 0.84))
    return bool(np.median(near[distance == 0]) - middle > _LEAST_STDS * (high - low) / 2)
