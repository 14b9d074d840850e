"""The target detector's report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ...base.progress import Progress
from ...data.files.staging import Staging
from ...data.raster.image import Image
from ...data.report.data import write_json
from ...data.report.page import Cell, Page, decimal
from ...shared.objects.detections import Detections
from ...shared.objects.options import DetectionPaths
from ...shared.objects.report import add_headline, add_objects, add_overview, detection_figures
from .detector import Detector
from .estimation import ClutterEstimate
from .fitting import Fit
from .options import CfarRule, TargetOptions


def write_reports(
    paths: DetectionPaths,
    staging: Staging,
    image: Image,
    options: TargetOptions,
    estimate: ClutterEstimate,
    detector: Detector,
    found: Detections,
    slow_path: Sequence[tuple[int, float]],
    progress: Progress,
) -> None:
    figures = {**_settings(options, estimate, detector, slow_path), **detection_figures(found, image, (), progress)}
    if paths.json:
        write_json(staging.path(paths.json), "targets", figures, progress)
    if paths.report:
        page = Page("Targets", f"“{image.name}”, by the {options.rule.label} rule", image)
        add_headline(
            page, found, options.false_alarm, ("Model of the background", _model(estimate, options) or "not modelled")
        )
        add_overview(page, found, image, progress.part(0, 0.7))
        add_objects(page, found, figures["strongest_objects"], image, progress)
        if estimate.fits:
            _add_fits(page, estimate.fits)
        progress.check()
        if slow_path:
            _add_slow_threshold(page, slow_path)

        page.write(staging.path(paths.report), progress)


def _model(estimate: ClutterEstimate, options: TargetOptions) -> str | None:
    return estimate.clutter.model.title if options.needs_model else None


def _settings(
    options: TargetOptions, estimate: ClutterEstimate, detector: Detector, slow_path: Sequence[tuple[int, float]]
) -> dict[str, Any]:
    correlation, has_ring = estimate.clutter.correlation, options.rule != CfarRule.FIXED_LEVEL
    return {
        "rule": options.rule.title,
        "false_alarm": options.false_alarm,
        "threshold": detector.threshold,
        "threshold_factor": options.threshold_factor,
        "threshold_offset": options.threshold_offset,
        "windows": asdict(options.windows),
        "ring_cells": detector.ring.size if has_ring else None,
        "independent_ring_cells": detector.constants.independent_cells,
        "scale": estimate.scale.name.lower() if estimate.scale else None,
        "clutter": {
            "model": _model(estimate, options),
            "has_offset": estimate.clutter.has_offset,
            **estimate.clutter.parameters,
            "level": estimate.level,
            "spread_floor": estimate.clutter.floor.value,
            "correlation_x": correlation.correlation_x,
            "correlation_y": correlation.correlation_y,
        },
        "fits": [
            {"model": fit.clutter.model.title, **fit.clutter.parameters, "distance": fit.distance}
            for fit in estimate.fits
        ],
        "slow_threshold": [{"rows": rows, "threshold": threshold} for rows, threshold in slow_path],
    }


def _add_fits(page: Page, fits: Sequence[Fit]) -> None:
    from ...data.report.plots import new_figure

    tail = fits[0].tail
    figure, (axis,) = new_figure()
    for index, fit in enumerate(fits):
        line, width = ("--", 1.0) if index else ("-", 2.2)
        axis.semilogy(tail.edges, tail.expected(fit.clutter), line, linewidth=width, label=fit.clutter.title)
    axis.semilogy(tail.edges, tail.shares, "o", color="#22303a", markersize=4, label="the image")
    axis.set_ylim(tail.shares[-1] / 5, 1)
    is_additive = fits[0].clutter.is_additive
    axis.set_xlabel("Standard deviations above the local mean" if is_additive else "Intensity over the local level")
    axis.set_ylabel("Share of pixels above")
    axis.legend(frameon=False, fontsize=8.5)
    page.heading("Clutter")
    page.figure(
        figure,
        "The tail of a sample of the background, without its strong targets. Points above the solid line are faint "
        "targets, or mean more false alarms than were asked for.",
    )
    page.table(
        ["Model", "Distance from the image"],
        [[Cell(fit.clutter.title, strong=fit is fits[0]), decimal(fit.distance)] for fit in fits],
        "The squared Hellinger distance runs from 0, a perfect fit, to 1. The model in bold was used: one with more "
        "parameters must be clearly closer to be chosen. Its fitted parameters are in brackets.",
    )


def _add_slow_threshold(page: Page, slow_path: Sequence[tuple[int, float]]) -> None:
    from ...data.report.plots import new_figure

    figure, (axis,) = new_figure(panel_height=2.6)
    axis.plot(*zip(*slow_path, strict=True))
    axis.set_xlabel("Row")
    axis.set_ylabel("Threshold on the score")
    page.heading("Slow threshold")
    page.figure(figure, "The false-alarm rate is the one asked for wherever the line is level.")
