"""Growing a random forest with scikit-learn's trees."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ...base.progress import Progress
from ...base.threads import on_threads
from ...shared.supervised.samples import Samples
from .feature_space import signed
from .forest import ForestFeatures, ForestRule
from .forest_kernels import FULL_VOTE, quantise
from .options import TrainingOptions
from .trees import MAX_LEAVES, Tree

_COMPONENTS = 6
_FEWEST_DRAWS, _MOST_DRAWS = 400, 1000  # for a class, in one tree
_GAIN_JITTER = 0.03
_MOST_MOVE = 0.4
_JUDGED_FOR_A_CLASS = 200


def fit_forest(
    samples: Samples, image_bands: int, bands: np.ndarray, options: TrainingOptions, progress: Progress
) -> ForestRule:
    """`samples` are described by `Neighbourhoods`; `bands` are those to use."""
    values, means = (np.ascontiguousarray(samples.values[:, offset + bands].T) for offset in (0, image_bands))
    members = [np.flatnonzero(samples.classes == k) for k in range(len(samples.legend))]
    weights = 1 / samples.counts()[samples.classes]
    features = _choose_features(bands, values, means, weights, members)
    grow = partial(_grow, features, values, means, _gain_jitters(values, weights), members, options)
    return ForestRule(features, tuple(on_threads([partial(grow, number) for number in range(options.trees)], progress)))


def choose_levels(planes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centres and spreads by which to quantise (features, pixels)."""
    centres = np.average(planes, axis=1, weights=weights)
    return centres, np.maximum(2 * np.average(np.abs(planes - centres[:, None]), axis=1, weights=weights), 1e-20)


def gain_damping(moves: np.ndarray | float) -> np.ndarray:
    """The share to keep of a random gain that would move values by so many of their spreads.

    Values that vary little for their size, such as kelvins or heights, are no brightness.
    """
    return (_MOST_MOVE / np.maximum(moves, _MOST_MOVE)) ** 2


def _gain_jitters(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    centres, spreads = choose_levels(values, weights)
    return (_GAIN_JITTER * gain_damping(_GAIN_JITTER * np.abs(centres) / spreads)).astype(np.float32)


def _choose_features(
    bands: np.ndarray, values: np.ndarray, means: np.ndarray, weights: np.ndarray, members: list[np.ndarray]
) -> ForestFeatures:
    """Trees split along one feature at a time, so the components let them cut across correlated bands."""
    covariance = np.atleast_2d(np.cov(means, aweights=weights, bias=True))
    scale = np.sqrt(covariance.diagonal()) + 1e-30
    axes = np.linalg.eigh(covariance / np.outer(scale, scale))[1][:, ::-1][:, :_COMPONENTS].T
    components = signed(axes) / scale
    planes = np.vstack([values, means, components @ means])
    few = np.concatenate(
        [pixels[np.linspace(0, len(pixels) - 1, _JUDGED_FOR_A_CLASS, dtype=int)] for pixels in members]
    )
    judged = np.ascontiguousarray(planes[:, few], np.float32)
    return ForestFeatures(bands, components, *_with_room_for_dark_classes(judged, *choose_levels(planes, weights)))


def _with_room_for_dark_classes(
    planes: np.ndarray, centres: np.ndarray, spreads: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Narrower levels about the median where they gain over a bit: in radar, one class may far outshine the rest."""
    medians, widest, to_beat = np.median(planes, axis=1), spreads, _bits(planes, centres, spreads) + 1
    for narrower in (np.maximum(widest / 4**step, 1e-20) for step in range(1, 8)):
        is_better = (bits := _bits(planes, medians, narrower)) > to_beat
        centres, spreads = np.where(is_better, medians, centres), np.where(is_better, narrower, spreads)
        to_beat = np.maximum(to_beat, bits)
    return centres, spreads


def _bits(planes: np.ndarray, centres: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """The entropy of each feature's levels."""
    levels = np.empty(planes.shape, np.uint8)
    quantise(planes, centres.astype(np.float32), spreads.astype(np.float32), levels)
    shares = np.array([np.bincount(row, minlength=256) for row in levels]) / planes.shape[1]
    return special.entr(shares).sum(axis=1) / np.log(2)


def _grow(
    features: ForestFeatures,
    values: np.ndarray,
    means: np.ndarray,
    jitters: np.ndarray,
    members: list[np.ndarray],
    options: TrainingOptions,
    number: int,
) -> Tree:
    """One tree, on equally many draws from each class, so that priors can be applied afterwards."""
    from sklearn.tree import DecisionTreeClassifier

    generator = np.random.default_rng([options.seed, number])
    draws = int(np.clip(np.median([len(pixels) for pixels in members]) / 2, _FEWEST_DRAWS, _MOST_DRAWS))
    drawn = np.concatenate([generator.choice(pixels, draws) for pixels in members])
    # A class is a little brighter or darker in places that its few training areas do not show.
    gain = 1 + jitters[:, None] * generator.standard_normal(len(drawn), np.float32)
    levels = features.levels(np.take(values, drawn, axis=1) * gain, np.take(means, drawn, axis=1) * gain)
    tree = DecisionTreeClassifier(
        max_depth=options.depth,
        max_leaf_nodes=MAX_LEAVES,
        min_samples_leaf=2,
        max_features="sqrt",
        random_state=int(generator.integers(2**31)),
    )
    return flatten_tree(tree.fit(levels.T, np.repeat(np.arange(len(members)), draws)).tree_)


def flatten_tree(tree: Any) -> Tree:
    """A scikit-learn tree on whole-number levels, in the kernel's form."""
    left, right, feature, level = (
        a.tolist() for a in (tree.children_left, tree.children_right, tree.feature, tree.threshold)
    )
    splits: list[list[int]] = []
    leaves: list[int] = []

    def visit(node: int) -> None:
        if left[node] < 0:
            leaves.append(node)
            return
        split = [feature[node], int(level[node]), len(leaves)]
        splits.append(split)
        visit(left[node])
        split.append(len(leaves))
        visit(right[node])

    visit(0)
    shares = tree.value[leaves, 0]
    votes = np.rint(FULL_VOTE * shares / shares.sum(axis=1, keepdims=True)).astype(np.int64)
    return Tree(np.array(splits, np.int64).reshape(-1, 4), votes)
