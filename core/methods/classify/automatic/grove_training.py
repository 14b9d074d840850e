"""Growing the trees with scikit-learn, in three kinds whose errors differ."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from ..feature_space import signed
from ..forest_training import choose_levels, flatten_tree
from ..options import TrainingOptions
from ..trees import MAX_LEAVES, Tree
from .draws import MIDDLE, Examples
from .grove import GroveFeatures
from .network_training import class_scatter
from .pyramid import BOX, PIXEL, scales_of

_MOST_AXES = 6  # of each kind
_DRAWS, _FEWEST_DRAWS, _MOST_IN_ALL = 600, 100, 12_000  # for a class, in one tree
_KINDS = "bpbr"  # in turn: best splits, those of the pixel and its 5 × 5 mean, random splits
_SHIFT, _LEAF = 0.5, 7


def choose_features(examples: Examples, generator: np.random.Generator) -> GroveFeatures:
    """The mixtures are principal components, and the directions that best separate the class means."""
    classes = len(examples.counts)
    draws = examples.draw(_draw_count(classes), 0, generator)[0]
    middle = scales_of(draws.T)[MIDDLE].T
    means, within = class_scatter(middle, classes)
    between = np.atleast_2d(np.cov(means.T, bias=True))
    principal = linalg.eigh(between + within)[1][:, ::-1][:, :_MOST_AXES]
    separating = linalg.eigh(between, within)[1][:, ::-1][:, : min(classes - 1, _MOST_AXES)]
    axes = signed(np.hstack([principal, separating]).T)
    return GroveFeatures(axes, *choose_levels(np.vstack([draws.T, axes @ middle.T]), np.ones(len(draws))))


def grow(examples: Examples, features: GroveFeatures, options: TrainingOptions, number: int) -> Tree:
    """A tree with random splits, one with the best splits, or one that sees nothing wider than 5 × 5."""
    from sklearn.tree import DecisionTreeClassifier

    generator, kind = np.random.default_rng([options.seed, number]), _KINDS[number % len(_KINDS)]
    draws, classes = examples.draw(_draw_count(len(examples.counts)), _SHIFT * (kind == "r"), generator)
    levels = features.levels(np.ascontiguousarray(draws.T))
    used = np.arange(len(levels))
    if kind == "p":
        used = used[np.isin(used // features.axes.shape[1], (PIXEL, BOX)) | (used >= draws.shape[1])]
    tree = DecisionTreeClassifier(
        splitter="random" if kind == "r" else "best",
        max_depth=options.depth * (2 if kind == "r" else 1),
        max_leaf_nodes=MAX_LEAVES,
        min_samples_leaf=_LEAF,
        max_features="sqrt",
        random_state=int(generator.integers(2**31)),
    )
    grown = flatten_tree(tree.fit(levels[used].T, classes).tree_)
    grown.splits[:, 0] = used[grown.splits[:, 0]]
    return grown


def _draw_count(classes: int) -> int:
    return int(np.clip(_MOST_IN_ALL // classes, _FEWEST_DRAWS, _DRAWS))
