"""The learners on offer, and training a committee of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....base.progress import Progress
from ..options import TrainingOptions
from .ensemble import Committee, Quantiser
from .examples import Examples
from .network_training import fit_network
from .pyramid import View
from .tree_training import draws_for_a_tree, grow_trees


@dataclass(frozen=True)
class Learner:
    view: View
    is_trees: bool

    @property
    def title(self) -> str:
        return f"{'Trees' if self.is_trees else 'Network'} on {self.view.value}"


LEARNERS = (
    Learner(View.PIXEL, is_trees=False),
    Learner(View.LOCAL, is_trees=False),
    Learner(View.MULTI_SCALE, is_trees=False),
    Learner(View.PIXEL, is_trees=True),
    Learner(View.MULTI_SCALE, is_trees=True),
    Learner(View.WIDE, is_trees=True),
)
Weights = Mapping[Learner, float]  # they add up to 1


def training_job(
    learner: Learner,
    examples: Examples,
    quantiser: Quantiser,
    options: TrainingOptions,
    progress: Progress,
    effort: float = 1.0,
) -> Callable[[], Committee]:
    """A job that trains the learner as a committee of one. `effort` scales the draws for each tree."""
    generator = np.random.default_rng([options.seed, LEARNERS.index(learner)])
    if not learner.is_trees:
        return lambda: Committee((fit_network(examples, learner.view, generator),))
    # Random splits need twice the depth of the best ones.
    size = options.trees, round(effort * draws_for_a_tree(examples)), 2 * options.depth
    grow = partial(grow_trees, examples, quantiser, learner.view, size, generator, progress)
    return lambda: Committee((), grow(), 1.0)


def tree_counts(weights: Weights, total: int) -> dict[Learner, int]:
    """All trees have an equal vote, so a learner's weight is its share of them. They add up to `total`."""
    own = {learner: weight for learner, weight in weights.items() if learner.is_trees}
    reached = np.rint(np.cumsum([0, *own.values()]) / (sum(own.values()) or 1) * total).astype(int)
    return dict(zip(own, np.diff(reached).tolist(), strict=True))


def assemble(trained: Mapping[Learner, Committee], weights: Weights, total_trees: int) -> Committee:
    counts = tree_counts(weights, total_trees)
    networks = (replace(each, weight=weights[own]) for own in weights for each in trained[own].networks)
    trees = (tree for own, count in counts.items() for tree in trained[own].trees[:count])
    return Committee(tuple(networks), tuple(trees), min(sum(weights[own] for own in counts), 1.0))
