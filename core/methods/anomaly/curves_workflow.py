"""Compare the three rules' probabilities of detection on an autoregressive field, in theory and by simulation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from ...base.progress import Progress
from ...base.summary import summary
from ...data.files.staging import Staging
from ...data.geo.window import Window
from ...data.report.data import write_json
from ...data.report.page import Page, decimal, number
from ..simulate.signals import BandField
from .features import Features, filter_bank
from .layout import Layout
from .options import CurveOptions, Method
from .rules import RuleFilters, statistic
from .signal import Signal

METHODS = (Method.KNOWN_LEVELS, Method.UNKNOWN_LEVELS, Method.QUASI_OPTIMAL)
_POINTS = 21
_TILE = 256


def anomaly_curves(report: str | None, json: str | None, options: CurveOptions, progress: Progress) -> Comparison:
    """Compare the three anomaly rules' probabilities of detection on an autoregressive field.

    The curves are given against contrast, a multiple of the signal's levels, both from theory and by simulation. This
    is the experiment of Vasiliev and Dementiev; see help/methods-anomalies.md.
    """
    with Staging([report, json]) as staging:
        comparison = compare_rules(options, progress.part(0, 0.85))
        for case in comparison.cases:
            progress.info(_conclusion(case))
        if json:
            write_json(staging.path(json), "anomaly-curves", _figures(comparison, options), progress)
        if report:
            _page(comparison, options).write(staging.path(report), progress)
    return comparison


def _listed(case: Case) -> str:
    return ", ".join(f"{level:g}" for level in case.levels)


def _conclusion(case: Case) -> str:
    if case.crossover is None:
        return f"With the levels {_listed(case)}, the known-level rule is never beaten."
    return f"With the levels {_listed(case)}, unknown levels beat known ones above a contrast of {case.crossover:.3g}."


def _figures(comparison: Comparison, options: CurveOptions) -> dict[str, Any]:
    return {
        "false_alarm": options.false_alarm,
        "assumed_levels": options.assumed,
        "trials": comparison.trials,
        "thresholds": {method.title: value for method, value in comparison.thresholds.items()},
        "cases": [
            {
                "name": case.name,
                "levels": case.levels,
                "contrasts": case.contrasts,
                "crossover": case.crossover,
                "theory": {method.title: rates for method, rates in case.theory.items()},
                "simulated": {method.title: rates for method, rates in case.simulated.items()},
            }
            for case in comparison.cases
        ],
    }


def _page(comparison: Comparison, options: CurveOptions) -> Page:
    from ...data.report.plots import SERIES_COLOURS, new_figure

    page = Page(
        "Anomaly rules compared", f"A signal of {options.target} × {options.target} pixels in {options.bands} bands"
    )
    page.facts(
        [
            ("Background", f"variance 1, smoothness {options.spatial_correlation:g} (0 is white noise, and 1 flat)"),
            ("Correlation of neighbouring bands", f"{options.band_correlation:g}"),
            ("White noise", f"σ = {options.noise:g}"),
            ("Ring", f"{options.ring_width} pixels wide"),
            ("False-alarm probability", decimal(options.false_alarm)),
        ]
    )
    figure, axes = new_figure(len(comparison.cases), len(comparison.cases))
    for axis, case in zip(axes, comparison.cases, strict=True):
        # The last two coincide for the smallest signals.
        for method, colour, line, size in zip(METHODS, SERIES_COLOURS, ("-", "-", "--"), (3.5, 5, 2.5), strict=False):
            axis.plot(case.contrasts, case.theory[method], color=colour, label=method.title, linestyle=line)
            axis.plot(case.contrasts, case.simulated[method], "o", color=colour, markersize=size)
        axis.set_title(f"Levels {case.name}: {_listed(case)}", fontsize=9)
        axis.set_xlabel("Contrast: the multiple of these levels")
    axes[0].set_ylabel("Probability of detection")
    axes[0].legend(frameon=False, fontsize=8.5)
    page.heading("Detection against contrast")
    page.text(
        "A signal’s levels are what it adds to each band. The known-level rule is told them, and the other two "
        "estimate them from the image."
    )
    page.figure(figure, f"Lines are theory; points are {comparison.trials:,} positions of a simulated field.")
    page.conclude(" ".join(map(_conclusion, comparison.cases)))
    page.heading("False alarms")
    measured = comparison.cases[0].simulated
    page.table(
        ["Rule", "Threshold", "Share of plain background marked"],
        [[m.title, number(comparison.thresholds[m]), decimal(measured[m][0])] for m in METHODS],
    )
    return page


@dataclass(frozen=True)
class Case:
    """A signal of `levels` times each contrast."""

    name: str
    levels: np.ndarray
    contrasts: np.ndarray
    theory: dict[Method, np.ndarray]
    simulated: dict[Method, np.ndarray]
    crossover: float | None  # the contrast from which unknown levels beat known ones


@dataclass(frozen=True)
class Comparison:
    thresholds: dict[Method, float]
    trials: int
    cases: tuple[Case, ...]

    __repr__ = summary("trials", crossovers=lambda self: [(case.name, case.crossover) for case in self.cases])


def compare_rules(options: CurveOptions, progress: Progress) -> Comparison:
    """First with the levels that the known-level rule assumes, then with the true ones."""
    field = BandField(options.bands, options.spatial_correlation, options.band_correlation, options.noise)
    signal = Signal.square(options.target)
    footprint = Layout.of(signal, options.target, options.target + 2 * options.ring_width, 0)
    ring = tuple(cell for box in footprint.ring for cell in box.split(1, 1))
    layout = Layout(footprint.cells, ring, footprint.ring)
    offsets = np.array([(box.row, box.column) for box in layout.boxes])
    rules = RuleFilters.of(field.covariance(offsets), signal.weights.repeat(options.bands, 1))
    assumed = np.array(options.assumed)
    thresholds = {method: rules.threshold(method, options.false_alarm) for method in METHODS}

    def detection(method: Method, levels: np.ndarray) -> float:
        return rules.detection(method, thresholds[method], levels, assumed)

    cases = []
    for name, levels in (("as assumed", assumed), ("not as assumed", np.array(options.actual))):
        # Far enough for the unknown-level rule to be all but certain.
        highest = (math.sqrt(thresholds[Method.UNKNOWN_LEVELS]) + 3.5) / np.linalg.norm(rules.root.T @ levels)
        contrasts = np.linspace(0, float(f"{highest:.2g}"), _POINTS)
        theory = {method: np.array([detection(method, c * levels) for c in contrasts]) for method in METHODS}

        def lead(contrast: float, levels: np.ndarray = levels) -> float:
            signal = contrast * levels
            return detection(Method.UNKNOWN_LEVELS, signal) - detection(Method.KNOWN_LEVELS, signal)

        fine = np.geomspace(1e-3, 1, 200) * contrasts[-1]
        ahead = np.flatnonzero([lead(contrast) > 1e-9 for contrast in fine])
        crossover = None
        if len(ahead):
            first = ahead[0]
            crossover = optimize.brentq(lambda c: lead(c) - 1e-9, fine[first - 1], fine[first]) if first else 0.0
        cases.append(Case(name, levels, contrasts, theory, {m: np.zeros(_POINTS) for m in METHODS}, crossover))
        progress.check()
    trials = _simulate(field, layout, rules, thresholds, cases, options, progress)
    return Comparison(thresholds, trials, tuple(cases))


def _simulate(
    field: BandField,
    layout: Layout,
    rules: RuleFilters,
    thresholds: dict[Method, float],
    cases: list[Case],
    options: CurveOptions,
    progress: Progress,
) -> int:
    """Fill in the cases' simulated detection rates, and return the number of trials.

    Every position of the field is a trial. The filters are linear, so their response to the signal is added to their
    output.
    """
    parts = [rules.whitened, *(rules.partners(method, np.array(options.assumed)) for method in METHODS)]
    filters, cuts = np.vstack(parts), np.cumsum([len(part) for part in parts])[:-1]
    bank = filter_bank(filters, np.zeros(filters.shape[1]))[None]
    side = math.ceil(math.sqrt(options.trials))
    for window, part in progress.each(Window(0, 0, side, side).split(_TILE // 2, _TILE)):
        values = field.draw(window.grown(layout.reach), options.seed)
        features = Features.of(values, np.ones(values.shape[1:], bool), window, layout, np.empty(0))
        outputs = features.filtered(bank).reshape(len(filters), -1)
        for case in cases:
            part.check()
            response = (filters[:, : len(rules.shapes)] @ rules.shapes @ case.levels)[:, None]
            for index, contrast in enumerate(case.contrasts):
                whitened, *partners = np.split(outputs + (contrast * response).astype(np.float32), cuts)
                for method, own in zip(METHODS, partners, strict=True):
                    found = np.count_nonzero(statistic(method, whitened, own) >= thresholds[method])
                    case.simulated[method][index] += found / side**2
    return side**2
