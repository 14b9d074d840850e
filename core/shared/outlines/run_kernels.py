"""Labels held as runs. Labels count from 1, with 0 for none.

`rows` gives each row's first run, and `runs` is (n, 2) of first column and label. A run ends where the next begins.
"""

from __future__ import annotations

import numpy as np

from ...base.compiled.jit import inline, kernel


@inline
def run_at(rows: np.ndarray, runs: np.ndarray, y: int, x: int) -> int:
    low, high = rows[y], rows[y + 1]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if runs[middle, 0] <= x else (low, middle)
    return low


@inline
def run_end(rows: np.ndarray, runs: np.ndarray, width: int, y: int, run: int) -> int:
    return runs[run + 1, 0] if run + 1 < rows[y + 1] else width


@inline
def diagonal_excess(rows: np.ndarray, runs: np.ndarray, width: int, y: int, x: int) -> int:
    """At a corner where four runs meet: by how much the upper left and lower right are longer than the other two."""
    upper, lower = run_at(rows, runs, y - 1, x), run_at(rows, runs, y, x)
    falling = run_end(rows, runs, width, y, lower) - runs[upper - 1, 0]
    return falling - (run_end(rows, runs, width, y - 1, upper) - runs[lower - 1, 0])


@kernel
def add_runs(labels: np.ndarray, numbers: np.ndarray, rows: np.ndarray, runs: np.ndarray, count: int) -> int:
    """Number the regions as they first appear, in `numbers` and in place, and append their runs after `rows[0]`.

    `labels` count from 0, with −1 for none. Returns how many have a number, or −1 if `runs` is full.
    """
    used = rows[0]
    for y in range(len(labels)):
        row, last, number = labels[y], -2, 0
        for x in range(len(row)):
            if row[x] != last:
                last = row[x]
                if last >= 0 and numbers[last] == 0:
                    count += 1
                    numbers[last] = count
                if used == len(runs):
                    return -1
                number = numbers[last] if last >= 0 else 0
                runs[used, 0], runs[used, 1] = x, number
                used += 1
            row[x] = number
        rows[y + 1] = used
    return count


@kernel
def areas(rows: np.ndarray, runs: np.ndarray, width: int, by_row: np.ndarray, count: int) -> np.ndarray:
    totals = np.zeros(count + 1)
    for y in range(len(rows) - 1):
        for run in range(rows[y], rows[y + 1]):
            totals[runs[run, 1]] += (run_end(rows, runs, width, y, run) - runs[run, 0]) * by_row[y]
    return totals[1:]


@kernel
def row_ranges(rows: np.ndarray, runs: np.ndarray, count: int) -> np.ndarray:
    """(count + 1, 2): the first row of each label, and the row after its last."""
    ranges = np.zeros((count + 1, 2), np.int32)
    for y in range(len(rows) - 1):
        for run in range(rows[y], rows[y + 1]):
            own = ranges[runs[run, 1]]
            own[0], own[1] = own[0] if own[1] else y, y + 1
    return ranges
