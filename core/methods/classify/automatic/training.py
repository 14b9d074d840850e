"""Training the Automatic rule."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ....base.dependencies import SCIKIT_LEARN, status_of
from ....base.progress import Progress
from ....base.threads import on_threads
from ....shared.supervised.samples import Samples
from ..densities import fit_outline
from ..options import TrainingOptions
from .draws import Examples
from .grove import Grove
from .grove_training import choose_features, grow
from .network_training import fit_discriminant, fit_perceptron
from .pyramid import Pyramid
from .rule import AutomaticRule

_MOST_FOR_A_CLASS = 5000
_TREES_WEIGHT, _LINEAR_WEIGHT = 6.0, 4.3  # against the perceptron's 1
_NOISY = 0.35, 0.7  # shares of noise between which the linear vote comes in
_SHIFT = 0.2
_HALF_TRUSTED = 40  # pixels: a class with few claims less ground
_EXEMPLARS, _EXEMPLAR_VALUES = 128, 100_000


def fit_automatic(
    samples: Samples, pyramid: Pyramid, bands: np.ndarray, options: TrainingOptions, progress: Progress
) -> AutomaticRule:
    """`samples` are described by `pyramid`; `bands` are those that tell a pixel unlike every class."""
    if problem := status_of(SCIKIT_LEARN).problem:
        progress.warn(
            f"The trees were left out of the vote, because scikit-learn {problem}. The map is usually a little "
            "less accurate without them. Run “Check installation”."
        )
    with_trees = not problem
    few, generator = samples.thinned(_MOST_FOR_A_CLASS), np.random.default_rng(options.seed)
    examples = Examples.of(few.values, few.classes, pyramid.taming)
    linear = _LINEAR_WEIGHT * float(np.interp(pyramid.taming.noise_share, _NOISY, (0, 1)))
    total = 1 + linear + with_trees * _TREES_WEIGHT
    networks = [fit_discriminant(examples, 0, linear / total, generator)] if linear > 0.01 else []
    features = choose_features(examples, generator)
    jobs: list[Callable[[], Any]] = [partial(fit_perceptron, examples, _SHIFT, 1 / total, generator, progress)]
    jobs += [partial(grow, examples, features, options, number) for number in range(with_trees * options.trees)]
    perceptron, *trees = on_threads(jobs, progress)
    grove = Grove(_TREES_WEIGHT / total, features, tuple(trees)) if trees else None
    trust = samples.totals / (samples.totals + _HALF_TRUSTED)
    outline = fit_outline(samples, bands, progress.part(1, 1))
    exemplars = _exemplars(few, len(pyramid.taming.centres))
    return AutomaticRule(pyramid, (perceptron, *networks), grove, trust, outline, exemplars)


def _exemplars(samples: Samples, bands: int) -> np.ndarray:
    """The samples are in random order, so the first of each class are a fair choice. They are kept area by area."""
    count = int(np.clip(_EXEMPLAR_VALUES // (bands * len(samples.legend)), 16, _EXEMPLARS))
    members = [np.resize(np.flatnonzero(samples.classes == k), count) for k in range(len(samples.legend))]
    members = [own[np.lexsort((*samples.positions[own].T, samples.groups[own]))] for own in members]
    return samples.values[np.array(members), :bands]
