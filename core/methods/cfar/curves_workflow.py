"""Detection curves and CFAR losses of the rules, from their closed forms."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.progress import Progress
from ...base.summary import summary
from ...data.files.staging import Staging
from ...data.report.data import write_json
from ...data.report.page import Cell, Page, decimal
from . import theory
from .options import CfarRule, CurveOptions

_DEFLECTIONS_DB = np.linspace(-5, 35, 81)
_MOST_PANELS = 3


@dataclass(frozen=True)
class RuleCurve:
    rule: CfarRule
    ring_size: int
    constant: float
    deflection_db: float  # at which the probability of detection is the one asked for
    loss_db: float  # against a known level
    detection: np.ndarray  # at each deflection

    __repr__ = summary("ring_size", "loss_db")


def cfar_curves(
    report: str | None, json: str | None, options: CurveOptions, progress: Progress
) -> dict[CfarRule, list[RuleCurve]]:
    """Compute each CFAR rule's detection curves and CFAR loss, for a one-pixel target in exponential clutter.

    Returns a list for each rule, by rising ring size. Deflection (the signal-to-clutter ratio) and loss are in
    decibels. The closed forms are in `theory`.
    """
    with Staging([report, json]) as staging:
        sizes = sorted(set(options.ring_sizes))
        curves = {
            rule: [_curve(rule, size, options) for size, _ in part.each(sizes)]
            for rule, part in progress.part(0, 0.5).each(theory.CLOSED_FORMS)
        }
        for size in sizes:
            worst = max((curves[rule][sizes.index(size)] for rule in curves), key=lambda curve: curve.loss_db)
            progress.info(f"With {size:,} cells the {worst.rule.title} loses most: {worst.loss_db:.2f} dB.")
        if json:
            figures = {
                "false_alarm": options.false_alarm,
                "detection": options.detection,
                "deflections_db": _DEFLECTIONS_DB,
                "curves": [{**vars(curve), "rule": rule.title} for rule in curves for curve in curves[rule]],
            }
            write_json(staging.path(json), "cfar-curves", figures, progress)
        if report:
            _page(curves, sizes, options, progress).write(staging.path(report), progress)
    return curves


def _curve(rule: CfarRule, size: int, options: CurveOptions) -> RuleCurve:
    needed, known = (
        10 * np.log10(theory.threshold_deflection(each, size, options.false_alarm, options.detection))
        for each in (rule, CfarRule.FIXED_LEVEL)
    )
    constant = theory.threshold_constant(rule, size, options.false_alarm)
    detection = theory.detection_probability(rule, size, options.false_alarm, 10 ** (_DEFLECTIONS_DB / 10))
    return RuleCurve(rule, size, constant, needed, needed - known, detection)


def _page(curves: dict[CfarRule, list[RuleCurve]], sizes: list[int], options: CurveOptions, progress: Progress) -> Page:
    from ...data.report.plots import new_figure

    page = Page(
        "CFAR rules compared",
        f"A one-pixel target in exponential clutter, at a false-alarm rate of {decimal(options.false_alarm)}",
    )
    known = curves[CfarRule.FIXED_LEVEL][0]
    best = min((by_size[-1] for rule, by_size in curves.items() if rule != known.rule), key=lambda each: each.loss_db)
    page.conclude(
        f"With {best.ring_size:,} cells, the least CFAR loss is {best.loss_db:.2f} dB, by “{best.rule.title}”."
    )
    page.headline(
        [
            (
                f"Deflection that finds {100 * options.detection:g}% of targets if the clutter’s level is known",
                f"{known.deflection_db:.2f} dB",
            )
        ]
    )
    page.text(
        "Deflection is the signal-to-clutter ratio: how far the target's mean lies above the clutter's, in units of "
        "the clutter's. A rule must estimate the clutter level from its ring, and so needs a stronger target. The "
        "difference is its CFAR loss."
    )
    shown = np.unique(np.linspace(0, len(sizes) - 1, _MOST_PANELS).astype(int))
    figure, axes = new_figure(len(shown), len(shown), panel_height=3.4)
    for axis, index in zip(axes, shown, strict=True):
        for rule, by_size in curves.items():
            axis.plot(_DEFLECTIONS_DB, by_size[index].detection, label=rule.title, linewidth=1.2)
        axis.set_title(f"{sizes[index]:,} cells", fontsize=9)
        axis.set_xlabel("Deflection, dB")
    axes[0].set_ylabel("Probability of detection")
    axes[-1].legend(frameon=False, fontsize=7, loc="lower right")
    page.heading("Detection against deflection")
    page.figure(figure, "The rules draw together as the ring grows.")
    progress.update(0.8)

    adaptive = [rule for rule in curves if rule != CfarRule.FIXED_LEVEL]
    figure, (axis,) = new_figure()
    for rule in adaptive:
        axis.semilogx(sizes, [curve.loss_db for curve in curves[rule]], "o-", markersize=4, label=rule.title)
    axis.set_xticks(sizes, [str(size) for size in sizes])
    axis.minorticks_off()
    axis.set(xlabel="Cells in the ring", ylabel="Loss, dB", ylim=(0, None))
    axis.legend(frameon=False, fontsize=8.5)
    page.heading("Loss against ring size")
    page.figure(figure, f"The extra deflection needed for a probability of detection of {options.detection:g}.")
    header: list[str | Cell] = ["Rule", *(f"{size:,}" for size in sizes)]
    for name, pattern, caption in (
        ("deflection_db", ".2f", "The deflection needed, in decibels."),
        ("constant", ".5f", "The threshold constant: a pixel is detected at this many times the rule's statistic."),
    ):
        rows = [[rule.title, *(format(getattr(curve, name), pattern) for curve in curves[rule])] for rule in curves]
        page.table(header, rows, caption, over="Cells in the ring")
    return page
