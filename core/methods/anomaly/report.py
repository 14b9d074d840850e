"""The anomaly detector's report."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base.progress import Progress
from ...data.files.staging import Staging
from ...data.raster.image import Image
from ...data.report.data import write_json
from ...data.report.page import Page, decimal, number
from ...shared.objects.detections import Detections
from ...shared.objects.options import DetectionPaths
from ...shared.objects.report import add_headline, add_objects, add_overview, detection_figures
from .detector import Detector, GlobalRx
from .ground import STRICTER, GroundDetector
from .options import AnomalyOptions

AnyDetector = Detector | GlobalRx | GroundDetector

_PLOTTED = 6


def write_reports(
    paths: DetectionPaths,
    staging: Staging,
    image: Image,
    options: AnomalyOptions,
    detector: AnyDetector,
    found: Detections,
    level_names: Sequence[str],
    progress: Progress,
) -> None:
    predictor, rate = detector, options.false_alarm
    if isinstance(detector, GroundDetector):
        predictor, rate = detector.predictor, STRICTER * rate
    heterogeneity = predictor.heterogeneity if isinstance(predictor, Detector) else None
    figures = {
        "rule": options.method.title,
        "false_alarm": options.false_alarm,
        "threshold": detector.threshold,
        "bands": [band.number for band in image.bands],
        "components": len(detector.components),
        "degrees_of_freedom": detector.freedom,
        "roughness_power": heterogeneity.slope if heterogeneity else 0.0,
        "expected_pixels": found.tested * rate,
        "exceedances": [
            {"false_alarm": rate, "threshold": threshold, "expected": found.tested * rate, "observed": int(count)}
            for (rate, threshold), count in zip(detector.wanted.checks, found.exceedances, strict=True)
        ],
        **detection_figures(found, image, level_names, progress),
    }
    if paths.json:
        write_json(staging.path(paths.json), "anomalies", figures, progress)
    if paths.report:
        page = Page("Anomalies", f"“{image.name}”: {options.method.title}", image)
        add_headline(page, found, rate, ("Threshold on the score", number(detector.threshold)))
        add_overview(page, found, image, progress.part(0, 0.7))
        add_objects(page, found, figures["strongest_objects"], image, progress)
        if found.objects:
            _add_levels(page, figures["strongest_objects"][:_PLOTTED], level_names, figures["bands"])
        progress.check()
        if figures["exceedances"]:
            _add_exceedances(page, figures["exceedances"])

        page.write(staging.path(paths.report), progress)


def _add_levels(page: Page, listed: list[dict[str, Any]], level_names: Sequence[str], bands: list[int]) -> None:
    from ...data.report.plots import new_figure

    figure, (axis,) = new_figure(panel_height=3)
    order = np.argsort(bands)
    for item in listed:
        levels = [item[level_names[index]] for index in order]
        axis.plot(np.sort(bands), levels, marker="o" if len(bands) < 30 else "", label=f"object {item['id']}")
    axis.axhline(0, color="#22303a", linewidth=0.8)
    axis.locator_params(axis="x", integer=True)
    axis.set(xlabel="Band", ylabel="Level, in the image's units")
    axis.legend(frameon=False, fontsize=8.5, loc="center left", bbox_to_anchor=(1, 0.5))
    page.figure(figure, "What each object adds to the predicted background, at its peak.")


def _add_exceedances(page: Page, exceedances: list[dict[str, Any]]) -> None:
    page.heading("Observed against expected")
    page.table(
        ["False-alarm probability", "Threshold", "Pixels expected", "Pixels observed", "Observed ÷ expected"],
        [
            [
                decimal(row["false_alarm"]),
                number(row["threshold"]),
                number(row["expected"], ",.1f") if row["expected"] >= 1 else decimal(row["expected"]),
                f"{row['observed']:,}",
                number(row["observed"] / row["expected"], ",.1f"),
            ]
            for row in exceedances
        ],
        "The expected counts hold for a Gaussian background with no signal. Signals and the rare pixels of real "
        "ground both raise the observed ones; choose the false-alarm probability by how many you can inspect.",
    )
