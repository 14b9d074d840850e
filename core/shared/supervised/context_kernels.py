"""Kernels for mean-field inference in a Potts model."""

from __future__ import annotations

import numpy as np

from ...base.compiled.fastmath import exponentiate, max32
from ...base.compiled.jit import inline, kernel
from ...base.compiled.lanes import (
    LANES,
    Lanes,
    aligned_rows,
    aligned_zeros,
    broadcast,
    load,
    load_some,
    select,
    store,
    store_some,
    whole_lanes,
    window_sums,
)

f32 = np.float32
SIDE, POOLED_SIDE = 5, 11
_sums, _pooled_sums = window_sums(SIDE), window_sums(POOLED_SIDE)


def row_buffers(classes: int, width: int, sides: np.ndarray) -> tuple[np.ndarray, ...]:
    """Allocate the ring buffers of `mean_field`: clipped scores, each step's column sums, and probabilities."""
    # A row holds a line for each class, one for validity, and padding for windows that overrun its end.
    length = (classes + 1) * whole_lanes(width) + LANES
    counts = max(sum(sides // 2), sides[0]) + 1, len(sides), sum(sides[1:])
    return tuple(aligned_zeros(count * length).reshape(count, length) for count in counts)


@kernel
def mean_field(
    scores: np.ndarray,
    first_row: int,
    valid: np.ndarray,
    sides: np.ndarray,
    weights: np.ndarray,
    depths: np.ndarray,
    running: tuple[np.ndarray, ...],
    winners: np.ndarray,
    probabilities: np.ndarray,
) -> None:
    """Run the steps q ← softmax(score + weight · window mean of q), and write the best class inside the halo.

    `scores` are the next rows of the tile that `valid` covers. They are clipped at depths[0] below each pixel's best.
    The first step averages the scores themselves, clipped at depths[1]. Each step runs half a window behind the one
    before, on running column sums. `sides` are 1, `SIDE` or `POOLED_SIDE`. `probabilities` may be empty.
    """
    owns, columns, beliefs = running
    classes, halo, width = len(scores), (len(valid) - len(winners)) // 2, valid.shape[1]
    stride, kept = width + -width % LANES, len(owns)
    logits, best = aligned_rows(classes, LANES), aligned_rows(1, stride)
    for row in range(first_row, first_row + scores.shape[1]):
        entering, leaving = owns[row % kept], owns[(row - sides[0]) % kept]
        _enter(scores, row - first_row, valid[row], stride, depths, entering, leaving, columns[0])
        inset = ring = 0
        for step in range(len(sides)):
            side, is_last = sides[step], step == len(sides) - 1
            inset += side // 2
            if row < 2 * inset:
                break
            centre, count = row - inset, 1 if is_last else sides[step + 1]
            own, slot, ring = centre % kept, ring + centre % count, ring + count
            for x in range(0, width - 2 * inset, LANES):
                total = _sum_across(columns, step, classes * stride + x, side)
                gain, top = weights[step] / max32(total, 1), broadcast(-np.inf)
                for k in range(classes):
                    at = k * stride + x
                    support = _sum_across(columns, step, at, side)
                    logit = load(owns, (own, at + inset)) + gain * support
                    store(logits, (k, 0), logit)
                    top = max32(top, logit)
                if is_last:
                    store(best, (0, x), _argmax(logits, top))
                    if not len(probabilities):
                        continue
                is_valid = load(owns, (own, classes * stride + x + inset))
                share = is_valid / exponentiate(logits, classes, top, f32(-30))
                if is_last:
                    store_some(probabilities, (centre - halo, x), share)
                    continue
                for k in range(classes + 1):
                    at, belief = k * stride + x, _fixed_point(load(logits, (k, 0)) * share) if k < classes else is_valid
                    store(columns, (step + 1, at), load(columns, (step + 1, at)) + belief - load(beliefs, (slot, at)))
                    store(beliefs, (slot, at), belief)
            for x in range(winners.shape[1] if is_last else 0):
                winners[np.uint64(centre - halo), x] = np.int32(best[0, x])


@inline
def _fixed_point(values: Lanes) -> Lanes:
    """Round to multiples of 2⁻¹⁸. Their running sums below 64 are exact, and so do not depend on the tiling."""
    return (values + 48) - 48


@inline
def _enter(
    scores: np.ndarray,
    row: int,
    valid: np.ndarray,
    stride: int,
    depths: np.ndarray,
    out: np.ndarray,
    leaving: np.ndarray,
    columns: np.ndarray,
) -> None:
    """Clip a row's scores relative to the best, set invalid pixels to 0, and update the first step's column sums."""
    classes, floor, pooled_floor = len(scores), -depths[0], -depths[1]
    for x in range(len(valid)):
        out[np.uint64(classes * stride + x)] = valid[x]
    for k in range(classes):
        for x in range(0, stride, LANES):
            store(out, k * stride + x, load_some(scores, (k, row, x)))
    for x in range(0, stride, LANES):
        top, weight = broadcast(-np.inf), load(out, classes * stride + x)
        for k in range(classes):
            top = max32(top, load(out, k * stride + x))
        for k in range(classes + 1):
            at = k * stride + x
            gap = load(out, at) - top
            own = _fixed_point(select(gap > floor, gap, floor) * weight) if k < classes else weight
            store(out, at, own)
            store(columns, at, load(columns, at) + max32(own, pooled_floor) - max32(load(leaving, at), pooled_floor))


@inline
def _sum_across(columns: np.ndarray, step: int, at: int, side: int) -> Lanes:
    if side == SIDE:
        return _sums(columns, (step, at))
    return _pooled_sums(columns, (step, at)) if side == POOLED_SIDE else load(columns, (step, at))


@inline
def _argmax(logits: np.ndarray, top: Lanes) -> Lanes:
    winner = broadcast(0)
    for k in range(len(logits) - 1, -1, -1):
        winner = select(load(logits, (k, 0)) < top, winner, k)
    return winner


@kernel
def best_classes(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The index of each pixel's greatest score (the lowest of a tie), and that score."""
    shape = scores.shape[1:]
    winners, best, index = np.empty(shape, np.uint8), np.empty(shape, f32), np.empty(shape[1], f32)
    for row in range(shape[0]):
        top, out = best[row], winners[row]
        top[:], index[:] = -np.inf, 0
        for k in range(len(scores)):
            line, label = scores[k, row], f32(k)
            for x in range(len(top)):
                index[x] = max32(index[x], label if line[x] > top[x] else f32(0))
                top[x] = max32(line[x], top[x])
        for x in range(len(top)):
            out[x] = np.int32(index[x])
    return winners, best
