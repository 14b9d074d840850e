"""Dealing labelled pixels into folds, so that what is held out is far from what trains."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ...base.progress import Progress
from .samples import Samples
from .screening import distances_to

FOLDS = 5
_DOMINANT = 0.75  # of a class: an area this large cannot be held out whole
_LEAST_KEPT = 0.05  # of a class, for it to be tested in a fold
_GOOD_ENOUGH = 0.85
_SMALLEST_AREA, _SMALLEST_CELL, _CELLS_ACROSS = 3, 12, 12  # pixels, pixels, and cells over all the samples


@dataclass(frozen=True)
class Fold:
    training: np.ndarray
    held: np.ndarray


@dataclass(frozen=True)
class Folds:
    folds: list[Fold]
    dependent: tuple[str, ...]  # classes that are one connected area, so that its own pieces test it
    merit: float  # how much of the other folds' training the buffer leaves, 1 at best


def make_folds(samples: Samples, buffer: int, progress: Progress, count: int = FOLDS) -> Folds:
    """Whole connected areas are held out, and no pixel within `buffer` of them trains.

    Areas are dealt round the folds in turn. Where they lie so close that the buffer would then leave little to
    train on, each fold takes neighbouring ones instead.
    """
    units, dependent = _units(samples)
    best: tuple[float, list[Fold]] = -1.0, []
    for numbers in _layouts(samples, units, count):
        progress.check()
        folds, merit = _apply_buffer(samples, numbers, buffer)
        best = max(best, (merit, folds), key=lambda pair: pair[0])
        if merit >= _GOOD_ENOUGH:
            break
    return Folds(best[1], dependent, best[0])


def independent_places(samples: Samples, chosen: np.ndarray, reach: int) -> int:
    """About how many separate decisions the chosen pixels stand for: no more than squares of the method's reach."""
    cells = np.column_stack([samples.classes[chosen], samples.positions[chosen] // (reach + 1)])
    by_area = sum(
        math.ceil(pixels / (reach + 1) ** 2)
        for pixels in np.bincount(samples.classes[chosen], samples.weights()[chosen])
    )
    groups = len(np.unique(np.column_stack([samples.classes[chosen], samples.groups[chosen]]), axis=0))
    return min(len(np.unique(cells, axis=0)), max(by_area, groups))


def sampling_clusters(samples: Samples) -> np.ndarray:
    """A number for each pixel, the same within a feature or block. Points that lie close together count as one."""
    sizes = np.bincount(groups := np.unique(samples.groups, return_inverse=True)[1], samples.weights())
    side = max(math.sqrt(np.prod(np.ptp(samples.positions, axis=0) + 1.0)) / _CELLS_ACROSS, _SMALLEST_CELL)
    cells = (samples.positions // side).astype(np.int64) @ (2**31, 1)
    return np.where(samples.are_features & (sizes[groups] < _SMALLEST_AREA), -1 - cells, groups)


def _units(samples: Samples) -> tuple[np.ndarray, tuple[str, ...]]:
    """A number for each pixel, the same for those that must stay together; and the classes that had to be cut."""
    units, dependent = np.zeros(len(samples.classes), np.int64), []
    for index, name in enumerate(samples.legend.names):
        own = np.flatnonzero(samples.classes == index)
        groups = np.unique(samples.groups[own], return_inverse=True)[1]
        areas = _connected(samples.positions[own], samples.totals[index] / len(own), groups, samples.are_features)
        if samples.are_features and not groups.any():
            # The parts of a dissolved class are its areas.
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
    """The connected area of each pixel, from a sample of one pixel in `thinning`."""
    side = 1 if thinning < 1.2 else math.ceil(1.5 * math.sqrt(thinning))
    keys, first, cell_of = np.unique(positions // side @ (2**31, 1), return_index=True, return_inverse=True)
    links = cKDTree(positions[first] // side).query_pairs(1, p=np.inf, output_type="ndarray")
    if join_groups:
        links = np.vstack([links, np.column_stack([cell_of, len(keys) + groups])])
    nodes = len(keys) + groups.max() + 1
    graph = sparse.coo_matrix((np.ones(len(links), bool), tuple(links.T)), (nodes, nodes))
    return np.unique(connected_components(graph, directed=False)[1][cell_of], return_inverse=True)[1]


def _layouts(samples: Samples, units: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """Ways to give each pixel a fold. A class's only unit gets -1: it always trains."""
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
    """The folds that can test something, and how much of each held-out class is left to learn it from, 1 at best."""
    folds, counts, merit = [], samples.counts(), 0.0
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
            # A class that is missing from the training is also no rival to the others.
            merit += (shares / counts)[samples.classes[held]].sum() * np.count_nonzero(kept) / len(counts)
    return folds, merit / max(len(np.unique(samples.classes[numbers >= 0])), 1)
