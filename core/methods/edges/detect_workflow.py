"""Detecting edges in a radar image, file to file."""

from __future__ import annotations

import math
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...base.summary import summary
from ...base.vectors import VectorTable
from ...data.engine.engine import map_part
from ...data.files.staging import Staging
from ...data.raster.opening import open_image
from ...data.raster.writer import MASK_NODATA, RasterWriter, float_format, mask_format
from ...data.tiles.planes import inside
from ...data.tiles.tile import Tile
from ...shared.speckle.scale import Scale, to_intensity
from ...shared.speckle.speckle import Speckle, measure_speckle
from ...shared.speckle.thermal_noise import with_noise_restored
from .detectors import Detector, find_threshold, make_detector, to_score
from .elementary import ElementaryDetector
from .lines import Skeleton
from .networks import FourInputNetwork
from .options import EdgeOptions, NetworkInputs
from .thinning import thinned, thinning_reach
from .tuning import PARAMETERS

# An error of 2% in the speckle's strength changes the false alarms by a third, so the sample is large.
_SAMPLE_TILES = 81
_RATE_ERROR, _CLUMP_PIXELS = 0.6, 12
_SMOOTHEST_SPECKLE = 0.92  # the correlation of neighbours; its estimate stops not far above


@dataclass(frozen=True)
class EdgeResult:
    speckle: Speckle
    threshold: float
    edge_pixels: int
    valid_pixels: int
    lines: VectorTable | None = None

    __repr__ = summary("threshold", "edge_pixels", "valid_pixels", "lines")


def detect_edges(
    source: Source, output: str, score: str | None, options: EdgeOptions, progress: Progress, wants_lines: bool = False
) -> EdgeResult:
    """Detect edges in the first band of a SAR image, at a constant false-alarm rate.

    `options.method` chooses a neural network or a sliding-window statistic. Its threshold is the value that simulated
    homogeneous speckle, with the image's looks and correlation, exceeds with probability `options.false_alarm_rate`.

    The mask is 1 on an edge, 0 elsewhere and 255 for nodata. The optional score is the detector's statistic, which for
    a network is the log odds. Both are on the input's grid. With `wants_lines`, the result holds the thinned edges as
    vector lines.

    References: Naumenko, Lukin and Ponomarenko for the window statistics and the four-input network; Touzi, Lopes and
    Bousquet (1988) for the ratio of averages. See help/methods-radar.md.
    """
    image = with_noise_restored(open_image(source, progress), progress)
    grid = image.grid
    if min(grid.height, grid.width) < options.window:
        raise NoisewiseError(
            f"“{image.name}” is {grid.width} × {grid.height} pixels, smaller than the window of {options.window}. "
            "Use a larger image."
        )
    with Staging([output, score], (*image.files, *filter(None, [options.model]))) as staging, ExitStack() as stack:
        scale, speckle = measure_speckle(image, options.scale, options.looks, progress.part(0, 0.02), _SAMPLE_TILES)
        detector = make_detector(options, speckle)
        progress.info(_describe(detector, grid.describe_length(options.window)))
        pixels = grid.height * grid.width
        calibrated = 0.02 + 0.98 / (1 + pixels / 1.5e6)
        threshold = find_threshold(detector, options.false_alarm_rate, pixels, progress.part(0.02, calibrated))
        progress.info(f"Flat speckle scores above {threshold:.4g} with probability {options.false_alarm_rate:g}.")

        mask_writer, score_writer = (
            stack.enter_context(RasterWriter(staging.path(path), grid, content, progress)) if path else None
            for path, content in ((output, mask_format("edge")), (score, float_format("edge score")))
        )
        rounds = options.window + 3 if options.thin or wants_lines else 0
        operation = _DetectTile(detector, scale, threshold, rounds, options.thin, bool(score), wants_lines)
        edges = unthinned = valid = 0
        skeleton = Skeleton(grid, image.name)
        for window, (mask, scores, marked, thin) in map_part(operation, [image], progress.part(calibrated, 1)):
            if thin is not None:
                skeleton.add(window, *thin)
            edges, valid = edges + np.count_nonzero(mask == 1), valid + np.count_nonzero(mask != MASK_NODATA)
            unthinned += marked
            for writer, array in ((mask_writer, mask), (score_writer, scores)):
                if writer and array is not None:
                    writer.write(window, array)
        progress.info(f"{edges:,} pixels are edges: {edges / valid:.2%} of the valid ones.")
        if edges > (0.5 + options.false_alarm_rate) * valid:
            progress.warn(
                "mostly_edges",
                f"Most of “{image.name}” is marked: its ground varies more than its speckle does, as in a heavily "
                "averaged image. Set a lower LOOKS, or threshold OUTPUT_SCORE yourself.",
            )
        elif max(speckle.correlation_x, speckle.correlation_y) > _SMOOTHEST_SPECKLE:
            progress.warn(
                "smoother_than_speckle",
                f"“{image.name}” is smoother than the speckle that sets the threshold, as if filtered or enlarged, so "
                "FALSE_ALARM may not hold and the marks may be chance. Use the image before filtering or resampling.",
            )
        expected = options.false_alarm_rate * valid
        if unthinned <= _most_by_chance(expected, valid):
            progress.warn(
                "no_edges",
                f"“{image.name}” shows no more edges than chance: {unthinned:,} pixels pass the threshold, and flat "
                f"speckle would give about {expected:,.0f}. Take the marks for false alarms, unless they form lines.",
            )
        lines = skeleton.lines(threshold, progress) if wants_lines else None
    return EdgeResult(speckle, threshold, edges, valid, lines)


def _most_by_chance(expected: float, valid: int) -> float:
    """Return the most pixels that speckle alone may mark, allowing for error in the rate and for clustering."""
    variance = expected * (1 - expected / valid)
    return expected + _RATE_ERROR * variance + 4 * math.sqrt(_CLUMP_PIXELS * variance)


def _describe(detector: Detector, window: str) -> str:
    if isinstance(detector, FourInputNetwork) and detector.settings != NetworkInputs():
        return f"Detector: {detector.method.label}, with its model's inputs: {detector.settings}."
    if not isinstance(detector, ElementaryDetector):
        return f"Detector: {detector.method.label}."
    setting = f", with {PARAMETERS[detector.method]} {detector.setting:g}" if detector.method in PARAMETERS else ""
    filtered = ", after Lee's filter" if detector.prefilter else ""
    return f"Detector: {detector.method.label} in a window of {window}{filtered}{setting}."


@dataclass(frozen=True)
class _DetectTile:
    detector: Detector
    scale: Scale
    threshold: float
    thinning_rounds: int
    wants_thin_mask: bool
    wants_score: bool
    wants_lines: bool
    bytes_per_pixel = 72

    @property
    def halo(self) -> int:
        return self.detector.reach + thinning_reach(self.thinning_rounds)

    def __call__(self, tile: Tile) -> tuple[np.ndarray, np.ndarray | None, int, tuple[np.ndarray, ...] | None]:
        """The mask, the score, the count before thinning, and the thinned pixels' rows, columns and scores."""
        missing = ~tile.core(tile.valid)
        if missing.all():
            return np.full(missing.shape, MASK_NODATA, np.uint8), np.full(missing.shape, np.nan, np.float32), 0, None
        amplitude = to_intensity(tile.values[0], tile.valid, self.scale)
        strength = self.detector.strength(np.sqrt(amplitude, out=amplitude), tile.valid)
        wide = ((strength > self.threshold) & inside(tile.valid, self.detector.reach)).view(np.uint8)
        border = thinning_reach(self.thinning_rounds)
        mask, score, thin = inside(wide, border), None, None
        marked = int(np.count_nonzero(mask))
        if self.wants_score or self.wants_lines:
            score = to_score(self.detector, inside(strength, border))
            score[missing] = np.nan
        if self.thinning_rounds:
            narrow = thinned(wide, self.thinning_rounds)
            if self.wants_lines and score is not None:
                pixels = np.nonzero(narrow)
                thin = *pixels, score[pixels]
            mask = narrow if self.wants_thin_mask else mask
        mask[missing] = MASK_NODATA
        return mask, score if self.wants_score else None, marked, thin
