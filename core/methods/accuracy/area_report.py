"""The part of a report that gives the area-adjusted accuracy and areas."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...data.labels.legend import Legend
from ...data.report.page import Page, percent, sentence
from ...shared.confusion.matrix import Confusion
from ...shared.confusion.sections import MOST_CONCLUDED, MappedAreas, class_cell, class_title, format_area
from .areas import AdjustedAccuracy, Estimate


def describe_estimates(legend: Legend, adjusted: AdjustedAccuracy, unit: str, most: int = MOST_CONCLUDED) -> str:
    """The largest classes, as in “Forest covers 1,240 ha (95% interval: 1,180 to 1,300)”."""
    areas, clauses = adjusted.areas, []
    for rank, index in enumerate(np.argsort(-np.nan_to_num(areas.value), kind="stable")[:most]):
        value, low, high = (format_area(max(float(each[index]), 0)) for each in (areas.value, areas.low, areas.high))
        verb, level = (" covers", "95% interval: ") if rank == 0 else ("", "")
        clauses.append(f"{class_title(legend.classes[index])}{verb} {value} {unit} ({level}{low} to {high})")
    return sentence(clauses)


def add_sample_headline(page: Page, confusion: Confusion, adjusted: AdjustedAccuracy, areas: MappedAreas) -> None:
    """Lead with the area-adjusted accuracy, since a stratified sample over-represents small classes."""
    page.headline(
        [
            ("Overall accuracy, area-adjusted", _share(adjusted.overall)),
            (f"{areas.unit.capitalize()} mapped", format_area(float(areas.amounts.sum()))),
            ("Points checked", f"{confusion.total:,}"),
        ],
        "Accuracy is the share of the map’s area that has its right class, estimated from random points. "
        "Its 95% interval follows in brackets.",
    )


def add_adjusted(
    page: Page, legend: Legend, adjusted: AdjustedAccuracy, mapped: np.ndarray, unit: str, is_random: bool
) -> None:
    page.heading("Area-adjusted estimates")
    page.text(
        "These weigh each map class by its area, and correct the mapped areas for the map’s errors (Olofsson "
        "et al., 2014). "
        + (
            "The reference is a stratified random sample, so quote the estimated areas."
            if is_random
            else "They hold only if the reference is a probability sample, such as stratified random points. For "
            "chosen polygons they are biased, and the intervals are too narrow."
        )
    )
    page.facts([("Area-adjusted overall accuracy", _share(adjusted.overall))])
    page.table(
        ["Class", f"Mapped {unit}", f"Estimated {unit}", "Margin ±", "User’s accuracy", "Producer’s accuracy"],
        [
            [
                class_cell(entry),
                format_area(mapped[i]),
                _with_interval(adjusted.areas, i, format_area),
                format_area(adjusted.areas.margin[i]),
                _share(adjusted.users, i),
                _share(adjusted.producers, i),
            ]
            for i, entry in enumerate(legend.classes)
        ],
        "Brackets give the 95% confidence interval: quote that. “Margin ±” is the area’s 1.96 standard errors, as in "
        "that paper, which is too narrow for a rare class. For a class with no error in the sample that would be 0, so "
        "it is the interval’s longer side. User’s accuracy: how much of the area mapped as the class is that class. "
        "Producer’s: how much of it the map found.",
    )


def adjusted_json(legend: Legend, adjusted: AdjustedAccuracy, unit: str) -> dict[str, Any]:
    estimates = {"area": adjusted.areas, "users_accuracy": adjusted.users, "producers_accuracy": adjusted.producers}
    return {
        "holds_for": "a probability sample",
        "area_unit": unit,
        "overall_accuracy": adjusted.overall.value,
        "overall_accuracy_margin_95": adjusted.overall.margin,
        "overall_accuracy_interval_95": [adjusted.overall.low, adjusted.overall.high],
        "unsampled_area": adjusted.unsampled_area,
        "classes": [
            {"code": entry.code, "name": entry.name}
            | {name: estimate.value[index] for name, estimate in estimates.items()}
            | {f"{name}_margin_95": estimate.margin[index] for name, estimate in estimates.items()}
            | {f"{name}_interval_95": [each.low[index], each.high[index]] for name, each in estimates.items()}
            for index, entry in enumerate(legend.classes)
        ],
    }


def _share(estimate: Estimate, index: Any = ()) -> str:
    return _with_interval(estimate, index, percent)


def _with_interval(estimate: Estimate, index: Any, show: Callable[[float], str]) -> str:
    value, low, high = (show(max(float(each[index]), 0)) for each in (estimate.value, estimate.low, estimate.high))
    return f"{value} ({low} to {high})" if low[0].isdigit() else value
