"""Growing a random forest with scikit-learn's trees."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ...base.progress import Progress
from ...base.threads import on_threads
from ...shared.supervised.samples import Samples
from .feature_space import with_fixed_signs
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
    """Grow a random forest (Breiman, 2001) on the given band indices. `samples` hold `NeighbourhoodFeatures`."""
    values, means = (np.ascontiguousarray(samples.values[:, offset + bands].T) for offset in (0, image_bands))
    members = [np.flatnonzero(samples.classes == k) for k in range(len(samples.legend))]
    weights = 1 / samples.counts()[samples.classes]
    features = _choose_features(bands, values, means, weights, members)
    grow = partial(_grow, features, values, means, _gain_jitters(values, weights), members, options)
    return ForestRule(features, tuple(on_threads([partial(grow, number) for number in range(options.trees)], progress)))


def choose_levels(planes: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Choose centres and scales to quantise (features, pixels). A scale is twice the mean absolute deviation."""
    centres = np.average(planes, axis=1, weights=weights)
    return centres, np.maximum(2 * np.average(np.abs(planes - centres[:, None]), axis=1, weights=weights), 1e-20)


def gain_damping(moves: np.ndarray | float) -> np.ndarray:
    """Return the factor that limits a random gain which would move values by `moves` quantisation scales.

    Values that vary little for their size, such as kelvins or heights, would be swamped by the full gain.
    """
    return (_MOST_MOVE / np.maximum(moves, _MOST_MOVE)) ** 2


def _gain_jitters(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    centres, scales = choose_levels(values, weights)
    return (_GAIN_JITTER * gain_damping(_GAIN_JITTER * np.abs(centres) / scales)).astype(np.float32)


def _choose_features(
    bands: np.ndarray, values: np.ndarray, means: np.ndarray, weights: np.ndarray, members: list[np.ndarray]
) -> ForestFeatures:
    """Add principal components to the features, so that axis-aligned splits can separate correlated bands."""
    covariance = np.atleast_2d(np.cov(means, aweights=weights, bias=True))
    scale = np.sqrt(covariance.diagonal()) + 1e-30
    axes = np.linalg.eigh(covariance / np.outer(scale, scale))[1][:, ::-1][:, :_COMPONENTS].T
    components = with_fixed_signs(axes) / scale
    planes = np.vstack([values, means, components @ means])
    few = np.concatenate(
        [pixels[np.linspace(0, len(pixels) - 1, _JUDGED_FOR_A_CLASS, dtype=int)] for pixels in members]
    )
    judged = np.ascontiguousarray(planes[:, few], np.float32)
    return ForestFeatures(bands, components, *_refine_quantisation(judged, *choose_levels(planes, weights)))


def _refine_quantisation(planes: np.ndarray, centres: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Quantise more finely around the median, where that raises the entropy by over a bit.

    This matters in radar power, where one class may be far brighter than the rest.
    """
    medians, widest, to_beat = np.median(planes, axis=1), scales, _entropy(planes, centres, scales) + 1
    for narrower in (np.maximum(widest / 4**step, 1e-20) for step in range(1, 8)):
        is_better = (bits := _entropy(planes, medians, narrower)) > to_beat
        centres, scales = np.where(is_better, medians, centres), np.where(is_better, narrower, scales)
        to_beat = np.maximum(to_beat, bits)
    return centres, scales


def _entropy(planes: np.ndarray, centres: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Return the entropy of each feature's levels, in bits."""
    levels = np.empty(planes.shape, np.uint8)
    quantise(planes, centres.astype(np.float32), scales.astype(np.float32), levels)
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
    """Grow one tree on a class-balanced bootstrap sample, so that priors can be applied afterwards."""
    from sklearn.tree import DecisionTreeClassifier

    generator = np.random.default_rng([options.seed, number])
    draws = int(np.clip(np.median([len(pixels) for pixels in members]) / 2, _FEWEST_DRAWS, _MOST_DRAWS))
    drawn = np.concatenate([generator.choice(pixels, draws) for pixels in members])
    # Data augmentation: a class is a little brighter or darker outside its few training areas.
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
    """Convert a scikit-learn tree on quantised features to the kernel's layout."""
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
