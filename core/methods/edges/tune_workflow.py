"""Comparing the edge detectors on a user's image, file to file."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Any

from ...base.progress import Progress
from ...base.sources import Features, Source
from ...base.summary import summary
from ...data.files.staging import Staging
from ...data.raster.opening import open_image
from ...data.report.data import write_json
from ...shared.speckle.speckle import measure_speckle
from ...shared.speckle.thermal_noise import with_noise_restored
from ..roc.reference import open_reference
from .examples import measure_chance, read_examples
from .options import TuningOptions
from .reports import write_tuning_page
from .tuning import Trial, describe, ranked_methods, run_trials, trial_detector


@dataclass(frozen=True)
class TuningResult:
    trials: list[Trial]
    best: list[Trial]  # of each method, the best first

    __repr__ = summary(best_auc=lambda self: [(trial.method, trial.roc.auc) for trial in self.best])


def tune_edge_detectors(
    source: Source,
    truth: Features | Source,
    report: str | None,
    json: str | None,
    options: TuningOptions,
    progress: Progress,
) -> TuningResult:
    """Rank the edge detectors and their settings by AUC against reference edges, on the first band of a SAR image.

    Each window statistic is tried over the range of its parameter, with and without Lee's filter. This is the
    comparison of Naumenko, Lukin and Ponomarenko; see help/methods-radar.md.
    """
    image = with_noise_restored(open_image(source, progress), progress)
    reference = open_reference(truth, image, progress)
    with Staging([report, json], (*image.files, *reference.files)) as staging:
        scale, speckle = measure_speckle(image, options.scale, options.looks, progress.part(0, 0.03))
        examples = read_examples(image, reference, scale, progress.part(0.03, 0.15))
        trials = run_trials(examples, speckle, options.window, progress.part(0.15, 0.95))
        best = ranked_methods(trials)
        winner = trial_detector(best[0].method, best[0].prefilter, best[0].setting, speckle, options.window)
        chance = measure_chance(((example, winner) for example in examples), len(trials), progress)
        if chance.is_beaten_by(best[0].roc.auc):
            for trial in best:
                progress.on_info(f"{trial.method.label}: AUC {trial.roc.auc:.4f} with {describe(trial)}")
        else:
            progress.warn(
                "no_better_than_chance",
                f"Every detector is no better than chance, so no setting is the best: the highest AUC of {len(trials)} "
                f"trials is {best[0].roc.auc:.3f}, and chance reaches {chance.highest:.3f}. Check that "
                f"“{reference.name}” marks the edges of “{image.name}”, or mark more of them.",
            )
        if json:
            figures = {
                "window": options.window,
                "speckle": asdict(speckle),
                "edge_pixels": best[0].roc.targets,
                "background_pixels": best[0].roc.background,
                "chance": chance.figures(best[0].roc.auc),
                "best": [_figures(trial) for trial in best],
                "trials": [_figures(trial) for trial in trials],
            }
            write_json(staging.path(json), "edge-tuning", figures, progress)
        if report:
            subtitle = f"“{image.name}” against “{reference.name}”, in a {options.window} × {options.window} window"
            write_tuning_page(staging.path(report), subtitle, image, trials, chance, progress)
    return TuningResult(trials, best)


def _figures(trial: Trial) -> dict[str, Any]:
    return {"detector": trial.method.name.lower(), "auc": trial.roc.auc, "parameters": trial.parameters}
