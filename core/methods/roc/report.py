"""The report of a detector's evaluation, and ROC plots for other reports."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ...base.progress import Progress
from ...data.raster.image import Image
from ...data.report.page import Page, decimal, number, percent
from .chance import Chance
from .options import EvaluationOptions
from .roc import Roc

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROC_NOTE = "The dotted line is guessing. The right panel has a logarithmic axis, to show the low rates."
AUC_MEANING = "The AUC is the chance that a target pixel outscores a background pixel: 0.5 is guessing, 1 is perfect."


def evaluation_figures(roc: Roc, chance: Chance, options: EvaluationOptions) -> dict[str, Any]:
    curve = {
        "false_alarm_rate": roc.allowed,
        "detection_rate": roc.detection_rates,
        "reached_false_alarm_rate": roc.false_alarms / roc.background,
        "threshold": roc.thresholds,
    }
    return {
        "auc": roc.auc,
        "chance": chance.figures(roc.auc),
        "target_pixels": roc.targets,
        "background_pixels": roc.background,
        "tolerance": options.tolerance,
        "lower_is_target": options.lower_is_target,
        "operating_points": [
            {name: values[roc.index(rate)] for name, values in curve.items()} for rate in options.false_alarm_rates
        ],
        "roc": curve,
    }


def write_evaluation_page(
    path: str, roc: Roc, chance: Chance, options: EvaluationOptions, scores: Image, reference: str, progress: Progress
) -> None:
    page = Page("Detector evaluation", f"“{scores.name}” against “{reference}”", scores)
    verdict = "better" if chance.is_beaten_by(roc.auc) else "no better"
    page.conclude(f"The score separates targets from background {verdict} than chance, with an AUC of {roc.auc:.3f}.")
    page.headline(
        [
            (auc_label("AUC", roc, chance), f"{roc.auc:.4f}"),
            ("Target pixels", f"{roc.targets:,}"),
            ("Background pixels", f"{roc.background:,}"),
        ],
        f"{AUC_MEANING} It is exact, from every pixel, with a tie as half.",
    )
    page.text(chance_text(chance))
    page.heading("Detection at chosen false-alarm rates")
    page.table(
        ["False-alarm rate allowed", "Targets detected", "Threshold", "False alarms"],
        [
            [
                decimal(roc.allowed[index]),
                percent(roc.detection_rates[index]),
                number(roc.thresholds[index], ".6g"),
                f"{roc.false_alarms[index]:,}",
            ]
            for index in map(roc.index, options.false_alarm_rates)
        ],
        f"A pixel is detected if its score is at or {'below' if options.lower_is_target else 'above'} the threshold.",
    )
    page.heading("ROC curve")
    page.figure(
        roc_figure({"": roc}),
        f"The best detection rate that a threshold gives within each false-alarm rate. {ROC_NOTE}",
    )
    page.write(path, progress)


def auc_label(label: str, roc: Roc, chance: Chance) -> str:
    return label if chance.is_beaten_by(roc.auc) else f"{label}, no better than chance"


def chance_text(chance: Chance) -> str:
    return (
        "Scores that are unrelated to the reference, but as spatially correlated as these, get an AUC of about "
        f"{chance.mean:.3f}, and seldom over {chance.highest:.3f}."
    )


def roc_figure(curves: Mapping[str, Roc]) -> Figure:
    """Named curves, on a linear and a logarithmic axis of false alarms."""
    from ...data.report.plots import new_figure

    figure, (linear, logarithmic) = new_figure(2, 2)
    for name, roc in curves.items():
        linear.step(roc.allowed, roc.detection_rates, where="post", label=name)
        logarithmic.step(roc.allowed[1:], roc.detection_rates[1:], where="post")
    linear.plot([0, 1], [0, 1], color="#9aa7ad", linestyle=":", linewidth=1)
    logarithmic.set_xscale("log")
    logarithmic.set_xlim(min(max(1 / max(roc.background for roc in curves.values()), 1e-9), 0.01), 1)
    for axis in (linear, logarithmic):
        axis.set(xlabel="False-alarm rate", ylabel="Detection rate", ylim=(-0.02, 1.02))
    if len(curves) > 1:
        linear.legend(loc="lower right", fontsize=8, frameon=False)
    return figure
