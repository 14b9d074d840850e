"""Class probabilities for parcels, each from models that did not see its declared class."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg, optimize, sparse, special
from scipy.sparse.csgraph import connected_components

from ...base.progress import Progress
from ...base.threads import on_threads
from ...base.waiting import in_background
from ...shared.supervised.imputation import fit_factor_model
from .statistics import ParcelStatistics

_FEW, _MOST_FOLDS, _FEWEST_FOLDS = 2000, 10, 4  # declared parcels, up to which there are the most folds
_MOST_TRAINED, _MOST_FITTED = 12_000, 4000  # parcels, for the trees and for the imputer
_TREES, _SHRINKAGE, _FLOOR = 120, 0.2, 0.01
_FULL_WEIGHT = 20  # pixels, above which a parcel's mean is as sure as it gets


@dataclass(frozen=True)
class ParcelFeatures:
    values: np.ndarray  # (parcels, features), float32 and complete
    bands: int  # the first so many features are the means
    uncertainty: np.ndarray  # from 0 to 1, of a parcel's imputed bands
    weights: np.ndarray


def parcel_features(statistics: ParcelStatistics, chosen: np.ndarray) -> ParcelFeatures:
    """The means with their gaps imputed from the other parcels, and a few summaries across the bands."""
    means, pixels = statistics.means[chosen], statistics.pixels[chosen]
    is_seen = ~np.isnan(means).all(axis=0)
    planes, missing = np.ascontiguousarray(means[:, is_seen].T), np.ascontiguousarray(np.isnan(means[:, is_seen]).T)
    model = in_background(partial(fit_factor_model, planes.T[:: len(means) // _MOST_FITTED + 1].astype(float)))
    uncertainty = model.fill(planes[:, None], missing[:, None])[0] if missing.any() else np.zeros(len(means))
    centres, scales = (each[:, None].astype(np.float32) for each in (model.centres, model.scales))
    texture = np.nansum(statistics.deviations[chosen][:, is_seen] / scales.T, axis=1) / (~missing).sum(axis=0)
    planes = np.arcsinh((planes - centres) / scales)
    factors = np.linalg.svd(model.loadings, full_matrices=False)[0].T.astype(np.float32) @ planes
    values = np.vstack([planes, factors, planes.mean(axis=0), planes.std(axis=0), texture]).T
    weights = np.sqrt(np.minimum(pixels, _FULL_WEIGHT) / _FULL_WEIGHT) * (1 - uncertainty)
    return ParcelFeatures(np.ascontiguousarray(values, np.float32), len(planes), uncertainty, np.maximum(weights, 0.01))


def assign_folds(features: ParcelFeatures, classes: np.ndarray, twins: np.ndarray, seed: int) -> np.ndarray:
    """Stratified folds, or −1 for an undeclared parcel.

    Parcels with the same values share a fold, and so does each of the (n, 2) pairs of `twins`.
    """
    declared, folds = np.flatnonzero(classes >= 0), np.full(len(classes), -1)
    _, originals, copies = np.unique(features.values[:, features.bands :], True, True, axis=0)
    pairs = np.hstack([twins.T, [np.arange(len(classes)), originals[copies.ravel()]]])
    links = sparse.coo_matrix((np.ones(pairs.shape[1]), tuple(pairs)), (len(classes),) * 2)
    _, first, group = np.unique(connected_components(links, directed=False)[1][declared], True, True)
    order = np.random.default_rng(seed).permutation(len(first))
    order = order[np.argsort(classes[declared[first[order]]], kind="stable")]
    folds[declared] = (np.argsort(order) % (_MOST_FOLDS if len(first) <= _FEW else _FEWEST_FOLDS))[group.ravel()]
    return folds


def cross_predict(
    features: ParcelFeatures,
    classes: np.ndarray,
    folds: np.ndarray,
    count: int,
    has_trees: bool,
    seed: int,
    progress: Progress,
) -> np.ndarray:
    """(parcels, classes) probabilities. An undeclared parcel gets the mean of all the folds' models.

    They are the mean of extremely randomised trees (Geurts et al., 2006) and shrinkage discriminant analysis. Their
    evidence is then scaled by a temperature that fits the held-out parcels, so that noise gives only the priors.
    """
    declared, numbers = classes >= 0, np.unique(folds[folds >= 0])
    learners: list[Callable[..., np.ndarray]] = [_discriminant, *[_trees] * has_trees]
    votes = np.zeros((len(classes), count), np.float32)
    for fold, step in progress.each(numbers):
        trained, judged = np.flatnonzero(declared & (folds != fold)), np.flatnonzero(~declared | (folds == fold))
        generator = np.random.default_rng([seed, fold])
        trained = _balanced_subset(trained, classes, generator)
        for learner in learners:
            share = np.where(declared[judged], 1, 1 / len(numbers))[:, None] / len(learners)
            votes[judged] += share * learner(features, classes, trained, judged, count, generator, step)
    shares = (np.bincount(classes[declared], minlength=count) + 0.01) / declared.sum()
    drawn = np.bincount(classes[_balanced_subset(np.flatnonzero(declared), classes, generator)], minlength=count) + 0.01
    drawn /= drawn.sum()
    evidence = np.log((votes + _FLOOR * drawn) / drawn, dtype=np.float32)
    return _calibrated(evidence, np.log(shares, dtype=np.float32), classes)


def _balanced_subset(parcels: np.ndarray, classes: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """At most `_MOST_TRAINED` parcels. Only the commonest classes lose any."""
    if len(parcels) <= _MOST_TRAINED:
        return parcels
    parcels = generator.permutation(parcels)
    parcels = parcels[np.argsort(classes[parcels], kind="stable")]
    ranks = np.arange(len(parcels)) - np.searchsorted(classes[parcels], classes[parcels])
    return np.sort(parcels[np.argsort(ranks, kind="stable")[:_MOST_TRAINED]])


def _discriminant(
    features: ParcelFeatures, classes: np.ndarray, trained: np.ndarray, judged: np.ndarray, count: int, *_: object
) -> np.ndarray:
    """Linear discriminant analysis, with heavy tails in place of the Gaussian's so that it is not overconfident."""
    values, own, weights = features.values[trained].astype(float), classes[trained], features.weights[trained]
    members = (own == np.arange(count)[:, None]) * weights
    centres = members @ values / np.maximum(members.sum(axis=1), 1e-30)[:, None]
    residuals = (values - centres[own]) * np.sqrt(weights / weights.sum())[:, None]
    covariance = residuals.T @ residuals
    shrinkage = min(0.02 + _SHRINKAGE * len(covariance) / len(trained), 0.8)
    covariance = (1 - shrinkage) * covariance + np.diag(
        shrinkage * covariance.diagonal() + 1e-4 * values.var(axis=0) + 1e-12
    )
    axes = linalg.solve(covariance, centres.T, assume_a="pos")
    scores = features.values[judged] @ axes.astype(np.float32) - (centres * axes.T).sum(axis=1) / 2
    sizes = np.bincount(own, minlength=count)
    scores = np.where(sizes > 0, scores, -np.inf)
    odds = (1 + (scores.max(axis=1, keepdims=True) - scores) / 3) ** -3 * sizes
    return odds / odds.sum(axis=1, keepdims=True)


def _trees(
    features: ParcelFeatures,
    classes: np.ndarray,
    trained: np.ndarray,
    judged: np.ndarray,
    count: int,
    generator: np.random.Generator,
    progress: Progress,
) -> np.ndarray:
    from sklearn.tree import ExtraTreeClassifier

    values, tested, own, weights = (
        features.values[trained],
        features.values[judged],
        classes[trained],
        features.weights[trained],
    )

    def grow(seeds: np.ndarray) -> np.ndarray:
        """Each tree votes and is then dropped, so that memory does not grow with their number."""
        votes = np.zeros((len(tested), count), np.float32)
        for seed in seeds.tolist():
            progress.check()
            tree = ExtraTreeClassifier(
                min_samples_leaf=1 + len(trained) // 3000, max_features="sqrt", random_state=seed
            )
            tree.fit(values, own, weights, check_input=False)
            votes[:, tree.classes_] += tree.predict_proba(tested, check_input=False)
        return votes

    batches = generator.integers(2**31, size=_TREES).reshape(4, -1)
    return sum(on_threads([partial(grow, seeds) for seeds in batches], progress)) / _TREES


def _calibrated(evidence: np.ndarray, log_shares: np.ndarray, classes: np.ndarray) -> np.ndarray:
    known = np.flatnonzero(classes >= 0)[:: np.count_nonzero(classes >= 0) // _MOST_TRAINED + 1]

    def loss(gain: float) -> float:
        own = special.softmax(gain * evidence[known] + log_shares, axis=1)[np.arange(len(known)), classes[known]]
        # Some declarations are wrong, and must not flatten the probabilities of all the rest.
        return -np.log(0.97 * own + 0.03 / len(log_shares)).mean()

    gain = optimize.minimize_scalar(loss, bounds=(0, 2), method="bounded", options={"xatol": 0.01}).x
    return special.softmax(np.float32(gain) * evidence + log_shares, axis=1)
