"""Applying a forest to runs of pixels, 32 to an instruction.

Walking a tree pixel by pixel is a chain of dependent loads. Instead every split is applied to the whole run.
Leaves are numbered left to right, and a pixel's state is the first leaf of the subtree that it has reached. A
split, taken parents first, moves the pixels in its subtree that go right on to the first leaf of its right side.
"""

from __future__ import annotations

import numpy as np

from ..fastmath import log32
from ..jit import kernel

f32 = np.float32
RUN = 2048
FULL_VOTE = 127  # one tree's; 500 of them fit the 16 bits that a class has in a packed word


@kernel
def project(planes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """weights @ planes, in a fixed order of addition so that every tile rounds alike."""
    out = np.zeros((len(weights), planes.shape[1]), f32)
    for start in range(0, planes.shape[1], RUN):
        for i in range(len(weights)):
            line = out[i, start : start + RUN]
            for j in range(len(planes)):
                source, weight = planes[j, start:], weights[i, j]
                for x in range(len(line)):
                    line[x] += weight * source[x]
    return out


@kernel
def quantise(planes: np.ndarray, centres: np.ndarray, spreads: np.ndarray, out: np.ndarray) -> None:
    """256 levels that are fine near the centre and still rise far from it."""
    for i in range(len(planes)):
        source, levels, centre, spread = planes[i], out[i], centres[i], spreads[i]
        for x in range(len(source)):
            offset = source[x] - centre
            levels[x] = np.uint8(np.int32(f32(128) + f32(127.5) * (offset / (abs(offset) + spread))))


@kernel
def forest_scores(
    levels: np.ndarray,
    starts: np.ndarray,
    splits: np.ndarray,
    votes: np.ndarray,
    floor: float,
    gain: float,
    out: np.ndarray,
) -> None:
    """out = gain · ln(each class's share of the votes + floor), for (features, pixels) levels.

    Tree t has the `splits` from starts[t] to starts[t + 1], each a feature, a level, its subtree's first leaf
    and its right side's. `votes` is (trees, words, 256): each leaf's votes, four classes to a uint64.
    """
    trees, words = votes.shape[0], votes.shape[1]
    states, totals = np.empty(RUN, np.uint8), np.empty((words, RUN), np.uint64)
    per_vote = f32(1 / (FULL_VOTE * trees))
    for start in range(0, levels.shape[1], RUN):
        count = min(RUN, levels.shape[1] - start)
        totals[:] = 0
        for tree in range(trees):
            states[:] = 0
            for split in range(starts[tree], starts[tree + 1]):
                feature, level = levels[splits[split, 0], start:], np.uint8(splits[split, 1])
                first, right = np.uint8(splits[split, 2]), np.uint8(splits[split, 3])
                step = np.uint8(right - first)
                for x in range(count):
                    states[x] += step if (states[x] == first) & (feature[x] > level) else np.uint8(0)
            for word in range(words):
                table, total = votes[tree, word], totals[word]
                for x in range(count):
                    total[x] += table[states[x]]
        for k in range(len(out)):
            total, shift, line = totals[k // 4], np.uint64(16 * (k % 4)), out[k, start:]
            for x in range(count):
                share = f32(np.int32((total[x] >> shift) & np.uint64(0xFFFF))) * per_vote
                line[x] = f32(gain) * log32(share + f32(floor))
