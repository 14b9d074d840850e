"""Gaussian mixtures, and choosing their number of components."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain, combinations
from math import dist

import numpy as np

from ...base.progress import Progress

_MOST_AXES, _MOST_POINTS, _MOST_CHOSEN = 6, 4000, 12
_RIDGE = 0.02  # of a channel's variance. It keeps a cluster from collapsing on to flat or saturated pixels.
_LEAST_SHARE = 0.005
_MOST_MIXED, _DETOUR = 0.02, 1.1  # the share of the points; the path through its centre over the straight one
_VALLEY = 0.8  # of the density at the lower of two centres
_FINER = 6, 8  # further numbers of components, in which to seek distinct clusters
_STARTS, _K_MEANS_STEPS, _EM_STEPS = 3, 12, 20
# Neighbouring pixels are not independent, so the criterion counts the sample as only so many.
_EFFECTIVE_POINTS = 1200


@dataclass(frozen=True)
class Clustering:
    labels: np.ndarray  # from 0, in order of brightness
    is_distinct: bool  # whether any number of clusters describes the points better than one does


def find_clusters(points: np.ndarray, count: int, seed: int, progress: Progress) -> Clustering:
    """Cluster (pixels, channels) standardised points in random order, into `count` clusters or fewer.

    A `count` of 0 is chosen by the integrated completed likelihood (Biernacki, Celeux and Govaert, 2000), which
    rewards clusters that both fit and stand apart.
    """
    centred = points - points.mean(axis=0, dtype=float)
    axes = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -_MOST_AXES:]
    few, ridge = axes[:_MOST_POINTS], _RIDGE * centred.var(axis=0).mean() + 1e-12
    counts = [1, 2, 4, count] if count else list(range(1, _MOST_CHOSEN + 1))
    fits = [_fit(few, each, ridge, np.random.default_rng([seed, each])) for each, _ in progress.each(counts)]
    weights, _ = fits[-1] if count else max(fits[1:], key=lambda fit: fit[1])
    # The best mixture may give a small, distinct cover no component of its own, so any that beats one Gaussian counts.
    finer = (_fit(few, each, ridge, np.random.default_rng([seed, each])) for each in _FINER if each not in counts)
    is_distinct = any(criterion > fits[0][1] and _has_valley(few, own) for own, criterion in chain(fits[1:], finer))
    scores = _monomials(axes) @ weights
    if not count:
        scores[:, _of_mixed_pixels(axes, scores.argmax(axis=1))] = -np.inf
    labels = scores.argmax(axis=1)
    # Components that overlap win next to no points, but k-means divides any cloud of them.
    if count and np.bincount(labels, minlength=count).min() < _LEAST_SHARE * len(labels):
        labels = _k_means(axes, count, np.random.default_rng(seed))[0]
    _, labels = np.unique(labels, return_inverse=True)
    brightness = np.bincount(labels, centred.mean(axis=1)) / np.bincount(labels)
    return Clustering(np.argsort(np.argsort(brightness))[labels], is_distinct)


def _fit(points: np.ndarray, count: int, ridge: float, generator: np.random.Generator) -> tuple[np.ndarray, float]:
    """Expectation-maximisation from k-means. Returns the log densities as weights of monomials, and the criterion."""
    terms, size = _monomials(points), points.shape[1]
    labels, _ = min((_k_means(points, count, generator) for _ in range(_STARTS)), key=lambda fit: fit[1])
    members = (labels == np.unique(labels)[:, None]).astype(float)
    for _ in range(_EM_STEPS):
        weights = _log_densities(members @ terms / len(points), size, ridge)
        scores = weights.T @ terms.T
        best = scores.max(axis=0)
        members = np.exp((scores - best).clip(-30))
        members /= members.sum(axis=0)
    parameters = len(members) * terms.shape[1]
    return weights, float(best.mean() - parameters * np.log(_EFFECTIVE_POINTS) / (2 * _EFFECTIVE_POINTS))


def _of_mixed_pixels(points: np.ndarray, labels: np.ndarray) -> list[int]:
    """The small clusters that lie on the line between two large ones, as the pixels of their border do."""
    centres = {own: points[labels == own].mean(axis=0) for own in np.unique(labels).tolist()}
    small = [own for own in centres if np.mean(labels == own) < _MOST_MIXED]
    pairs = list(combinations([centre for own, centre in centres.items() if own not in small], 2))
    return [
        own
        for own in small
        if any(dist(one, centres[own]) + dist(centres[own], other) < _DETOUR * dist(one, other) for one, other in pairs)
    ]


def _has_valley(points: np.ndarray, weights: np.ndarray) -> bool:
    """Whether the density dips between any two clusters. Heavy-tailed noise fits several Gaussians too, with no dip."""
    labels = (_monomials(points) @ weights).argmax(axis=1)
    centres, along = [points[labels == own].mean(axis=0) for own in np.unique(labels)], np.linspace(0, 1, 21)[:, None]
    lines = (first + along * (second - first) for first, second in combinations(centres, 2))
    profiles = (np.logaddexp.reduce(_monomials(line) @ weights, axis=1) for line in lines)
    return any(own.min() < min(own[0], own[-1]) + np.log(_VALLEY) for own in profiles)


def _monomials(points: np.ndarray) -> np.ndarray:
    """1, each coordinate, and each product of two."""
    first, second = np.triu_indices(points.shape[1])
    return np.column_stack([np.ones(len(points)), points, points[:, first] * points[:, second]])


def _log_densities(moments: np.ndarray, size: int, ridge: float) -> np.ndarray:
    """From each component's share of the monomials' means, the (monomials, components) weights of its log density."""
    (first, second), shares = np.triu_indices(size), moments[:, 0]
    means, squares = moments[:, 1 : size + 1] / shares[:, None], np.empty((len(moments), size, size))
    squares[:, first, second] = squares[:, second, first] = moments[:, size + 1 :] / shares[:, None]
    precisions = np.linalg.inv(squares - means[:, None] * means[..., None] + ridge * np.eye(size))
    linear = np.einsum("kij,kj->ki", precisions, means)
    constants = np.log(shares) + (np.linalg.slogdet(precisions)[1] - (linear * means).sum(axis=1)) / 2
    return np.column_stack([constants, linear, -precisions[:, first, second] / (1 + (first == second))]).T


def _k_means(points: np.ndarray, count: int, generator: np.random.Generator) -> tuple[np.ndarray, float]:
    """Labels and the sum of squares, from k-means++. SciPy's seeding fails where few points are distinct."""
    chosen, nearest = [], np.full(len(points), 1e30)
    for _ in range(count):
        chosen.append(generator.choice(len(points), p=(nearest + 1e-30) / (nearest + 1e-30).sum()))
        nearest = np.minimum(nearest, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
    centres = points[chosen]
    for _ in range(_K_MEANS_STEPS):
        labels = ((centres**2).sum(axis=1) / 2 - points @ centres.T).argmin(axis=1)
        sums = np.column_stack([np.bincount(labels, axis, count) for axis in points.T])
        centres = sums / np.maximum(np.bincount(labels, minlength=count), 1)[:, None]
    return labels, float(((points - centres[labels]) ** 2).sum())
