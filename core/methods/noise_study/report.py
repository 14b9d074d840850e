"""The noise study's report."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...data.raster.image import Image
from ...data.report.page import Cell, Page, number, percent
from ...data.report.plots import new_figure
from ...shared.confusion.sections import class_cell
from .study import METHODS, Study

# Each filter is shown after its last pass, so that the plot stays legible.
_SHOWN = [index for index, method in enumerate(METHODS) if method.passes in (0, 3)]


def study_page(study: Study, image: Image) -> Page:
    page = Page("Noise study", f"“{study.image_name}”, checked on {study.checked_on}", image)
    accuracies, best, worst = study.accuracies, METHODS.index(study.recommended), study.levels[-1].sigma
    page.headline(
        [
            ("Per pixel, no added noise", percent(accuracies[0, 0])),
            (f"Per pixel, noise of σ = {worst:g}", percent(accuracies[-1, 0])),
            (f"Recommended method, noise of σ = {worst:g}", percent(accuracies[-1, best])),
        ],
        "Each figure is the share of checked pixels that were given their right class. “Per pixel” classifies each "
        "one alone. σ is the standard deviation of the added noise, in the image’s units.",
    )
    basis = f"For “{study.forecast.image_name}”" if study.forecast else "Over these noise levels"
    page.conclude(f"{basis} the best method is: {study.recommended.title}. Use {study.recommended.recipe}.")
    if study.caution:
        page.text(study.caution)
    page.heading("Accuracy against noise")
    page.text(
        "A Johnson SB rule was trained on the image as it is, and then classified copies with white noise added to "
        "every band. Training areas are compact, so they reward smoothing: a filter that wins here may still "
        "erase roads and streams."
    )
    _add_plot(page, study)
    header = [f"{level.sigma:g}" for level in study.levels]
    rows: list[list[str | Cell]] = [
        ["Noise as MSE", *(number(level.mse) for level in study.levels)],
        ["Noise as PSNR, dB", *(number(level.psnr, ".1f") for level in study.levels)],
    ]
    for method, column in zip(METHODS, accuracies.T, strict=True):
        cells = (Cell(percent(a), strong=a == top) for a, top in zip(column, accuracies.max(axis=1), strict=True))
        rows.append([method.title, *cells])
    page.table(["", *header], rows, "Overall accuracy. The best at each level is bold.", over="Added noise, σ")
    _add_error_models(page, study)
    page.heading("Accuracy of each class")
    for index in _SHOWN:
        rates = np.array([level.confusions[index].producers_accuracy for level in study.levels])
        classes = study.levels[0].confusions[index].legend.classes
        by_class: list[list[str | Cell]] = [
            [class_cell(entry), *map(percent, column)] for entry, column in zip(classes, rates.T, strict=True)
        ]
        page.table([METHODS[index].title, *header], by_class, over="Share of the class found, at σ")
    return page


def study_json(study: Study) -> dict[str, Any]:
    forecast, methods = study.forecast, []
    for index, method in enumerate(METHODS):
        confusions = [level.confusions[index] for level in study.levels]
        model = study.laws[index] if study.laws else None
        methods.append(
            {
                "method": method.key,
                "title": method.title,
                "overall_accuracy": study.accuracies[:, index],
                "class_accuracy": [confusion.producers_accuracy for confusion in confusions],
                "error_law": {"b1": model.b1, **vars(model)} if model else None,
                "forecast_accuracy": forecast.accuracies[index] if forecast else None,
            }
        )
    return {
        "image": study.image_name,
        "classes": study.levels[0].confusions[0].legend.names,
        "own_sigmas": study.own_sigmas,
        "sigmas": [level.sigma for level in study.levels],
        "mse": [level.mse for level in study.levels],
        "psnr": [level.psnr for level in study.levels],
        "methods": methods,
        "forecast": {name: value for name, value in vars(forecast).items() if name != "accuracies"}
        if forecast
        else None,
        "recommended": study.recommended.key,
        "lost_classes": [{"name": name, "sigma": sigma, "found": share} for name, sigma, share in study.lost_classes],
    }


def _add_plot(page: Page, study: Study) -> None:
    figure, (axis,) = new_figure(panel_height=4.0)
    sigmas = [level.sigma for level in study.levels]
    curve = np.linspace(0, sigmas[-1], 100)
    for index in _SHOWN:
        style = "o" if study.laws else "o-"
        (points,) = axis.plot(
            sigmas, 100 * study.accuracies[:, index], style, markersize=4.5, label=METHODS[index].title
        )
        if study.laws:
            axis.plot(curve, 100 * study.laws[index].accuracy(curve), color=points.get_color(), linewidth=1.2)
    if study.forecast:
        axis.axvline(study.forecast.added_sigma, color="#5b6770", linestyle=":", label="Image to forecast")
    axis.set(xlabel="Added noise, σ", ylabel="Overall accuracy, %")
    axis.legend(fontsize=8.5, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    page.figure(
        figure, "Points are measured; lines are the fitted error model." if study.laws else "Measured accuracy."
    )


def _add_error_models(page: Page, study: Study) -> None:
    if not study.laws:
        return
    forecast = study.forecast
    page.heading("Error model" + " and forecast" * bool(forecast))
    page.text(
        "The share of wrong pixels is fitted as b₁ · error(0) · ln(σ² + b₂) + b₃, where error(0) is that share with no "
        "added noise. b₁ is how fast it grows, b₂ the noise variance at which it starts to, and b₃ an offset. They "
        "hold only for this scene."
    )
    if forecast:
        page.text(
            f"“{forecast.image_name}” has noise of σ = {forecast.added_sigma:.3g} beyond this image’s. The forecast "
            "assumes that its classes look the same and that only the noise differs."
        )
    rows: list[list[str | Cell]] = []
    for index, (method, model) in enumerate(zip(METHODS, study.laws, strict=True)):
        misfit = np.abs(model.accuracy(np.array([level.sigma for level in study.levels])) - study.accuracies[:, index])
        rows.append(
            [
                method.title,
                *(number(b, ",.0f" if abs(b or 0) >= 999.5 else ".3g") for b in (model.b1, model.b2, model.b3)),
                percent(misfit.max()),
            ]
        )
        if forecast:
            rows[-1].append(Cell(percent(forecast.accuracies[index]), strong=method is study.recommended))
    page.table(
        ["Method", "Growth, b₁", "Onset, b₂", "Offset, b₃", "Largest misfit", *["Forecast accuracy"] * bool(forecast)],
        rows,
        "The misfit is between the model and the measured accuracy. "
        "b₁ is undefined for a method that makes no error without added noise.",
    )
