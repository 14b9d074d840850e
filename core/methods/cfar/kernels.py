"""Order statistics of the ring, and the slow threshold.

`values` is float32 with a border of `halo`, and +∞ where invalid. `cells` holds the (row, column) of each ring
cell in `values`, for the first pixel inside the border.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba.extending import intrinsic

from ...base.compiled.jit import inline, kernel
from ...data.raster.writer import MASK_NODATA

f32, u64 = np.float32, np.uint64
_DIGIT_BITS = 11


@inline
def _four_lines(values: np.ndarray, cells: np.ndarray, first: int, y: int, nothing: np.ndarray) -> Any:
    """The values of four ring cells along a row of pixels. Past the last cell they are invalid."""
    last = len(cells) - 1
    return (
        values[y + cells[first, 0], cells[first, 1] :],
        values[y + cells[first + 1, 0], cells[first + 1, 1] :] if first + 1 <= last else nothing,
        values[y + cells[first + 2, 0], cells[first + 2, 1] :] if first + 2 <= last else nothing,
        values[y + cells[first + 3, 0], cells[first + 3, 1] :] if first + 3 <= last else nothing,
    )


@inline
def _one_if(condition: bool) -> float:
    return f32(1) if condition else f32(0)


@kernel
def count_at_most(values: np.ndarray, cells: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """How many ring cells are at most each pixel's limit."""
    height, width = limits.shape
    counts, nothing = np.zeros((height, width), np.float32), np.full(width, np.inf, np.float32)
    for y in range(height):
        limit, count = limits[y], counts[y]
        for first in range(0, len(cells), 4):
            a, b, c, d = _four_lines(values, cells, first, y, nothing)
            for x in range(width):
                top = limit[x]
                count[x] += (_one_if(a[x] <= top) + _one_if(b[x] <= top)) + (
                    _one_if(c[x] <= top) + _one_if(d[x] <= top)
                )
    return counts


@inline
def _kept(value: float, centre: float, limit: float) -> float:
    away = value - centre
    return away if value <= limit else f32(0)


@kernel
def moments_at_most(values: np.ndarray, cells: np.ndarray, centres: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Return the sum and the sum of squares about `centres` of the ring cells that are at most each pixel's limit."""
    height, width = limits.shape
    moments, nothing = np.zeros((2, height, width), np.float32), np.full(width, np.inf, np.float32)
    for y in range(height):
        centre, limit, total, squares = centres[y], limits[y], moments[0, y], moments[1, y]
        for first in range(0, len(cells), 4):
            a, b, c, d = _four_lines(values, cells, first, y, nothing)
            for x in range(width):
                middle, top = centre[x], limit[x]
                p, q = _kept(a[x], middle, top), _kept(b[x], middle, top)
                r, s = _kept(c[x], middle, top), _kept(d[x], middle, top)
                total[x] += (p + q) + (r + s)
                squares[x] = squares[x] + p * p + q * q + r * r + s * s
    return moments


@intrinsic
def _ones(_context: Any, word: Any = None) -> Any:
    return word(word), lambda _context, builder, _signature, arguments: builder.ctpop(arguments[0])


@inline
def _sort(keys: np.ndarray, order: np.ndarray, spare: np.ndarray, count: int) -> None:
    """Radix sort: put in `order` the indices of the first `count` of the 32-bit `keys`, lowest first."""
    starts = np.empty(1 << _DIGIT_BITS, np.uint32)
    digit = np.uint32((1 << _DIGIT_BITS) - 1)
    for index in range(count):
        spare[index] = index
    for turn in range(3):
        source, target = (order, spare) if turn == 1 else (spare, order)
        shift = np.uint32(turn * _DIGIT_BITS)
        starts[:] = 0
        for index in range(count):
            starts[(keys[index] >> shift) & digit] += 1
        total = 0
        for bucket in range(len(starts)):
            total, starts[bucket] = total + starts[bucket], total
        for index in range(count):
            item = source[index]
            bucket = (keys[item] >> shift) & digit
            target[starts[bucket]] = item
            starts[bucket] += 1


@inline
def _toggle(
    ranks: np.ndarray, at: int, offsets: np.ndarray, first: int, end: int, present: np.ndarray, bound: int
) -> int:
    """Add or remove the cells at `offsets[first:end]`. Return how many of them rank below `bound`."""
    below = 0
    for index in range(u64(first), u64(end)):
        rank = u64(ranks[u64(at) + u64(offsets[index])])
        present[rank >> u64(6)] ^= u64(1) << (rank & u64(63))
        below += rank < u64(bound)
    return below


@inline
def _select(present: np.ndarray, word: int, below: int, wanted: int) -> tuple[int, int, int]:
    """The rank of the ring's item number `wanted`, searching from a word that has `below` items before it."""
    while below > wanted:
        word -= 1
        below -= np.int64(_ones(present[word]))
    while below + np.int64(_ones(present[word])) <= wanted:
        below += np.int64(_ones(present[word]))
        word += 1
    bits = present[word]
    for _ in range(wanted - below):
        bits &= bits - u64(1)
    return 64 * word + np.int64(_ones(~bits & (bits - u64(1)))), word, below


@kernel
def sliding_medians(
    values: np.ndarray, counts: np.ndarray, side: int, offsets: np.ndarray, starts: np.ndarray
) -> np.ndarray:
    """The exact median of each pixel's `counts` valid ring cells.

    Each block of `side` pixels is ranked once. The ring is then a set of bits, one for each rank, and a step
    changes only its edges. `offsets`, cut at `starts`, holds positions in the block with its border: those of the
    whole ring, then those that enter and leave in a step to the right, to the left and down.
    """
    height, width = counts.shape
    margin = values.shape[0] - height
    stride = side + margin
    medians = np.zeros((height, width), np.float32)
    block = np.empty(stride * stride, np.float32)
    bits = block.view(np.uint32)
    keys, order, ranks = np.empty_like(bits), np.empty_like(bits), np.empty_like(bits)
    present = np.empty(len(block) // 64 + 1, np.uint64)
    for top in range(0, height, side):
        for left in range(0, width, side):
            rows, columns = min(side, height - top), min(side, width - left)
            used = (rows + margin) * stride
            block[:] = 0
            for y in range(rows + margin):
                source, target = values[top + y, left:], block[y * stride :]
                for x in range(columns + margin):
                    target[x] = source[x]
            for index in range(used):  # keys that sort as the floats do
                keys[index] = bits[index] ^ (np.uint32(0xFFFFFFFF) if bits[index] >> 31 else np.uint32(0x80000000))
            _sort(keys, order, ranks, used)
            for index in range(used):
                ranks[order[index]] = index
            present[:] = 0
            word, below = 0, _toggle(ranks, 0, offsets, 0, starts[1], present, 0)
            for y in range(rows):
                for step in range(columns):
                    x = columns - 1 - step if y % 2 else step
                    if step or y:
                        move = 5 if step == 0 else 3 if y % 2 else 1
                        at = y * stride + x - (stride if move == 5 else 1 if move == 1 else 0)
                        below += _toggle(ranks, at, offsets, starts[move], starts[move + 1], present, 64 * word)
                        below -= _toggle(ranks, at, offsets, starts[move + 1], starts[move + 2], present, 64 * word)
                    count = counts[top + y, left + x]
                    if count:
                        lower, word, below = _select(present, word, below, (count - 1) // 2)
                        upper, word, below = _select(present, word, below, count // 2)
                        medians[top + y, left + x] = (block[order[lower]] + block[order[upper]]) * f32(0.5)
    return medians


@kernel
def slow_threshold(scores: np.ndarray, state: np.ndarray, step: float, false_alarm: float) -> np.ndarray:
    """Threshold one row in order, updating L ← L + a (d − ε). `state` holds L and the count of decisions so far.

    d is the decision. The reference ε is 1 at evenly spaced decisions, in the share `false_alarm`.
    """
    mask = np.empty(len(scores), np.uint8)
    threshold, decisions = state[0], state[1]
    due = math.floor(decisions * false_alarm) + 1.0
    for x in range(len(scores)):
        if math.isnan(scores[x]):
            mask[x] = MASK_NODATA
            continue
        mask[x] = scores[x] >= threshold
        if mask[x]:
            threshold += step
        decisions += 1
        if decisions * false_alarm >= due:
            threshold -= step
            due += 1
    state[0], state[1] = threshold, decisions
    return mask
