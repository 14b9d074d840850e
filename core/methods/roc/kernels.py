"""Sorting and ranking scores, as unsigned integer keys of the same order."""

from __future__ import annotations

import numpy as np

from ...base.compiled.jit import kernel

DIGIT_BITS = 11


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
def count_below(targets: np.ndarray, background: np.ndarray) -> tuple[np.ndarray, int]:
    """For sorted keys: how many of the background lie below each target, and the number of tied pairs."""
    below, under, reached, ties = np.empty(len(targets), np.int64), 0, 0, 0
    for index, key in enumerate(targets):
        if index == 0 or key != targets[index - 1]:
            under = reached
            while under < len(background) and background[under] < key:
                under += 1
            reached = under
            while reached < len(background) and background[reached] == key:
                reached += 1
        below[index], ties = under, ties + reached - under
    return below, ties
