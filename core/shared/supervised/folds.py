"""Spatial cross-validation folds: whole areas are held out, with a buffer between them and the training pixels."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ...base.progress import Progress
from .fold_masks import distances_to
from .samples import Samples

FOLDS = 5
_DOMINANT = 0.75  # of a class: an area this large cannot be held out whole
_LEAST_KEPT = 0.05  # of a class's training pixels, for it to be tested in a fold
_GOOD_ENOUGH = 0.85
_SMALLEST_AREA, _SMALLEST_CELL, _CELLS_ACROSS = 3, 12, 12  # pixels, pixels, and cells over all the samples


@dataclass(frozen=True)
class Fold:
    training: np.ndarray
    held: np.ndarray


@dataclass(frozen=True)
class Folds:
    folds: list[Fold]
    dependent: tuple[str, ...]  # classes with one connected area, which are tested on pieces of that area
    retained: float  # the share of the training pixels that the buffer leaves, from 0 to 1


def make_folds(samples: Samples, buffer: int, progress: Progress, count: int = FOLDS) -> Folds:
    """Split the samples into `count` folds of whole connected areas.

    No pixel within `buffer` pixels of a held-out area is used for training. Areas are assigned to the folds in turn. If
    the buffer would then leave little to train on, each fold takes a strip of neighbouring areas instead.
    """
    units, dependent = _units(samples)
    best: tuple[float, list[Fold]] = -1.0, []
    for numbers in _layouts(samples, units, count):
        progress.check()
        folds, retained = _apply_buffer(samples, numbers, buffer)
        best = max(best, (retained, folds), key=lambda pair: pair[0])
        if retained >= _GOOD_ENOUGH:
            break
    return Folds(best[1], dependent, best[0])


def effective_sample_size(samples: Samples, chosen: np.ndarray, reach: int) -> int:
    """Estimate how many independent observations the chosen pixels amount to.

    Pixels within `reach` of each other share their input, so each square of that side counts once at most.
    """
    cells = np.column_stack([samples.classes[chosen], samples.positions[chosen] // (reach + 1)])
    pixels = np.bincount(samples.classes[chosen], samples.weights()[chosen])
    by_area = int(np.ceil(pixels / (reach + 1) ** 2).sum())
    groups = len(np.unique(np.column_stack([samples.classes[chosen], samples.groups[chosen]]), axis=0))
    return min(len(np.unique(cells, axis=0)), max(by_area, groups))


def sampling_clusters(samples: Samples) -> np.ndarray:
    """Number each pixel by its feature or block. Points that lie close together form one cluster."""
    sizes = np.bincount(groups := np.unique(samples.groups, return_inverse=True)[1], samples.weights())
    side = max(math.sqrt(np.prod(np.ptp(samples.positions, axis=0) + 1.0)) / _CELLS_ACROSS, _SMALLEST_CELL)
    cells = (samples.positions // side).astype(np.int64) @ (2**31, 1)
    return np.where(samples.are_features & (sizes[groups] < _SMALLEST_AREA), -1 - cells, groups)


def _units(samples: Samples) -> tuple[np.ndarray, tuple[str, ...]]:
    """Number the groups of pixels that must share a fold, and name the classes whose main area had to be cut."""
    units, dependent = np.zeros(len(samples.classes), np.int64), []
    for index, name in enumerate(samples.legend.names):
        own = np.flatnonzero(samples.classes == index)
        groups = np.unique(samples.groups[own], return_inverse=True)[1]
        areas = _connected(samples.positions[own], samples.totals[index] / len(own), groups, samples.are_features)
        if samples.are_features and not groups.any():
            # A class that was dissolved into one feature is split into its connected parts.
            parts = _connected(samples.positions[own], samples.totals[index] / len(own), groups, False)
            areas = parts if np.bincount(parts).max() <= _DOMINANT * len(own) else areas
        largest = areas == np.bincount(areas).argmax()
        if largest.mean() > _DOMINANT and len(np.unique(groups[largest])) > 1:
            areas = np.where(largest, areas.max() + 1 + groups, areas)
            dependent.append(name)
        # In the order of the features, or of the blocks.
        first = np.full(areas.max() + 1, groups.max() + 1)
        np.minimum.at(first, areas, groups)
        units[own] = units.max() + 1 + np.argsort(np.argsort(first, kind="stable"))[areas]
    return np.unique(units, return_inverse=True)[1], tuple(dependent)


def _connected(positions: np.ndarray, thinning: float, groups: np.ndarray, join_groups: bool) -> np.ndarray:
    """Label the connected components of a sample that holds one pixel in `thinning`."""
    side = 1 if thinning < 1.2 else math.ceil(1.5 * math.sqrt(thinning))
    keys, first, cell_of = np.unique(positions // side @ (2**31, 1), return_index=True, return_inverse=True)
    links = cKDTree(positions[first] // side).query_pairs(1, p=np.inf, output_type="ndarray")
    if join_groups:
        links = np.vstack([links, np.column_stack([cell_of, len(keys) + groups])])
    nodes = len(keys) + groups.max() + 1
    graph = sparse.coo_matrix((np.ones(len(links), bool), tuple(links.T)), (nodes, nodes))
    return np.unique(connected_components(graph, directed=False)[1][cell_of], return_inverse=True)[1]


def _layouts(samples: Samples, units: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Yield candidate assignments of pixels to folds. A class with one unit gets -1, and is never held out."""
    sizes = np.bincount(units)
    centres = np.column_stack([np.bincount(units, axis) for axis in samples.positions.T]) / sizes[:, None]
    members = sorted((np.unique(units[samples.classes == k]) for k in range(len(samples.legend))), key=len)
    members = [own for own in members if len(own) > 1]
    fold_of, turn = np.full(len(sizes), -1), 0
    for own in members:
        fold_of[own], turn = (turn + np.arange(len(own))) % count, turn + len(own)
    yield fold_of[units]
    if not members:
        return
    # Strips across the whole image, and then across each class on its own, in either direction.
    for parts in ([np.concatenate(members)], members):
        for axis in (0, 1):
            for own in parts:
                ordered = own[np.argsort(centres[own, axis], kind="stable")]
                reached = (np.cumsum(sizes[ordered]) - sizes[ordered] / 2) / sizes[own].sum()
                fold_of[ordered] = (reached * count).astype(int)
            yield fold_of[units]


def _apply_buffer(samples: Samples, numbers: np.ndarray, buffer: int) -> tuple[list[Fold], float]:
    """Return the folds that can test a class, and the share of training pixels that the buffer leaves them."""
    folds, counts, retained = [], samples.counts(), 0.0
    for number in np.unique(numbers[numbers >= 0]):
        held = numbers == number
        distances = distances_to(samples.positions[held], samples.positions[~held], buffer)
        training = ~held
        training[~held] = np.isinf(distances)
        kept, offered = (np.bincount(samples.classes[chosen], minlength=len(counts)) for chosen in (training, ~held))
        shares = kept / np.maximum(offered, 1)
        held &= (shares >= _LEAST_KEPT)[samples.classes]
        if np.count_nonzero(kept) > 1 and held.any():
            folds.append(Fold(training, held))
            # A fold that lacks some classes is an easier test, so it counts for less.
            retained += (shares / counts)[samples.classes[held]].sum() * np.count_nonzero(kept) / len(counts)
    return folds, retained / max(len(np.unique(samples.classes[numbers >= 0])), 1)
