"""Connected patches and the sieve, on runs whose labels are classes (see `outlines.run_kernels`).

A patch passes diagonally between two valid pixels, so that a road one pixel wide is one patch. Where two would cross,
the one with the shorter runs there does, or else the lower class.
"""

from __future__ import annotations

import numpy as np

from ...base.compiled.jit import inline, kernel
from ...base.compiled.set_kernels import number_sets, root_of, unite
from ..outlines.run_kernels import diagonal_excess, run_at, run_end

i32 = np.int32


@kernel
def encode(indices: np.ndarray, classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and runs of a uint8 plane, whose values `classes` translates."""
    rows = np.zeros(len(indices) + 1, np.int64)
    for y in range(len(indices)):
        line, count = indices[y], i32(1)
        for x in range(1, len(line)):
            count = i32(count + i32(line[x] != line[x - 1]))
        rows[y + 1] = rows[y] + count
    runs = np.empty((rows[-1] + 1, 2), i32)
    for y in range(len(indices)):
        line, run = indices[y], rows[y] + 1
        runs[run - 1, 0] = 0
        for x in range(1, len(line)):
            runs[run, 0] = x  # without a branch, which noise would mispredict
            run += line[x] != line[x - 1]
        for run in range(rows[y], rows[y + 1]):
            runs[run, 1] = classes[line[runs[run, 0]]]
    return rows, runs[:-1]


@kernel
def decode(rows: np.ndarray, runs: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    """Fill `out`, whose first row is that of `rows[0]`, with `table[label]`."""
    for y in range(len(out)):
        for run in range(rows[y], rows[y + 1]):
            out[y, runs[run, 0] : run_end(rows, runs, out.shape[1], y, run)] = table[runs[run, 1]]


@kernel
def add_by_label(rows: np.ndarray, runs: np.ndarray, values: np.ndarray, valid: np.ndarray, sums: np.ndarray) -> None:
    """Add each label's valid pixels and their values to the two columns of `sums`."""
    for y in range(len(values)):
        for run in range(rows[y], rows[y + 1]):
            count, total = 0, 0.0
            for x in range(runs[run, 0], run_end(rows, runs, values.shape[1], y, run)):
                count, total = count + valid[y, x], total + values[y, x]
            sums[runs[run, 1], 0] += count
            sums[runs[run, 1], 1] += total


@kernel
def coalesce(rows: np.ndarray, runs: np.ndarray) -> int:
    """Join neighbouring runs of one class in place, and return how many runs are left."""
    used = start = 0
    for y in range(len(rows) - 1):
        for run in range(start, rows[y + 1]):
            if run == start or runs[run, 1] != runs[used - 1, 1]:
                runs[used, 0], runs[used, 1] = runs[run, 0], runs[run, 1]
                used += 1
        start, rows[y + 1] = rows[y + 1], used
    return used


@kernel
def _link(rows: np.ndarray, runs: np.ndarray, width: int, parents: np.ndarray, is_loose: np.ndarray) -> None:
    """Unite runs by their sides if `is_loose` is empty. Otherwise unite them at corners, if either one is loose."""
    for y in range(1, len(rows) - 1):
        upper, lower = rows[y - 1], rows[y]
        while upper < rows[y]:
            a, c = runs[upper, 1], runs[lower, 1]
            if a == c and a and not len(is_loose):
                unite(parents, upper, lower)
            first, second = run_end(rows, runs, width, y - 1, upper), run_end(rows, runs, width, y, lower)
            if first == second < width and len(is_loose):
                b, d = runs[upper + 1, 1], runs[lower + 1, 1]
                excess = diagonal_excess(rows, runs, width, y, first) if a == d and b == c else -1
                if a == d and a and b and c and (excess < 0 or (excess == 0 and a < b)):
                    if is_loose[upper] or is_loose[lower + 1]:
                        unite(parents, upper, lower + 1)
                elif b == c and a and b and d and (is_loose[upper + 1] or is_loose[lower]):
                    unite(parents, upper + 1, lower)
            upper, lower = upper + (first <= second), lower + (second <= first)


@kernel
def _areas(rows: np.ndarray, runs: np.ndarray, width: int, by_row: np.ndarray, parents: np.ndarray) -> np.ndarray:
    """The area of each patch, at its root. Afterwards every parent is a root."""
    areas = np.zeros(len(runs))
    for y in range(len(rows) - 1):
        for run in range(rows[y], rows[y + 1]):
            parents[run] = parents[parents[run]]
            areas[parents[run]] += (run_end(rows, runs, width, y, run) - runs[run, 0]) * by_row[y]
    return areas


@kernel
def number_patches(rows: np.ndarray, runs: np.ndarray, width: int, by_row: np.ndarray, least: float) -> np.ndarray:
    """Replace each run's class with its patch's number, from 1. Returns the class of each number, and 0 for 0.

    Patches that are each large enough stay apart where they touch at a corner.
    """
    parents = np.arange(len(runs), dtype=i32)
    _link(rows, runs, width, parents, np.empty(0, np.bool_))
    is_small = _areas(rows, runs, width, by_row, parents) < least
    _link(rows, runs, width, parents, is_small[parents])
    for run in range(len(runs)):
        parents[run] = parents[run] if runs[run, 1] else -1
    classes = np.zeros(number_sets(parents) + 1, i32)
    for run in range(len(runs)):
        classes[parents[run] + 1], runs[run, 1] = runs[run, 1], parents[run] + 1
    return classes


@inline
def _touch(runs: np.ndarray, other: int, length: int, own: int, borders: np.ndarray, touching: list[int]) -> None:
    if runs[other, 1] and runs[other, 1] != own:
        borders[runs[other, 1]] += length
        touching.append(other)


@kernel
def sieve(rows: np.ndarray, runs: np.ndarray, width: int, by_row: np.ndarray, least: float, has_rims: bool) -> int:
    """Give each patch under `least`, the smaller first, the class with which it has the longest border.

    One that borders only on nodata becomes nodata. With `has_rims`, patches in the first and last row may go on beyond
    them, and are left alone. Returns how many patches were changed.
    """
    parents, following = np.arange(len(runs), dtype=i32), np.arange(len(runs), dtype=i32)
    _link(rows, runs, width, parents, np.empty(0, np.bool_))
    _link(rows, runs, width, parents, np.ones(len(runs), np.bool_))
    areas, row_of = _areas(rows, runs, width, by_row, parents), np.empty(len(runs), i32)
    for y in range(len(rows) - 1):
        for run in range(rows[y], rows[y + 1]):
            root, row_of[run] = parents[run], y
            following[run], following[root] = following[root], run  # each patch's runs form a ring
            if not runs[run, 1] or (has_rims and (y == 0 or y == len(rows) - 2)):
                areas[root] = np.inf
    borders, touching, changed, limit = np.zeros(256, np.int64), [0], 0, 0.75 * by_row.mean()
    while limit < least:
        limit = min(2 * limit, least)
        for root in range(len(runs)):
            if parents[root] != root or areas[root] >= limit:
                continue
            touching.clear()
            run, own = root, runs[root, 1]
            while True:
                y = row_of[run]
                start, end = runs[run, 0], run_end(rows, runs, width, y, run)
                if start:
                    _touch(runs, run - 1, 1, own, borders, touching)
                if end < width:
                    _touch(runs, run + 1, 1, own, borders, touching)
                for row in range(y - 1 if y else y + 1, min(y + 2, len(rows) - 1), 2):
                    other = run_at(rows, runs, row, start)
                    while other < rows[row + 1] and runs[other, 0] < end:
                        shared = min(end, run_end(rows, runs, width, row, other)) - max(start, runs[other, 0])
                        _touch(runs, other, shared, own, borders, touching)
                        other += 1
                run = following[run]
                if run == root:
                    break
            best = 0
            for other in touching:
                best = runs[other, 1] if (borders[runs[other, 1]], runs[other, 1]) > (borders[best], best) else best
            while runs[run, 1] == own:
                runs[run, 1], run = best, following[run]
            areas[root], changed = areas[root] if best else np.inf, changed + 1
            for other in touching:
                borders[runs[other, 1]] = 0
                first, second = root_of(parents, root), root_of(parents, other)
                if runs[other, 1] == best and first != second:
                    following[first], following[second] = following[second], following[first]
                    areas[unite(parents, first, second)] = areas[first] + areas[second]
    return changed
