"""Growing extremely randomised trees (Geurts, Ernst and Wehenkel, 2006) with scikit-learn."""

from __future__ import annotations

import numpy as np

from ....base.progress import Progress
from ..forest_training import choose_levels, flatten_tree
from ..trees import MAX_LEAVES, Tree
from .ensemble import Quantiser
from .examples import Examples
from .pyramid import View

_FEWEST_DRAWS, _MOST_DRAWS, _DRAWS_FOR_AN_EXAMPLE = 1500, 5000, 3
_TRIED_FEATURES, _LEAF = 0.4, 2


def fit_quantiser(examples: Examples) -> Quantiser:
    drawn = examples.features[examples.draw(_MOST_DRAWS, np.random.default_rng(0))[0]]
    return Quantiser(*choose_levels(drawn.T, np.ones(len(drawn))))


def draws_for_a_tree(examples: Examples) -> int:
    return int(np.clip(_DRAWS_FOR_AN_EXAMPLE * len(examples.features), _FEWEST_DRAWS, _MOST_DRAWS))


def grow_trees(
    examples: Examples,
    quantiser: Quantiser,
    view: View,
    size: tuple[int, int, int],
    generator: np.random.Generator,
    progress: Progress,
) -> tuple[Tree, ...]:
    """`size` is the number of trees, the draws for each, and their greatest depth."""
    from sklearn.tree import ExtraTreeClassifier

    (count, draws, depth), features, trees = size, examples.pyramid.features(view), []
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
