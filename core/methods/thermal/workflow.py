"""Detecting small thermal objects, file to file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...base.vectors import VectorTable
from ...data.engine.sampling import read_window
from ...data.files.staging import Staging
from ...data.geo.window import Window
from ...data.raster.writer import float_format, mask_format
from ...shared.objects.options import DOUBTFUL, choose_surest, least_confidence
from .frames import Frame, open_frames
from .masks import write_spots
from .options import ThermalOptions, ThermalPaths
from .report import write_reports
from .search import Spot, search, thermal_network
from .table import spot_table

_SMALLEST_IMAGE = 16
_SAME_PLACE = 0.6  # pixels by which noise may move a defect's centre
_FIXED_SHARE = 2 / 3  # of the frames that are valid there; clutter may hide a defect in the others


@dataclass(frozen=True)
class ThermalResult:
    count: int
    objects: VectorTable


def detect_thermal(source: Source, paths: ThermalPaths, options: ThermalOptions, progress: Progress) -> ThermalResult:
    """Detect small warm or cold objects in a thermal frame, or in each band of a stack of frames, and return points.

    A U-Net (Ronneberger et al., 2015) tells them from clutter; see help/methods-networks.md. The values may have any
    unit, and an object's contrast is in that unit.
    """
    image, frames = open_frames(source, progress.part(0, 0.05))
    grid, least = image.grid, least_confidence(0 if paths.score else options.min_confidence)
    if min(grid.window.shape) < _SMALLEST_IMAGE:
        raise NoisewiseError(
            f"“{image.name}” is {grid.width} × {grid.height} pixels, too small to show a background. It needs at least "
            f"{_SMALLEST_IMAGE} pixels each way."
        )
    with Staging(astuple(paths), image.files) as staging:
        searched, spots = [frame for frame in frames if frame.step], []
        for frame, part in progress.part(0.05, 0.88).each(searched):
            spots += search(frame, thermal_network(), options.polarity.signs, least, part)
        spots = sorted((spot for spot in spots if grid.mapped.holds(spot.y, spot.x)), key=lambda spot: -spot.confidence)
        defects: list[Spot] = []
        if len(searched) > 1 and not options.keep_fixed:
            spots, defects = _split_defects(spots, searched, options.min_confidence, progress)
        confidence = np.array([spot.confidence for spot in spots])
        chosen = [
            spots[index] for index in choose_surest(confidence, options.min_confidence, options.max_objects, progress)
        ]
        progress.info(f"Objects found: {len(chosen):,}.")
        if paths.mask:
            write_spots(staging.path(paths.mask), mask_format(), frames, chosen, progress.part(0.88, 0.92))
        if paths.score:
            write_spots(staging.path(paths.score), float_format("confidence"), frames, spots, progress.part(0.92, 0.96))
        if paths.report or paths.json:
            write_reports(paths, staging, image, frames, chosen, defects, progress.part(0.96, 1))
        return ThermalResult(len(chosen), spot_table(chosen, grid))


def _split_defects(
    spots: Sequence[Spot], frames: Sequence[Frame], min_confidence: float, progress: Progress
) -> tuple[list[Spot], list[Spot]]:
    """The objects that move, and one for each place that most frames mark and that would have been listed."""
    places = np.reshape([(spot.x, spot.y) for spot in spots], (-1, 2))
    is_seen = np.array([spot.confidence > least_confidence(min_confidence) for spot in spots], bool)
    counts = cKDTree(places[is_seen]).query_ball_point(places, _SAME_PLACE, return_length=True)
    is_fixed, defects = np.zeros(len(spots), bool), []
    for index in np.flatnonzero(counts >= max(2, len(frames) / 3)):
        if is_fixed[index]:
            continue
        pixel = Window(int(spots[index].y), int(spots[index].x), 1, 1)
        seeing = (
            frames
            if counts[index] > _FIXED_SHARE * len(frames)
            else [f for f in frames if read_window(f.image, pixel).valid.all()]
        )
        if counts[index] > _FIXED_SHARE * len(seeing):
            defects.append(spots[index])
            is_fixed |= np.hypot(*(places - places[index]).T) <= 2 * _SAME_PLACE
    if defects := [spot for spot in defects if spot.confidence >= max(min_confidence, DOUBTFUL)]:
        progress.warn(
            "fixed_objects_dropped",
            f"Objects that stay at the same pixels in most frames were dropped as defects of the sensor: "
            f"{len(defects):,}. If the camera did not move, or the bands are of one moment, they may be real; "
            "KEEP_FIXED keeps them.",
        )
    return [spot for spot, fixed in zip(spots, is_fixed, strict=True) if not fixed], defects
