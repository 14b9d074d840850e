"""Run-length encoding of a detection mask, and connected-component labelling of the runs.

A run is (row, first column, column after the last, column of its highest score).
"""

from __future__ import annotations

import numpy as np

from ...base.compiled.jit import kernel
from ...base.compiled.set_kernels import number_sets, unite


@kernel
def find_runs(mask: np.ndarray, score: np.ndarray) -> np.ndarray:
    """The runs of 1 in `mask`, in reading order. Of equal scores the first is the peak."""
    height, width = mask.shape
    marked = np.zeros(height, np.int64)
    for y in range(height):
        line, count = mask[y], np.int32(0)
        for x in range(width):
            count = np.int32(count + np.int32(line[x] == 1))
        marked[y] = count
    runs, found = np.empty((marked.sum(), 4), np.int32), 0
    for y in range(height):
        line, left, x = mask[y], marked[y], 0
        while left:
            while line[x] != 1:
                x += 1
            start = peak = x
            while x < width and line[x] == 1:
                if score[y, x] > score[y, peak]:
                    peak = x
                x += 1
            runs[found, 0], runs[found, 1], runs[found, 2], runs[found, 3] = y, start, x, peak
            found += 1
            left -= x - start
    return runs[:found].copy()


@kernel
def join_runs(runs: np.ndarray, gap: int) -> np.ndarray:
    """Label the runs by connected component, in raster order. Runs join across up to `gap` pixels, also diagonally."""
    count = len(runs)
    parents = np.arange(count).astype(np.int32)
    # For each distance upward, the first run that can still touch this or a later one.
    cursors = np.zeros(gap + 2, np.int64)
    for index in range(count):
        start, end = runs[index, 1] - gap, runs[index, 2] + gap
        for up in range(gap + 2):
            row, other = runs[index, 0] - up, cursors[up]
            while other < index and (runs[other, 0] < row or (runs[other, 0] == row and runs[other, 2] < start)):
                other += 1
            cursors[up] = other
            while other < index and runs[other, 0] == row and runs[other, 1] <= end:
                unite(parents, other, index)
                other += 1
    number_sets(parents)
    return parents
