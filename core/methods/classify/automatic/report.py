"""What the Automatic method chose, and why, for the log and the report."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ....base.progress import Progress
from ....data.report.page import Page, number, percent
from ....shared.supervised.options import Priors
from .learners import LEARNERS
from .pyramid import STEPS, FeatureSet
from .selection import Selection


@dataclass(frozen=True)
class SelectionReport:
    selection: Selection
    priors: Priors
    context: float

    @property
    def sentence(self) -> str:
        if not self.context:
            return "Automatic decided each pixel alone, because CONTEXT is 0."
        change = "weakened" if self.context < 1 else "added smoothing to"
        return self._choice + f" A CONTEXT of {self.context:g} then {change} that." * (self.context != 1)

    @property
    def _choice(self) -> str:
        selection = self.selection
        side = 2 * sum(STEPS[: selection.pooling_passes]) + 1
        pooling = f"smoothed within edges in a {side} × {side} window" if side > 1 else "applied no smoothing"
        if not selection.brier_scores:
            return f"Automatic weighted its learners equally and {pooling}, because no class has two separate areas."
        around = sum(weight for learner, weight in selection.weights.items() if learner.feature_set != FeatureSet.PIXEL)
        alone, best = (f"{score:.2f}" for score in selection.best_scores)
        gain = f"the surroundings lowered the error (Brier score) from {alone} to {best}"
        gain = "no learner clearly beat the best one on the pixel alone" if alone == best else gain
        also = ", and the image is noisy" * selection.is_pooled_for_noise
        also += ", but a class is narrow" * selection.is_limited_by_width
        return (
            f"Automatic gave {around:.0%} of the ensemble's weight to classifiers that use neighbouring pixels, and "
            f"{pooling}. In cross-validation, {gain}{also}."
        )

    def __call__(self, page: Page | None, progress: Progress) -> dict[str, Any]:
        selection = self.selection
        exponent = {Priors.EQUAL: 0, Priors.TRAINING_SHARES: 1}.get(self.priors, selection.prior_exponent)
        weights = selection.weights if self.context else selection.pixel_weights
        passes = selection.pooling_passes if self.context else 0
        rows = [
            (learner.title, selection.brier_scores.get(learner), weights.get(learner, 0.0))
            for learner in LEARNERS
            if learner in {**selection.brier_scores, **selection.weights}
        ]
        if page:
            page.table(
                ["Learner", "Brier score", "Share of the vote"],
                [[title, number(score, ".3f"), percent(weight)] for title, score, weight in rows],
                "The Brier score is the squared error of a learner’s probabilities on training areas that it did not "
                f"see; lower is better. The priors are the training shares to the power {exponent:g}.",
            )
        learners = [dict(zip(("name", "brier_score", "weight"), row, strict=True)) for row in rows]
        chosen = {"learners": learners, "pooling_passes": passes, "prior_exponent": exponent}
        return {"automatic": {"summary": self.sentence, **chosen}}
