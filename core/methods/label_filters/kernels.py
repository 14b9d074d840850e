"""Label filters on uint8 class indices, one sweep a class so that whole rows vectorise.

Each takes labels with a border of the window's radius and returns the inside. An index of `classes` or more
casts no vote and is left as it is. `zero` is 0 in the type that holds a window's count.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...base.compiled.jit import inline, kernel


@inline
def _slide_down(labels: np.ndarray, row: int, side: int, label: int, columns: np.ndarray) -> None:
    """Move each column's count of `label` to the window whose top is `row`."""
    for entering in range(0 if row == 0 else row + side - 1, row + side):
        line = labels[entering]
        for x in range(len(columns)):
            columns[x] += np.uint8(line[x] == label)
    if row > 0:
        line = labels[row - 1]
        for x in range(len(columns)):
            columns[x] -= np.uint8(line[x] == label)


@inline
def _sum_across(columns: np.ndarray, side: int, counts: np.ndarray) -> None:
    for x in range(len(counts)):
        counts[x] = columns[x]
    for shift in range(1, side, 2):
        first, second = columns[shift:], columns[shift + 1 :]
        for x in range(len(counts)):
            counts[x] += first[x] + second[x]


@inline
def _vote(counts: np.ndarray, label: int, centre: np.ndarray, best: np.ndarray, winner: np.ndarray) -> None:
    """Classes come in rising order, so a tie goes to the centre's label or else to the lowest."""
    for x in range(len(counts)):
        count, most, previous = counts[x], best[x], winner[x]
        wins = (count > most) | ((count == most) & (centre[x] == label))
        best[x] = count if wins else most
        winner[x] = label if wins else previous


@inline
def _keep_nodata(centre: np.ndarray, classes: int, out: np.ndarray) -> None:
    limit = np.uint8(classes)
    for x in range(len(out)):
        own, chosen = centre[x], out[x]
        out[x] = own if own >= limit else chosen


@kernel
def majority(labels: np.ndarray, classes: int, side: int, zero: Any) -> np.ndarray:
    radius = side // 2
    out = np.zeros((labels.shape[0] - 2 * radius, labels.shape[1] - 2 * radius), np.uint8)
    columns = np.zeros((classes, labels.shape[1]), np.uint8)
    counts, best = np.full(out.shape[1], zero), np.full(out.shape[1], zero)
    for row in range(out.shape[0]):
        centre = labels[row + radius, radius:]
        best[:] = zero
        for label in range(classes):
            _slide_down(labels, row, side, np.uint8(label), columns[label])
            _sum_across(columns[label], side, counts)
            _vote(counts, np.uint8(label), centre, best, out[row])
        _keep_nodata(centre, classes, out[row])
    return out


@kernel
def weighted_majority(labels: np.ndarray, classes: int) -> np.ndarray:
    """Weights 10101 / 01110 / 11211 / 01110 / 10101, summed as three kinds of column."""
    out = np.zeros((labels.shape[0] - 4, labels.shape[1] - 4), np.uint8)
    outer, inner = np.empty(labels.shape[1], np.uint8), np.empty(labels.shape[1], np.uint8)
    counts, best = np.empty(out.shape[1], np.uint8), np.empty(out.shape[1], np.uint8)
    for row in range(out.shape[0]):
        a, b, c, d, e = labels[row], labels[row + 1], labels[row + 2], labels[row + 3], labels[row + 4]
        best[:] = 0
        for index in range(classes):
            label = np.uint8(index)
            for x in range(len(outer)):
                outer[x] = np.uint8(a[x] == label) + np.uint8(c[x] == label) + np.uint8(e[x] == label)
            for x in range(len(inner)):
                inner[x] = np.uint8(b[x] == label) + np.uint8(c[x] == label) + np.uint8(d[x] == label)
            for x in range(len(counts)):
                counts[x] = outer[x] + inner[x + 1] + outer[x + 2] + inner[x + 2] + inner[x + 3] + outer[x + 4]
            _vote(counts, label, c[2:], best, out[row])
        _keep_nodata(c[2:], classes, out[row])
    return out


@kernel
def extended_median(labels: np.ndarray, classes: int, side: int, modes: np.ndarray, zero: Any) -> np.ndarray:
    """The median of the window, its centre and its majority label, which `modes` holds."""
    radius, width = side // 2, modes.shape[1]
    out = np.empty_like(modes)
    columns = np.zeros((classes, labels.shape[1]), np.uint8)
    counts, total = np.full(width, zero), np.full(width, zero)
    up_to = np.full((classes, width), zero)
    for row in range(out.shape[0]):
        centre, mode, median = labels[row + radius, radius:], modes[row], out[row]
        total[:] = zero
        for index in range(classes):
            label, running = np.uint8(index), up_to[index]
            _slide_down(labels, row, side, label, columns[index])
            _sum_across(columns[index], side, counts)
            for x in range(width):
                total[x] += counts[x] + np.uint8(centre[x] == label) + np.uint8(mode[x] == label)
                running[x] = total[x]
        # The median lies above a class that has under half of the items at or below it. With exactly half,
        # the two middle items differ, and the one on the centre's side is the nearer to it.
        median[:] = 0
        for index in range(classes):
            label, running = np.uint8(index), up_to[index]
            for x in range(width):
                counts[x] = total[x] - running[x]
            for x in range(width):
                below, above = running[x], counts[x]
                median[x] += np.uint8((below < above) | ((below == above) & (centre[x] > label)))
        _keep_nodata(centre, classes, median)
    return out
