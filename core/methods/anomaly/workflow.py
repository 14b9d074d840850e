"""Detecting anomalies, file to file."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...base.vectors import VectorTable
from ...data.engine.engine import map_part
from ...data.files.staging import Staging
from ...data.raster.bands import numbered_fields
from ...data.raster.image import Image
from ...data.raster.opening import open_image
from ...shared.objects.detections import Detections, require_room, write_detections
from ...shared.objects.options import DetectionPaths
from ...shared.objects.table import object_table
from .dead_lines import without_dead_lines
from .design import design_detector, design_global_rx
from .detector import Outputs
from .ground import GroundDetector, design_ground
from .options import AnomalyOptions, Method
from .report import AnyDetector, write_reports
from .signal import Signal, read_template

_REPORTED_RATES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-6, 1e-9, 1e-12)
_NOTABLE_EXCESS = 3  # times the expected count of marked pixels
# Anomalies are too few to matter at this rate, so an excess here shows that the background is not Gaussian.
_BULK_RATE, _BULK_EXCESS = 1e-2, 1.5


@dataclass(frozen=True)
class AnomalyResult:
    count: int | None  # None: too many to count
    threshold: float
    objects: VectorTable | None


def detect_anomalies(
    source: Source, template: Source | None, paths: DetectionPaths, options: AnomalyOptions, progress: Progress
) -> AnomalyResult:
    """Detect small objects that differ from their surroundings in any combination of bands.

    The pixels under the signal's footprint are predicted from a ring around them, with a covariance estimated from the
    image, and the prediction error is tested. `options.method` chooses the test: the GLRT for unknown levels, its
    quasi-optimal form, the matched filter for known levels, global RX, or the detector for real scenes in `ground`.
    `template` is a small raster of the signal's relative levels; without it the signal is a square.

    All outputs are on the input's grid. The mask is 1 where detected, 0 elsewhere and 255 for nodata. The score has no
    unit. The levels have one band for each input band, in its units.

    References: Vasiliev and Dementiev, "Algorithms for optimal detection of signals with unknown levels in multiband
    images"; Reed and Yu (1990) for RX. See help/methods-anomalies.md.
    """
    image = open_image(source, progress)
    if options.levels and len(options.levels) != len(image.bands):
        raise NoisewiseError(
            f"LEVELS has {len(options.levels)} numbers, but {len(image.bands)} bands of “{image.name}” are used. "
            "Give one for each band, with 0 where the signal is absent."
        )
    keep_bands = bool(source.bands or options.levels or template)
    image = without_dead_lines(image, keep_bands, progress.part(0, 0))
    signal = Signal.square(options.target)
    if template:
        signal = read_template(template, len(image.bands), options.guard, progress.part(0, 0.01))
        options.require_centred(signal.side)
    with Staging(paths.files, [*image.files, *([template.path] if template else [])]) as staging:
        detector = _design(image, signal, options, paths, progress.part(0.01, 0.25))
        tiles = map_part(detector, [image], progress.part(0.25, 0.9))
        found = write_detections(tiles, image, paths, options.objects, staging, progress.part(0.9, 0.93))
        if options.method != Method.GROUND_OBJECTS:
            _compare_with_theory(found, detector.wanted, options, progress)
        names = numbered_fields("level", image.bands)
        table = None
        if paths.objects and found.objects is not None:
            table = object_table(found.objects, image.grid, names, progress.part(0.93, 0.98))
        if paths.reports:
            write_reports(paths, staging, image, options, detector, found, names, progress.part(0.98, 1))
    return AnomalyResult(found.count, detector.threshold, table)


def _design(
    image: Image, signal: Signal, options: AnomalyOptions, paths: DetectionPaths, progress: Progress
) -> AnyDetector:
    if options.levels and options.method != Method.KNOWN_LEVELS:
        progress.warn("unused_parameter", "LEVELS was ignored: it is used only by the known-level rule, METHOD=2.")
    wanted = Outputs(bool(paths.score), bool(paths.levels), paths.objects or paths.reports)
    rates = sorted({*_REPORTED_RATES, options.false_alarm}, reverse=True) if paths.reports else [_BULK_RATE]
    detector: AnyDetector
    if options.method == Method.GLOBAL_RX:
        if signal.side > 1 or options.components:
            progress.warn(
                "unused_parameter",
                "TARGET, TEMPLATE and COMPONENTS were ignored, because global RX tests single pixels in all bands. "
                "Choose another METHOD to use them.",
            )
        detector = design_global_rx(image, options, wanted, rates, progress)
    else:
        require_room(image, options.window)
        length = image.grid.describe_length
        progress.info(f"Signal {length(signal.side)}, guard {length(options.guard)}, window {length(options.window)}.")
        if options.method == Method.GROUND_OBJECTS:
            return _design_ground(image, signal, options, wanted, progress)
        detector = design_detector(image, signal, options, wanted, rates, progress)
    progress.info(
        f"For a false-alarm probability of {options.false_alarm:g}, the threshold is {detector.threshold:.6g} "
        f"({options.method.title})."
    )
    progress.info("On real ground, the rule “Objects on real ground” (METHOD=4) gives fewer false objects.")
    return detector


def _design_ground(
    image: Image, signal: Signal, options: AnomalyOptions, wanted: Outputs, progress: Progress
) -> GroundDetector:
    # The predictor's own threshold only says which pixels are checked for echoes.
    plain = replace(options, method=Method.UNKNOWN_LEVELS, false_alarm=AnomalyOptions.false_alarm)
    predictor = design_detector(image, signal, plain, wanted, (), progress.part(0, 0.7))
    detector = design_ground(image, predictor, options, progress.part(0.7, 1))
    progress.info(
        f"The threshold is {detector.threshold:.3g} standard deviations of the scene's own scores. A lower "
        "FALSE_ALARM raises it, and MAX_OBJECTS shortens the list."
    )
    return detector


def _compare_with_theory(found: Detections, wanted: Outputs, options: AnomalyOptions, progress: Progress) -> None:
    expected = found.tested * options.false_alarm
    message = f"Pixels marked: {found.marked:,}, where a Gaussian background alone would give {expected:,.1f}."
    bulk = found.exceedances[[rate for rate, _ in wanted.checks].index(_BULK_RATE)]
    if found.marked > _NOTABLE_EXCESS * expected + 10 and bulk > _BULK_EXCESS * _BULK_RATE * found.tested + 10:
        progress.warn(
            "background_not_gaussian",
            f"The background is not Gaussian, so FALSE_ALARM does not hold, and many marks may be false. {message} "
            "Rank the objects by peak score, or lower FALSE_ALARM.",
        )
        return
    progress.info(message)
