"""Detecting targets, file to file."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...base.progress import Progress
from ...base.sources import Source
from ...base.vectors import VectorTable
from ...data.engine.engine import plan_tiles
from ...data.files.staging import Staging
from ...data.geo.window import Window
from ...data.raster.image import Image
from ...data.raster.opening import open_image
from ...data.tiles.tile import Tile
from ...shared.objects.detections import DetectedTile, Detections, require_room, write_detections
from ...shared.objects.options import DetectionPaths
from ...shared.objects.runs import Runs
from ...shared.objects.table import object_table
from . import kernels
from .detector import Detector
from .diagnostics import Overview, warn_of_misfit
from .estimation import ClutterEstimate, estimate_clutter
from .options import CfarRule, Model, TargetOptions
from .report import write_reports

_WIDEN = "Widen GUARD and WINDOW, or use detectships for radar or detectthermal for thermal frames."


@dataclass(frozen=True)
class TargetResult:
    count: int | None  # None: too many to count
    threshold: float
    objects: VectorTable | None


def detect_targets(source: Source, paths: DetectionPaths, options: TargetOptions, progress: Progress) -> TargetResult:
    """Detect bright targets in one band at a constant false-alarm rate (CFAR).

    The mean of each target window is compared with the background level in a ring of reference cells around it.
    `options.rule` chooses CA-CFAR, OS-CFAR, GO-CFAR, a censored mean or a fixed level. The threshold follows from
    `options.false_alarm`, the probability for one pixel, and from a clutter model fitted to the image. Window sizes are
    in pixels.

    The mask is 1 where detected, 0 elsewhere and 255 for nodata. The score is a ratio of intensities for radar, and is
    in standard deviations for Gaussian clutter. Both are on the input's grid.

    Reference: Antsev, Volkov, Makarenko, Rogachev and Turetsky, "Digital methods of detecting objects in thermal images
    of the sea surface". See help/methods-targets.md.
    """
    image = open_image(source, progress)
    if options.rule != CfarRule.FIXED_LEVEL:
        require_room(image, options.windows.window)
    with Staging(paths.files, image.files) as staging:
        estimate = _estimate(image, options, progress.part(0, 0.12))
        every_score = bool(paths.score or options.slow_step)
        detector = Detector.design(estimate, options, every_score, progress.part(0.12, 0.17))
        _describe(detector, estimate, options, image, progress)
        slow = _SlowThreshold(detector, options) if options.slow_step else None
        scanning = progress.part(0.17, 0.9)
        overview = Overview(image.grid)
        tiles = slow.tiles(image, overview, scanning) if slow else overview.scan(detector, image, scanning)
        found = write_detections(tiles, image, paths, options.objects, staging, progress.part(0.9, 0.93))
        if slow:
            progress.info(f"The slow threshold went from {slow.path[0][1]:.4g} to {slow.path[-1][1]:.4g}.")
        warn_of_misfit(image.name, estimate, options, found, progress)
        _check_guard(found, overview, estimate, options, progress)
        table = None
        if paths.objects and found.objects is not None:
            table = object_table(found.objects, image.grid, (), progress.part(0.93, 0.98))
        if paths.reports:
            slow_path = slow.path if slow else []
            write_reports(paths, staging, image, options, estimate, detector, found, slow_path, progress.part(0.98, 1))
    return TargetResult(found.count, detector.threshold, table)


def _estimate(image: Image, options: TargetOptions, progress: Progress) -> ClutterEstimate:
    if options.slow_start is not None and not options.slow_step:
        progress.warn("unused_parameter", "SLOW_START was ignored: it is used only with a SLOW_STEP. Set one.")
    if options.needs_model:
        return estimate_clutter(image, options, progress)
    # Taken as Gaussian, values stay as they are stored unless SCALE is set.
    estimate = estimate_clutter(image, replace(options, model=Model.GAUSSIAN), progress.quiet())
    return replace(estimate, fits=(), seems_despeckled=False)


class _SlowThreshold:
    """A threshold that adapts by feedback, pixel by pixel in raster order. It therefore reads full-width strips."""

    def __init__(self, detector: Detector, options: TargetOptions) -> None:
        self._operation, self._options = _ScoreTile(detector, detector.halo, detector.bytes_per_pixel), options
        start = detector.threshold if options.slow_start is None else options.slow_start
        self._state = np.array([start, 0.0])
        self.path = [(0, start)]  # the threshold before some of the rows

    def tiles(self, image: Image, overview: Overview, progress: Progress) -> Iterator[tuple[Window, DetectedTile]]:
        strips = plan_tiles(self._operation, [image], full_width=True, within=image.grid.mapped)
        step, rate, every = float(self._options.slow_step), self._options.false_alarm, image.grid.height // 256 + 1
        for window, score in overview.scan(self._operation, image, progress, strips):
            mask = np.empty(window.shape, np.uint8)
            for index, done in enumerate(range(window.row + 1, window.bottom + 1)):
                mask[index] = kernels.slow_threshold(score[index], self._state, step, rate)
                if done % every == 0 or done == image.grid.mapped.bottom:
                    self.path.append((done, float(self._state[0])))
            yield window, DetectedTile(mask, Runs.of(window, mask, score), score)


@dataclass(frozen=True)
class _ScoreTile:
    detector: Detector
    halo: int
    bytes_per_pixel: int

    def __call__(self, tile: Tile) -> np.ndarray:
        return self.detector.score(tile)


def _describe(
    detector: Detector, estimate: ClutterEstimate, options: TargetOptions, image: Image, progress: Progress
) -> None:
    windows, length = options.windows, image.grid.describe_length
    if options.rule == CfarRule.FIXED_LEVEL:
        progress.info(f"Target {length(windows.target)}, against one level of {estimate.level:.4g} for all pixels.")
    else:
        independent = detector.constants.independent_cells
        worth = f" The ring's {detector.ring.size:,} cells are worth {independent:,.0f} independent."
        progress.info(
            f"Target {length(windows.target)}, guard {length(windows.guard)}, window {length(windows.window)}."
            + worth * (not options.is_typed)
        )
    if options.rule == CfarRule.GREATER_OF_HALVES:
        progress.info(f"The ring's halves are {estimate.split.name.lower().replace('_', ' ')}. HALVES sets the others.")
    if options.is_typed:
        factor, offset = detector.factor, detector.offset
        factor = factor if factor is not None else 1 if detector.additive else math.exp(detector.constants.whole)
        in_stds = offset is None and detector.additive
        bound = f"{detector.threshold:.6g} standard deviations" if in_stds else f"{offset or 0:.6g}"
        progress.info(
            f"A pixel is detected where y − {factor:.6g}·v ≥ {bound}, with v the {options.rule.title}, in "
            f"{'intensity' if estimate.scale else 'the stored values'}. With a typed constant, false alarms need not "
            "be as FALSE_ALARM asks."
        )
        return
    form = "standard deviations above" if detector.additive else "times"
    progress.info(
        f"For a false-alarm probability of {options.false_alarm:g}, the threshold is {detector.threshold:.6g} {form} "
        f"the {options.rule.title}."
    )


def _check_guard(
    found: Detections, overview: Overview, estimate: ClutterEstimate, options: TargetOptions, progress: Progress
) -> None:
    if found.objects is None or options.rule == CfarRule.FIXED_LEVEL:
        return
    guard, remedy = options.windows.guard, _WIDEN
    extents = found.objects.extents() if found.objects else np.zeros(0)
    if outgrown := int((extents > guard).sum()):
        progress.warn(
            "objects_exceed_guard",
            f"Objects larger than the guard of {guard} pixels: {outgrown:,}, up to {extents.max():,} pixels across. "
            f"They raise their own background, so parts of them may be missed. {remedy}",
        )
    if missed := overview.missed(found.objects, guard, estimate.scale):
        progress.warn(
            "large_objects_missed",
            f"Bright objects that are too large for the guard of {guard} pixels, and were mostly or wholly missed: "
            f"{len(missed):,}, up to about {max(missed):,} pixels across. {remedy}",
        )
