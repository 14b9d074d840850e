"""Detecting change, from two images to a class map and its report."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...base.progress import Progress
from ...base.sources import Source
from ...base.summary import summary
from ...base.vectors import VectorTable
from ...data.engine.engine import write_tiles
from ...data.files.staging import Staging
from ...data.geo.grid import Grid
from ...data.labels.classmap import ClassCoding
from ...data.labels.legend import Legend, MapClass
from ...data.raster.writer import RasterWriter, float_format
from ...data.tiles.tile import Tile
from ...shared.patches.writing import write_sieved
from .detector import FALL, FITTING_REACH, RISE, UNCHANGED, Detector, fit_detector
from .direction import vegetation_bands
from .features import Features
from .options import ChangeOptions, ChangePaths
from .pair import Pair, land_window, open_pair, radar_scales, sample_pair
from .registration import MOST_SHIFT, invariance_weights, measure_shift
from .report import ChangeReport, Coverage

LEGEND = Legend(
    (MapClass(UNCHANGED, "unchanged", "#e4e8ea"), MapClass(FALL, "fall", "#d7301f"), MapClass(RISE, "rise", "#2166ac"))
)
_NOTABLE_SHIFT = 1.15  # pixels of the coarser date: one, and the error of measuring it


@dataclass(frozen=True)
class Change:
    coding: ClassCoding
    changed_area: float  # hectares, or pixels with no CRS
    threshold: float  # of the score
    shift: tuple[float, float] | None  # rows and columns, of the second date from the first
    polygons: VectorTable | None

    __repr__ = summary("changed_area", "threshold", "shift")


def detect_change(
    before: Source, after: Source, paths: ChangePaths, options: ChangeOptions, progress: Progress
) -> Change:
    """Map what changed between two optical or radar images of one place, as 0 unchanged, 1 fall and 2 rise.

    The images may be on any grids, and the result is on the finer. Optical dates are compared by robust multivariate
    alteration detection (Nielsen, 2007), and radar ones by their log-ratio. The score is in standard deviations of
    unchanged ground. See help/methods-change.md.
    """
    pair, coding = open_pair(before, after, progress.part(0, 0.02)), ClassCoding.for_legend(LEGEND)
    grid = pair.before.grid.with_dates_of(pair.after.grid)
    with Staging(paths.files(), pair.before.files + pair.after.files) as staging:
        detector, shift = _fit(pair, options, progress.part(0.02, 0.2))
        coverage, path = Coverage(pair, bool(paths.report)), staging.path(paths.class_map)
        draw = partial(_draw, pair, grid, detector, coverage, paths.score and staging.path(paths.score))
        polygons = None
        if options.min_area or paths.polygons:
            patches = write_sieved(draw, path, coding, options.min_area, progress.part(0.2, 0.9))
            names = dict(zip(LEGEND.codes, LEGEND.names, strict=True))
            polygons = patches.table(names, 1, without=UNCHANGED) if paths.polygons else None
        else:
            draw(path, progress.part(0.2, 0.9))
        report = ChangeReport.of(path, pair, detector, shift, coverage, progress.part(0.9, 0.95))
        report.log(progress)
        report.write(paths, staging, progress.part(0.95, 1))
    return Change(coding, report.changed_area, detector.threshold, shift, polygons)


def _fit(pair: Pair, options: ChangeOptions, progress: Progress) -> tuple[Detector, tuple[float, float] | None]:
    halo = Features(pair.sizes).radius + max(FITTING_REACH, MOST_SHIFT + 1)
    samples = sample_pair(pair, halo + MOST_SHIFT + 1, progress.part(0, 0.2))
    features = Features.fit(samples, pair.sizes, radar_scales(pair, samples, options, progress.part(0.2, 0.3)))
    shift = measure_shift([features.of(*sample, halo) for sample in samples], progress.part(0.3, 0.5))
    _log_shift(pair, shift, progress)
    features = replace(features, shift=shift or (0.0, 0.0))
    blurred = [features.of(*sample, halo) for sample in samples]
    weights = invariance_weights(blurred, progress.part(0.5, 0.55))
    if land := land_window(pair, [first for first, _ in blurred], weights):
        samples = sample_pair(pair, halo + MOST_SHIFT + 1, progress.part(0.55, 0.6), land)
        blurred = [features.of(*sample, halo) for sample in samples]
        weights = invariance_weights(blurred, progress.part(0.6, 0.65))
    vegetation = [] if features.scales else vegetation_bands(pair.before)
    detector = fit_detector(features, blurred, weights, vegetation, progress.part(0.65, 1))
    return replace(detector, threshold=detector.threshold / options.sensitivity), shift


def _log_shift(pair: Pair, shift: tuple[float, float] | None, progress: Progress) -> None:
    if shift is None:
        progress.warn(
            "shift_unknown",
            f"“{pair.before.name}” and “{pair.after.name}” share too little detail to measure their shift. Unless the "
            f"ground is featureless, check that they show one place, within {MOST_SHIFT} pixels.",
        )
        return
    length = float(np.hypot(*shift))
    measured = f"“{pair.after.name}” lies {length:.1f} pixels from “{pair.before.name}”, and was moved back."
    if max(map(abs, shift)) > _NOTABLE_SHIFT * max(pair.sizes):
        progress.warn(
            "dates_misregistered",
            f"{measured} So large a shift often varies over the scene, and then shows as change along edges. If the "
            "map has such lines, co-register the images first.",
        )
    else:
        progress.info(measured if length >= 0.05 else "The dates are not shifted.")


def _draw(
    pair: Pair, grid: Grid, detector: Detector, coverage: Coverage, score: str | None, path: str, progress: Progress
) -> None:
    writers = (
        RasterWriter(path, grid, ClassCoding.for_legend(LEGEND).raster_format(), progress),
        RasterWriter(score, grid, float_format("change score"), progress) if score else None,
        coverage,
    )
    write_tiles(_Mapping(detector, coverage.summariser, bool(score)), pair.images, writers, progress)


@dataclass(frozen=True)
class _Mapping:
    detector: Detector
    summarise: partial[tuple[np.ndarray, ...]]
    with_score: bool

    @property
    def halo(self) -> int:
        return self.detector.halo

    @property
    def bytes_per_pixel(self) -> int:
        return self.detector.bytes_per_pixel

    def __call__(self, before: Tile, after: Tile) -> tuple[object, ...]:
        codes, scores = self.detector(before, after)
        return codes, scores if self.with_score else None, self.summarise(before, after)
