"""The pages that report on tuning the detectors and on training a network."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from ...base.progress import Progress
from ...data.raster.image import Image
from ...data.report.page import Cell, Page, percent
from ..roc.chance import Chance
from ..roc.report import AUC_MEANING, ROC_NOTE, auc_label, chance_text, roc_figure
from ..roc.roc import Roc
from .options import EdgeMethod, NetworkInputs
from .tuning import PARAMETERS, Trial, best_trial, describe, ranked_methods

_AUC_MEANING = AUC_MEANING.replace("a target", "an edge")
_RATES = (0.01, 0.001)
_RATE_HEADERS = [f"Found at {rate:g}" for rate in _RATES]
_RATE_NOTE = "“Found” is the share of edge pixels detected at that false-alarm rate."
_FILTERING = ((False, "Raw"), (True, "After Lee"))
_LABELS = {"RANK": "Quasi-range rank", "HARRIS_K": "Harris constant", "DCT_THRESHOLD": "DCT threshold"}
_MEANINGS = {
    EdgeMethod.QUASI_RANGE: "The rank (RANK) picks a high value in the window; a low one is as far from the end.",
    EdgeMethod.RATIO_HARRIS: "The Harris constant (HARRIS_K) weighs straight edges, at 0.25, against corners.",
    EdgeMethod.DCT_COUNT: "The DCT threshold (DCT_THRESHOLD) is in standard deviations of the unfiltered speckle.",
}


def write_tuning_page(
    path: str, subtitle: str, image: Image, trials: Sequence[Trial], chance: Chance, progress: Progress
) -> None:
    ranked = ranked_methods(trials)
    page, best = Page("Edge detectors compared", subtitle, image), ranked[0]
    is_found = chance.is_beaten_by(best.roc.auc)
    winner = f"The best detector is “{best.method.label}”, with an AUC of {best.roc.auc:.3f}."
    page.conclude(winner if is_found else "No detector finds the reference edges better than chance.")
    page.headline(
        [
            ("Best detector", best.method.label if is_found else "None"),
            (auc_label("Highest AUC", best.roc, chance), f"{best.roc.auc:.4f}"),
            ("Edge pixels", f"{best.roc.targets:,}"),
        ],
        _AUC_MEANING,
    )
    page.text(f"{chance_text(chance)} That allows for taking the best of {len(trials)} trials.")
    if is_found:
        _compare_trials(page, trials)
    else:
        page.figure(roc_figure({trial.method.label: trial.roc for trial in ranked}), f"ROC curves. {ROC_NOTE}")
    page.write(path, progress)


def _compare_trials(page: Page, trials: Sequence[Trial]) -> None:
    ranked = ranked_methods(trials)
    page.heading("Each detector at its best")
    page.table(
        ["Detector", "AUC", *_RATE_HEADERS, "Parameters of “Detect radar edges”"],
        [[trial.method.label, *_results(trial.roc), describe(trial)] for trial in ranked],
        f"{_RATE_NOTE} The settings were chosen on these same pixels, so the AUCs are a little high.",
    )
    page.figure(
        roc_figure({trial.method.label: trial.roc for trial in ranked}), f"ROC curves at the best settings. {ROC_NOTE}"
    )

    page.heading("The effect of Lee's filter")
    rows = []
    for method in (method for method in EdgeMethod if not method.is_network):
        raw, filtered = (best_trial(trials, method, prefilter).roc.auc for prefilter, _ in _FILTERING)
        gain = Cell(f"{filtered - raw:+.3f}", shade=max(min(5 * (filtered - raw), 1), -1))
        rows.append([Cell(method.label), Cell(f"{raw:.3f}"), Cell(f"{filtered:.3f}"), gain])
    page.table(["Detector", "Raw", "After Lee", "Gain"], rows, "AUC, at the best setting for each.")

    for method, parameter in PARAMETERS.items():
        page.heading(method.label)
        rows = []
        for prefilter, name in _FILTERING:
            series = [trial for trial in trials if (trial.method, trial.prefilter) == (method, prefilter)]
            top = best_trial(trials, method, prefilter)
            cells = (Cell(f"{t.roc.auc:.3f}", shade=0.5 * (t is top), strong=t is top) for t in series)
            rows.append([Cell(name), *cells])
        page.table(
            ["AUC", *(f"{trial.setting:g}" for trial in series)], rows, _MEANINGS[method], over=_LABELS[parameter]
        )


def write_training_page(
    path: str,
    method: EdgeMethod,
    origin: str,
    image: Image | None,
    curves: Mapping[str, Roc],
    inputs: Mapping[str, NetworkInputs],
    chance: Chance,
    progress: Progress,
) -> None:
    page = Page("Edge network training", f"{method.label}, trained on {origin}", image)
    leader = max(curves, key=lambda name: curves[name].auc)
    page.conclude(f"“{leader}” has the highest AUC on held-out pixels, {curves[leader].auc:.3f}.")
    page.headline(
        [
            (auc_label(f"AUC: {name[0].lower()}{name[1:]}", roc, chance), f"{roc.auc:.4f}")
            for name, roc in curves.items()
        ],
        _AUC_MEANING,
    )
    page.text("Every figure comes from held-out pixels: whole blocks or whole scenes that were not used in training.")
    page.text(chance_text(chance))
    page.table(
        ["Detector", "AUC", *_RATE_HEADERS], [[name, *_results(roc)] for name, roc in curves.items()], _RATE_NOTE
    )
    page.figure(roc_figure(curves), f"ROC curves. {ROC_NOTE}")
    if inputs:
        page.heading("The networks' inputs")
        page.table(
            ["Network", "Lee filter (PREFILTER)", *(f"{label} ({name})" for name, label in _LABELS.items())],
            [
                [
                    name,
                    "yes" if one.prefilter else "no",
                    *(f"{v:g}" for v in (one.rank, one.harris_k, one.dct_threshold)),
                ]
                for name, one in inputs.items()
            ],
            "The model file holds the first. The published network has Lee's filter, a rank of 23 (20 before its "
            "tuning), a Harris constant of 0.04 and a DCT threshold of 0.8.",
        )
    page.write(path, progress)


def _results(roc: Roc) -> list[str]:
    return [f"{roc.auc:.4f}", *(percent(roc.detection_rate(rate)) for rate in _RATES)]
