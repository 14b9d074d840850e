"""Sorting and ranking scores, as unsigned integer keys of the same order."""

from __future__ import annotations

import numpy as np

from ..jit import kernel

DIGIT_BITS = 11
BATCH = 256


@kernel
def sort_by_digit(keys: np.ndarray, shift: int, out: np.ndarray) -> None:
    """One stable pass of a radix sort."""
    down, mask = np.uint64(shift), np.uint64(2**DIGIT_BITS - 1)
    places = np.zeros(2**DIGIT_BITS, np.int64)
    for key in keys:
        places[(key >> down) & mask] += 1
    start = 0
    for digit in range(len(places)):
        places[digit], start = start, start + places[digit]
    for key in keys:
        digit = (key >> down) & mask
        out[places[digit]] = key
        places[digit] += 1


@kernel
def count_at_most(ranked: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """For each key, how many of the sorted `ranked` do not exceed it.

    A batch of binary searches advances in step and without branches, so that their cache misses overlap.
    """
    counts = np.zeros(len(keys), np.uint32)
    for start in range(0, len(keys), BATCH):
        batch, low = keys[start : start + BATCH], counts[start : start + BATCH]
        remaining = len(ranked)
        while remaining:
            half = np.uint32((remaining + 1) // 2)
            probe = ranked[half - 1 :]
            for index in range(len(batch)):
                low[index] += half * np.uint32(probe[low[index]] <= batch[index])
            remaining //= 2
    return counts


@kernel
def tally(ranks: np.ndarray, counts: np.ndarray) -> None:
    for rank in ranks:
        counts[rank] += 1
