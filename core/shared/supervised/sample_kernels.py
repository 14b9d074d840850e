"""A kernel that subsamples a tile's labelled pixels by a hash of their position."""

from __future__ import annotations

import numpy as np

from ...base.compiled.jit import kernel
from ...data.tiles.random import GOLDEN, MIXERS

u64 = np.uint64


@kernel
def pick_labelled(
    classes: np.ndarray,
    labelled: np.ndarray,
    valid: np.ndarray,
    origin: tuple[int, int],
    limits: np.ndarray,
    picked: np.ndarray,
    tally: np.ndarray,
) -> int:
    """Fill `picked` with the flat indices of valid, labelled pixels whose position key is within their class's limit.

    Returns their number. The rows of (3, classes) `tally` are updated with the count of valid pixels, the first flat
    index of an invalid pixel, and the count of invalid pixels.
    """
    count = 0
    for row in range(labelled.shape[0]):
        start = (u64(row + origin[0]) << u64(32)) + u64(origin[1]) + u64(GOLDEN)
        for column in range(labelled.shape[1]):
            if not labelled[row, column]:
                continue
            k, at = classes[row, column], row * labelled.shape[1] + column
            if not valid[row, column]:
                tally[1, k] = at if at < tally[1, k] else tally[1, k]
                tally[2, k] += 1
                continue
            key = start + u64(column)
            key = (key ^ (key >> u64(30))) * u64(MIXERS[0])
            key = (key ^ (key >> u64(27))) * u64(MIXERS[1])
            picked[count], tally[0, k] = at, tally[0, k] + 1
            count += (key ^ (key >> u64(31))) <= limits[k]
    return count
