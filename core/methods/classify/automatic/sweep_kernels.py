"""Kernels of the edge-preserving filter pipeline.

Rows lie in a flat ring buffer, so a neighbour is a fixed offset. A window that runs past a row's end affects only the
margin, which is discarded.
"""

from __future__ import annotations

import numpy as np

from ....base.compiled.fastmath import bounded_exp32, max32, min32, sqrt32
from ....base.compiled.jit import inline, kernel
from ....base.compiled.lanes import LANES, Lanes, aligned_rows, broadcast, load, load_some, store, store_some

FEED, LINK, SMOOTH, BOX, SQUARES, MOMENTS, DIFFER, DRAIN = range(8)


@kernel
def run_passes(
    ring: np.ndarray,
    starts: np.ndarray,
    layout: tuple[int, int],
    inputs: np.ndarray,
    passes: np.ndarray,
    gains: np.ndarray,
    fronts: tuple[int, int],
) -> None:
    """For each front from fronts[0] to before fronts[1], do every pass at the row that is its lag behind.

    Row r of plane p begins at ring[starts[r % len(starts)] + p · pitch], where `layout` is (a row's length, pitch).
    `passes` holds the fields of `Pass`, and `gains` its last.
    """
    (length, pitch), slots = layout, len(starts)
    lines = aligned_rows(2, length + LANES)
    for front in range(fronts[0], fronts[1]):
        for index in range(len(passes)):
            kind, row, step = passes[index, 0], front - passes[index, 1], passes[index, 2]
            if row < 0:
                continue
            source, count, other = passes[index, 3] * pitch, passes[index, 4], passes[index, 5] * pitch
            above, here, below = starts[(row - step) % slots], starts[row % slots], starts[(row + step) % slots]
            out = here + passes[index, 6] * pitch
            if kind == FEED:
                for i in range(count):
                    for x in range(0, length, LANES):
                        store(ring, out + i * pitch + x, load_some(inputs, (passes[index, 3] + i, row, x)))
            elif kind == DRAIN:
                for i in range(count):
                    for x in range(0, length, LANES):
                        store_some(inputs, (passes[index, 6] + i, row, x), load(ring, source + here + i * pitch + x))
            elif kind == LINK:
                for way in range(4):
                    there = here + step if way == 0 else below if way == 1 else below + (2 * way - 5) * step
                    for x in range(0, length, LANES):
                        weight = _range_weight(ring, source + here + x, source + there + x, count, pitch, gains[index])
                        weight = weight * load(ring, other + here + x) * load(ring, other + there + x)
                        store(ring, out + way * pitch + x, weight)
            elif kind == SMOOTH:
                for x in range(0, length, LANES):
                    _smooth(ring, source, count, other, (above + x, here + x, below + x), step, pitch, out + x)
            elif kind in (BOX, SQUARES):
                rows = above, starts[(row - 1) % slots], here, starts[(row + 1) % slots], below
                for i in range(-1, count):
                    plane, target = (other, -1) if i < 0 else (source + i * pitch, out + i * pitch)
                    _box(ring, plane, rows, length, lines, target, kind == SQUARES)
            elif kind == MOMENTS:
                for x in range(0, length, LANES):
                    _moments(ring, source, count, other, (above + x, here + x, below + x), step, pitch, out + x)
            else:
                for x in range(0, length, LANES):
                    total = broadcast(0)
                    for at in range(here + x, here + x + count * pitch, pitch):
                        total += abs(load(ring, source + at) - load(ring, other + at))
                    store(ring, out + x, sqrt32(total * (1 / count)))


@inline
def _range_weight(ring: np.ndarray, here: int, there: int, count: int, pitch: int, gain: float) -> Lanes:
    squares = broadcast(0)
    for i in range(count):
        difference = load(ring, here + i * pitch) - load(ring, there + i * pitch)
        squares += difference * difference
    # The floor keeps products clear of subnormal numbers, which are slow.
    return bounded_exp32(-min32(gain * squares, 20))


@inline
def _smooth(
    ring: np.ndarray, source: int, count: int, links: int, rows: tuple[int, int, int], step: int, pitch: int, out: int
) -> None:
    above, here, below = rows
    right, down, down_left, down_right = links, links + pitch, links + 2 * pitch, links + 3 * pitch
    a, b = load(ring, right + here), load(ring, down + here)
    c, d = load(ring, down_left + here), load(ring, down_right + here)
    e, f = load(ring, right + here - step), load(ring, down + above)
    g, h = load(ring, down_left + above + step), load(ring, down_right + above - step)
    share = 1 / (1 + a + b + c + d + e + f + g + h)
    for i in range(count):
        up, at, low = source + i * pitch + above, source + i * pitch + here, source + i * pitch + below
        later = load(ring, at) + a * load(ring, at + step) + b * load(ring, low)
        later = later + c * load(ring, low - step) + d * load(ring, low + step)
        earlier = e * load(ring, at - step) + f * load(ring, up) + g * load(ring, up + step) + h * load(ring, up - step)
        store(ring, out + i * pitch, (later + earlier) * share)


@inline
def _moments(
    ring: np.ndarray, source: int, count: int, valid: int, rows: tuple[int, int, int], step: int, pitch: int, out: int
) -> None:
    share, total = 1 / max32(_valid_sum(ring, valid, valid, rows, step), 1), broadcast(0)
    for i in range(count):
        mean = _valid_sum(ring, source + i * pitch, valid, rows, step) * share
        square = _valid_sum(ring, valid + (i + 1) * pitch, valid, rows, step) * share
        deviation = sqrt32(max32(square - mean * mean, 0))
        store(ring, out + i * pitch, mean)
        store(ring, out + (count + i) * pitch, deviation)
        total += deviation
    store(ring, out + 2 * count * pitch, total * (1 / count))


@inline
def _valid_sum(ring: np.ndarray, plane: int, valid: int, rows: tuple[int, int, int], step: int) -> Lanes:
    total = broadcast(0)
    for row in rows:
        for at in (row - step, row, row + step):
            total += load(ring, plane + at) * load(ring, valid + at)
    return total


@inline
def _box(
    ring: np.ndarray, plane: int, rows: tuple[int, ...], length: int, lines: np.ndarray, out: int, squared: bool
) -> None:
    """5 × 5 sums. With no `out` they are counts, whose reciprocals stay in lines[1] to weigh the next planes."""
    for x in range(0, length + 4, LANES):
        at = plane + x - 2
        a, b, c = load(ring, rows[0] + at), load(ring, rows[1] + at), load(ring, rows[2] + at)
        d, e = load(ring, rows[3] + at), load(ring, rows[4] + at)
        store(lines, (0, x), a * a + b * b + c * c + d * d + e * e if squared else a + b + c + d + e)
    for x in range(0, length, LANES):
        total = load(lines, (0, x)) + load(lines, (0, x + 1)) + load(lines, (0, x + 2))
        total = total + load(lines, (0, x + 3)) + load(lines, (0, x + 4))
        if out < 0:
            store(lines, (1, x), 1 / max32(total, 1))
        else:
            store(ring, out + x, total * load(lines, (1, x)))
