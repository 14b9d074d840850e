"""Statistics of a sliding window on float32 amplitude. Each result lacks a border of the window's radius."""

from __future__ import annotations

import numpy as np

from ...base.compiled.fastmath import log32, max32, min32
from ...base.compiled.jit import inline, kernel
from ...data.tiles.plane_kernels import add_row

f32 = np.float32
TINY = 1e-18  # far below any amplitude, so that zeros divide nothing
RUN = 256  # pixels whose windows stay in the fastest cache together


@kernel
def ratio_of_averages(amplitude: np.ndarray, side: int) -> np.ndarray:
    """The largest |log ratio| of the two halves that a row, a column or a diagonal through the centre leaves."""
    radius = side // 2
    out = np.zeros((amplitude.shape[0] - side + 1, amplitude.shape[1] - side + 1), f32)
    halves = np.empty((2, out.shape[1]), f32)
    for y in range(len(out)):
        best = out[y]
        for normal_y, normal_x in ((0, 1), (1, 0), (1, 1), (1, -1)):
            halves[:] = TINY
            for dy in range(side):
                for dx in range(side):
                    distance = (dy - radius) * normal_y + (dx - radius) * normal_x
                    if distance:
                        add_row(halves[int(distance > 0)], amplitude[y + dy, dx:], f32(1))
            for x in range(len(best)):
                first, second = halves[0, x], halves[1, x]
                best[x] = max32(best[x], max(first, second) / min(first, second))
        for x in range(len(best)):
            best[x] = log32(best[x])
    return out


@kernel
def quasi_range(amplitude: np.ndarray, side: int, rank: int, comparisons: np.ndarray) -> np.ndarray:
    """The `rank`th smallest over the `rank`th largest. `comparisons` is a network that sorts the window."""
    out = np.empty((amplitude.shape[0] - side + 1, amplitude.shape[1] - side + 1), f32)
    cells = np.empty((side * side, RUN + 8), f32)
    for y in range(len(out)):
        for start in range(0, out.shape[1], RUN):
            result = out[y, start : start + RUN]
            for cell in range(side * side):
                row, copy = amplitude[y + cell // side, start + cell % side :], cells[cell]
                for x in range(len(result)):
                    copy[x] = row[x]
            for step in range(len(comparisons)):
                lower, upper = cells[comparisons[step, 0]], cells[comparisons[step, 1]]
                for x in range(len(result)):
                    first, second = lower[x], upper[x]
                    lower[x] = min32(first, second)
                    upper[x] = max32(second, first)
            high, low = cells[rank - 1], cells[side * side - rank]
            for x in range(len(result)):
                # A lower value of 0 gives a large ratio, not an infinite one.
                result[x] = (high[x] + f32(TINY)) / (max(low[x], f32(1e-3) * high[x]) + f32(TINY))
    return out


@kernel
def dct_activity(amplitude: np.ndarray, basis: np.ndarray, threshold: float, kurtosis: bool) -> np.ndarray:
    """From the AC coefficients of each window over its mean: their kurtosis, or how many exceed `threshold`.

    A count carries a fraction, which tells how near the next coefficient comes to the threshold.
    """
    side, limit = len(basis), f32(threshold)
    out = np.empty((amplitude.shape[0] - side + 1, amplitude.shape[1] - side + 1), f32)
    width = out.shape[1]
    columns, coefficient = np.empty(amplitude.shape[1], f32), np.empty(width, f32)
    over_mean, sums = np.empty(width, f32), np.empty((4, width), f32)
    for y in range(len(out)):
        sums[:] = 0
        for u in range(side):
            columns[:] = 0
            for dy in range(side):
                add_row(columns, amplitude[y + dy], basis[u, dy])
            for v in range(side):
                coefficient[:] = 0
                for dx in range(side):
                    add_row(coefficient, columns[dx:], basis[v, dx])
                if u == 0 and v == 0:
                    for x in range(width):
                        over_mean[x] = f32(side) / (coefficient[x] + f32(TINY))
                elif kurtosis:
                    _add_powers(sums, coefficient, over_mean)
                else:
                    count, nearest = sums[0], sums[1]
                    for x in range(width):
                        size = abs(coefficient[x]) * over_mean[x]
                        count[x] += f32(size > limit)
                        nearest[x] = max32(nearest[x], f32(0) if size > limit else size)
        result = out[y]
        if kurtosis:
            _kurtosis(sums, f32(1 / (side * side - 1)), result)
        else:
            for x in range(width):
                result[x] = sums[0, x] + f32(0.999) * sums[1, x] / limit
    return out


@inline
def _add_powers(sums: np.ndarray, values: np.ndarray, factors: np.ndarray) -> None:
    first, second, third, fourth = sums[0], sums[1], sums[2], sums[3]
    for x in range(len(values)):
        value = values[x] * factors[x]
        square = value * value
        first[x] += value
        second[x] += square
        third[x] += square * value
        fourth[x] += square * square


@inline
def _kurtosis(sums: np.ndarray, share: float, out: np.ndarray) -> None:
    for x in range(len(out)):
        m1, m2, m3, m4 = sums[0, x] * share, sums[1, x] * share, sums[2, x] * share, sums[3, x] * share
        variance = m2 - m1 * m1
        fourth = m4 - m1 * (f32(4) * m3 - m1 * (f32(6) * m2 - f32(3) * m1 * m1))
        out[x] = fourth / (variance * variance) if variance > f32(1e-11) else f32(0)


@kernel
def thin(mask: np.ndarray, removable: np.ndarray, rounds: int) -> np.ndarray:
    """Thin a 0/1 mask in place. `removable` is (2, 256), by sub-iteration and by the eight neighbours."""
    rows, columns = np.nonzero(mask[1:-1, 1:-1])
    deleted = np.zeros(len(rows), np.bool_)
    for half_round in range(2 * rounds):
        for index in range(len(rows)):
            y, x = rows[index] + 1, columns[index] + 1
            if mask[y, x]:
                ring = mask[y, x + 1] + 2 * mask[y - 1, x + 1] + 4 * mask[y - 1, x] + 8 * mask[y - 1, x - 1]
                ring += 16 * mask[y, x - 1] + 32 * mask[y + 1, x - 1] + 64 * mask[y + 1, x] + 128 * mask[y + 1, x + 1]
                deleted[index] = removable[half_round % 2, np.int64(ring)]
        for index in range(len(rows)):
            if deleted[index]:
                mask[rows[index] + 1, columns[index] + 1] = 0
    return mask
