"""Choosing the learners' weights and the priors by cross-validation, and the smoothing by thresholds on its scores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....base.progress import Progress
from ....base.threads import on_threads
from ....shared.supervised.folds import Fold
from ....shared.supervised.samples import Samples
from ....shared.supervised.validation import HeldOut
from ..options import TrainingOptions
from .ensemble import Quantiser
from .examples import Examples
from .learners import Learner, Weights, training_job
from .pyramid import STEPS, FeatureSet, Pyramid
from .scoring import MOST_PASSES

_TRIAL_TREES, _TRIAL_EFFORT = 8, 0.5
_BRIER_FLOOR = 0.02  # so that learners which are all nearly perfect share the vote
_LEAST_WEIGHT = 0.04  # a learner with less would cost time and change little
# Each threshold reached adds a smoothing pass. The first set is for the fall in Brier score that spatial features
# bring, and the second for the noise's share of the image's variance. The fall is absolute, because a relative one
# would smooth a map that is already nearly right.
_CONTEXT_GAINS, _NOISE_SHARES = (0.005, 0.02, 0.1), (0.1, 0.2, 0.35)
# A class is narrow if at most this share of its labelled neighbours are of the same class. For a line it is a half.
_NARROW, _FEWEST_PAIRS = 0.55, 30
_PRIOR_EXPONENTS = (0.3, 0.5, 0.7)


@dataclass(frozen=True)
class Selection:
    weights: Weights
    pixel_weights: Weights  # for a CONTEXT of 0
    pooling_passes: int
    prior_exponent: float  # priors are the training shares to this power
    brier_scores: dict[Learner, float]  # on held-out areas; empty if no area could be held out

    @property
    def best_scores(self) -> tuple[float, float]:
        """The lowest Brier score of a learner that sees the pixel alone, and that of any learner."""
        return _best_scores(self.brier_scores)

    @property
    def is_limited_by_width(self) -> bool:
        """Whether a narrow class prevented more smoothing."""
        return self.pooling_passes < _passes_for_context(self.brier_scores)

    @property
    def is_pooled_for_noise(self) -> bool:
        return self.pooling_passes > _passes_for_context(self.brier_scores)


def select_model(
    samples: Samples, folds: Sequence[Fold], by_learner: dict[Learner, np.ndarray], noise_share: float
) -> tuple[Selection, list[HeldOut]]:
    """Choose the hyperparameters from each learner's `held_out_votes`.

    Also return the held-out predictions of the per-pixel ensemble and of the full one, if there are any folds.
    """
    learners, for_noise = list(by_learner), int(np.digitize(noise_share, _NOISE_SHARES))
    if not folds:
        alike = dict.fromkeys(learners, 0.0)
        return Selection(_weights(alike), _weights(_of_pixels(alike)), max(for_noise, 1), _PRIOR_EXPONENTS[0], {}), []
    tested = np.any([fold.held for fold in folds], axis=0)
    votes = np.array(list(by_learner.values()))[..., tested]
    classes, shares = samples.classes[tested], np.sqrt(samples.totals) / np.sqrt(samples.totals).sum()
    as_drawn, truth = (shares / samples.counts())[classes], np.arange(len(shares))[:, None] == classes
    briers = np.average(((votes - truth) ** 2).sum(axis=1), axis=1, weights=as_drawn)
    scores = dict(zip(learners, briers.tolist(), strict=True))
    weights, pixel_weights = _weights(scores), _weights(_of_pixels(scores))
    alone, ensemble = (
        np.tensordot([own.get(each, 0) for each in learners], votes, 1) for own in (pixel_weights, weights)
    )
    exponent = _prior_exponent(ensemble, samples, tested)
    passes = max(min(_passes_for_context(scores), _passes_within_classes(samples)), for_noise)
    mapped = np.zeros((2, len(tested)), np.intp)
    mapped[:, tested] = [_decide(each, samples.totals, exponent) for each in (alone, ensemble)]
    predictions = [HeldOut(samples, own, tested) for own in mapped]
    return Selection(weights, pixel_weights, passes, exponent, scores), predictions


def held_out_votes(
    samples: Samples,
    folds: Sequence[Fold],
    learners: Sequence[Learner],
    pyramid: Pyramid,
    quantiser: Quantiser,
    options: TrainingOptions,
    progress: Progress,
) -> dict[Learner, np.ndarray]:
    """Cross-validate a quick version of each learner, and return its (classes, samples) probabilities."""
    quick, jobs = replace(options, trees=_TRIAL_TREES), []
    for fold in folds:
        examples = Examples.of(pyramid, samples.values[fold.training], samples.classes[fold.training], samples.totals)
        jobs += [training_job(learner, examples, quantiser, quick, progress, _TRIAL_EFFORT) for learner in learners]
    trained = iter(on_threads(jobs, progress))
    votes = np.zeros((len(learners), len(samples.legend), len(samples.classes)), np.float32)
    for fold in folds:
        planes = np.ascontiguousarray(samples.values[fold.held, -pyramid.size :].T)
        own = np.empty((len(samples.legend), planes.shape[1]), np.float32)
        for row in votes:
            next(trained).vote(planes, quantiser, own)
            row[:, fold.held] = own
    return dict(zip(learners, votes, strict=True))


def _of_pixels(scores: dict[Learner, float]) -> dict[Learner, float]:
    return {learner: score for learner, score in scores.items() if learner.feature_set == FeatureSet.PIXEL}


def _best_scores(scores: dict[Learner, float]) -> tuple[float, float]:
    return min(_of_pixels(scores).values()), min(scores.values())


def _passes_for_context(scores: dict[Learner, float]) -> int:
    alone, best = _best_scores(scores)
    return int(np.digitize(alone - best, _CONTEXT_GAINS))


def _passes_within_classes(samples: Samples) -> int:
    """Return the most smoothing passes whose step is no wider than any class, judged by the labels."""
    keys, count = samples.positions @ (2**31, 1), len(samples.legend)
    order, weights = np.argsort(keys), samples.weights()
    for passes, step in enumerate(STEPS[:MOST_PASSES]):
        wanted = keys + step * np.array([[1], [-1], [2**31], [-(2**31)]])
        found = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
        own, others = samples.classes[np.nonzero(keys[found] == wanted)[1]], found[keys[found] == wanted]
        balance = np.bincount(own, ((samples.classes[others] == own) - _NARROW) * weights[others], count)
        if ((balance < 0) & (np.bincount(own, minlength=count) >= _FEWEST_PAIRS)).any():
            return passes
    return MOST_PASSES


def _weights(scores: dict[Learner, float]) -> Weights:
    merits = {learner: (score + _BRIER_FLOOR) ** -2 for learner, score in scores.items()}
    merits = {learner: merit for learner, merit in merits.items() if merit >= _LEAST_WEIGHT * sum(merits.values())}
    return {learner: merit / sum(merits.values()) for learner, merit in merits.items()}


def _decide(votes: np.ndarray, sizes: np.ndarray, exponent: float) -> np.ndarray:
    """Classify with priors of size^exponent. The votes already hold priors of size^0.5."""
    return (votes * sizes[:, None] ** (exponent - 0.5)).argmax(axis=0)


def _prior_exponent(votes: np.ndarray, samples: Samples, tested: np.ndarray) -> float:
    """Choose the lowest exponent, which favours rare classes, by the one-standard-error rule over areas."""
    areas, weights = np.unique(samples.groups[tested], return_inverse=True)[1], samples.weights()[tested]
    hits = (_decide(votes, samples.totals, exponent) == samples.classes[tested] for exponent in _PRIOR_EXPONENTS)
    right = np.array([np.bincount(areas, weights * is_right) for is_right in hits])
    losses = right[right.sum(axis=1).argmax()] - right
    errors = losses.std(axis=1) * np.sqrt(losses.shape[1])
    return _PRIOR_EXPONENTS[int(np.argmax(losses.sum(axis=1) <= errors))]
