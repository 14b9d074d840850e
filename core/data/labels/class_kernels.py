"""Loops over class codes that NumPy would first widen to 64 bits."""

from __future__ import annotations

import numpy as np

from ...base.compiled.jit import kernel

_MOST_SWEEPS = 12  # a sweep for each class vectorises, and a histogram does not


@kernel
def mark_present(codes: np.ndarray, valid: np.ndarray, present: np.ndarray) -> None:
    for i in range(len(codes)):
        if not present[codes[i]] and valid[i]:
            present[codes[i]] = True


@kernel
def look_up(table: np.ndarray, keys: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(keys)):
        out[i] = table[keys[i]]


@kernel
def count_by_row(indices: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """How often each of the `counted` uint8 indices is in each row."""
    counts, histogram = np.empty((len(indices), len(counted)), np.int32), np.empty(256, np.int32)
    for row in range(len(indices)):
        line = indices[row]
        if len(counted) > _MOST_SWEEPS:
            histogram[:] = 0
            for index in line:
                histogram[index] += 1
            for k in range(len(counted)):
                counts[row, k] = histogram[counted[k]]
        else:
            for k in range(len(counted)):
                wanted, total = counted[k], np.int32(0)
                for x in range(len(line)):
                    total = np.int32(total + (line[x] == wanted))
                counts[row, k] = total
    return counts
