"""Squared Mahalanobis distances, computed on runs of pixels that fit the L1 cache.

A whitening matrix is the inverse of a Cholesky factor, padded with zero rows to a multiple of `ROWS`.
"""

from __future__ import annotations

import numpy as np

from ...base.compiled.jit import inline, kernel
from ...base.compiled.lanes import LANES, Lanes, aligned_rows, broadcast, load, load_some, select, store, store_some

ROWS = 3
RUN = 9 * 64  # not a power of two, so that rows do not compete for the same cache sets
FARTHEST = 1e30  # a squared distance that overflowed


@inline
def squared_length(vector: np.ndarray, x: int, whitenings: np.ndarray, k: int) -> Lanes:
    """|whitenings[k] · vector|², for the lanes at `x` of (features, pixels) values."""
    total = broadcast(0)
    for i in range(0, whitenings.shape[1], ROWS):
        a = b = c = broadcast(0)
        for j in range(i + ROWS if i + ROWS < len(vector) else len(vector)):
            row, column, value = np.uint64(i), np.uint64(j), load(vector, (j, x))
            a += whitenings[k, row, column] * value
            b += whitenings[k, row + np.uint64(1), column] * value
            c += whitenings[k, row + np.uint64(2), column] * value
        total += a * a + b * b + c * c
    return select(total < FARTHEST, total, FARTHEST)


@kernel
def squared_distances(
    values: np.ndarray, offsets: np.ndarray, means: np.ndarray, whitenings: np.ndarray, out: np.ndarray
) -> None:
    """Fill (Gaussians, pixels) `out`. Feature i of pixel x is values[offsets[i] + x]: a band, or a place in a patch."""
    vector = aligned_rows(len(offsets), LANES)
    for start in range(0, out.shape[1], RUN):
        for k in range(len(means)):
            for x in range(start, min(start + RUN, out.shape[1]), LANES):
                for i in range(len(offsets)):
                    store(vector, (i, 0), load_some(values, offsets[i] + x) - means[k, i])
                store_some(out, (k, x), squared_length(vector, 0, whitenings, k))
