"""The candidate learners, and training them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....base.progress import Progress
from ..forest_training import choose_levels, flatten_tree
from ..options import TrainingOptions
from ..trees import MAX_LEAVES, Tree
from .ensemble import Ensemble, Quantiser
from .examples import Examples
from .network import fit_network
from .pyramid import FeatureSet

_FEWEST_DRAWS, _MOST_DRAWS, _DRAWS_FOR_AN_EXAMPLE = 1500, 5000, 3
_TRIED_FEATURES, _LEAF = 0.4, 2


@dataclass(frozen=True)
class Learner:
    feature_set: FeatureSet
    is_trees: bool

    @property
    def title(self) -> str:
        return f"{'Trees' if self.is_trees else 'Network'} on {self.feature_set.value}"


LEARNERS = (
    Learner(FeatureSet.PIXEL, is_trees=False),
    Learner(FeatureSet.LOCAL, is_trees=False),
    Learner(FeatureSet.MULTI_SCALE, is_trees=False),
    Learner(FeatureSet.PIXEL, is_trees=True),
    Learner(FeatureSet.MULTI_SCALE, is_trees=True),
    Learner(FeatureSet.WIDE, is_trees=True),
)
Weights = Mapping[Learner, float]  # they add up to 1


def training_job(
    learner: Learner,
    examples: Examples,
    quantiser: Quantiser,
    options: TrainingOptions,
    progress: Progress,
    effort: float = 1.0,
) -> Callable[[], Ensemble]:
    """Return a function that trains the learner as an ensemble of one. `effort` scales each tree's sample."""
    generator = np.random.default_rng([options.seed, LEARNERS.index(learner)])
    if not learner.is_trees:
        return lambda: Ensemble((fit_network(examples, learner.feature_set, generator),))
    # Random splits need twice the depth of the best ones.
    size = options.trees, round(effort * draws_for_a_tree(examples)), 2 * options.depth
    grow = partial(grow_trees, examples, quantiser, learner.feature_set, size, generator, progress)
    return lambda: Ensemble((), grow(), 1.0)


def tree_counts(weights: Weights, total: int) -> dict[Learner, int]:
    """Divide `total` trees among the tree learners in proportion to their weights."""
    own = {learner: weight for learner, weight in weights.items() if learner.is_trees}
    reached = np.rint(np.cumsum([0, *own.values()]) / (sum(own.values()) or 1) * total).astype(int)
    return dict(zip(own, np.diff(reached).tolist(), strict=True))


def assemble(trained: Mapping[Learner, Ensemble], weights: Weights, total_trees: int) -> Ensemble:
    counts = tree_counts(weights, total_trees)
    networks = (replace(each, weight=weights[own]) for own in weights for each in trained[own].networks)
    trees = (tree for own, count in counts.items() for tree in trained[own].trees[:count])
    return Ensemble(tuple(networks), tuple(trees), min(sum(weights[own] for own in counts), 1.0))


def fit_quantiser(examples: Examples) -> Quantiser:
    drawn = examples.features[examples.draw(_MOST_DRAWS, np.random.default_rng(0))[0]]
    return Quantiser(*choose_levels(drawn.T, np.ones(len(drawn))))


def draws_for_a_tree(examples: Examples) -> int:
    return int(np.clip(_DRAWS_FOR_AN_EXAMPLE * len(examples.features), _FEWEST_DRAWS, _MOST_DRAWS))


def grow_trees(
    examples: Examples,
    quantiser: Quantiser,
    feature_set: FeatureSet,
    size: tuple[int, int, int],
    generator: np.random.Generator,
    progress: Progress,
) -> tuple[Tree, ...]:
    """Grow extremely randomised trees (Geurts, Ernst and Wehenkel, 2006) with scikit-learn.

    `size` is the number of trees, the draws for each, and their greatest depth.
    """
    from sklearn.tree import ExtraTreeClassifier

    (count, draws, depth), features, trees = size, examples.pyramid.features(feature_set), []
    parts = np.array_split(examples.features, len(examples.features) // _MOST_DRAWS + 1)
    levels = np.vstack([quantiser.levels(np.ascontiguousarray(part.T))[features].T for part in parts])
    for _ in range(count):
        progress.check()
        rows, classes = examples.draw(draws, generator)
        # A repeated example is passed once, with a weight, which is faster.
        rows, first, repeats = np.unique(rows, return_index=True, return_counts=True)
        learner = ExtraTreeClassifier(
            max_depth=depth,
            max_leaf_nodes=MAX_LEAVES,
            min_weight_fraction_leaf=(_LEAF - 0.5) / draws,
            max_features=min(max(round(_TRIED_FEATURES * len(features)), 2), len(features)),
            random_state=int(generator.integers(2**31)),
        ).fit(levels[rows].astype(np.float32), classes[first], repeats.astype(float), check_input=False)
        tree = flatten_tree(learner.tree_)
        tree.splits[:, 0] = features[tree.splits[:, 0]]
        votes = np.zeros((len(tree.votes), len(examples.counts)), np.int64)
        votes[:, learner.classes_] = tree.votes
        trees.append(Tree(tree.splits, votes))
    return tuple(trees)
