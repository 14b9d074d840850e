"""Each detector's AUC over its parameter, with and without Lee's filter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...base.progress import Progress
from ...shared.speckle.speckle import Speckle
from ..roc.roc import Roc
from .detectors import Detector, make_detector
from .elementary import ElementaryDetector, scaled_rank
from .examples import Example, TrainingExample, measure
from .options import EdgeMethod, EdgeOptions, NetworkInputs

PARAMETERS = {
    EdgeMethod.QUASI_RANGE: "RANK",
    EdgeMethod.RATIO_HARRIS: "HARRIS_K",
    EdgeMethod.DCT_COUNT: "DCT_THRESHOLD",
}
_HARRIS_KS = (0.04, 0.06, 0.07, 0.08, 0.09, 0.15, 0.25)
_DCT_THRESHOLDS = (0.5, 0.6, 0.8, 1.0, 1.35, 1.5, 2.0, 2.5, 3.0)


@dataclass(frozen=True)
class Trial:
    method: EdgeMethod
    prefilter: bool | None  # None for a network, which has no choice
    setting: float | None  # of the method's parameter, if it has one
    roc: Roc

    @property
    def parameters(self) -> dict[str, float | bool]:
        """What to give `detectedges`."""
        chosen = {
            "METHOD": int(self.method),
            "PREFILTER": self.prefilter,
            PARAMETERS.get(self.method, ""): self.setting,
        }
        return {name: value for name, value in chosen.items() if value is not None}


def _settings(window: int) -> dict[EdgeMethod, Sequence[float]]:
    return {
        EdgeMethod.QUASI_RANGE: sorted({scaled_rank(rank, window) for rank in range(18, 26)}),
        EdgeMethod.RATIO_HARRIS: _HARRIS_KS,
        EdgeMethod.DCT_COUNT: _DCT_THRESHOLDS,
    }


def tune_inputs(training: Sequence[TrainingExample], prefilter: bool, progress: Progress) -> NetworkInputs:
    """Choose the setting of each of the four-input network's detectors that maximises that detector's own AUC."""
    window, best = EdgeOptions.window, []
    for (method, settings), part in progress.each(list(_settings(window).items())):
        aucs = {}
        for setting, step in part.each(settings):
            cases = ((e, ElementaryDetector(method, speckle, prefilter, window, setting)) for e, speckle in training)
            aucs[setting] = measure(cases, step).auc
        best.append(max(settings, key=aucs.__getitem__))
    return NetworkInputs(prefilter, int(best[0]), *best[1:])


def trial_detector(
    method: EdgeMethod, prefilter: bool | None, setting: float | None, speckle: Speckle, window: int
) -> Detector:
    if prefilter is None:
        return make_detector(EdgeOptions(method), speckle)
    return ElementaryDetector(method, speckle, prefilter, window, setting or 0.0)


def run_trials(examples: Sequence[Example], speckle: Speckle, window: int, progress: Progress) -> list[Trial]:
    settings = _settings(window)
    plans = [
        (method, prefilter, setting)
        for method in EdgeMethod
        for prefilter in ((None,) if method.is_network else (False, True))
        for setting in settings.get(method, (None,))
    ]
    trials = []
    for (method, prefilter, setting), part in progress.each(plans):
        detector = trial_detector(method, prefilter, setting, speckle, window)
        trials.append(Trial(method, prefilter, setting, measure(((example, detector) for example in examples), part)))
    return trials


def best_trial(trials: Sequence[Trial], method: EdgeMethod, prefilter: bool | None = None) -> Trial:
    """The method's trial with the highest AUC; `prefilter` narrows the choice."""
    rivals = (trial for trial in trials if trial.method == method and prefilter in (None, trial.prefilter))
    return max(rivals, key=lambda trial: trial.roc.auc)


def ranked_methods(trials: Sequence[Trial]) -> list[Trial]:
    """Each method at its best, the best first."""
    return sorted((best_trial(trials, method) for method in EdgeMethod), key=lambda trial: -trial.roc.auc)


def describe(trial: Trial) -> str:
    return " ".join(f"{name}={str(value).lower()}" for name, value in trial.parameters.items())
