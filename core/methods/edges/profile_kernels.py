"""The inputs of the multi-scale network's first stage: brightness profiles across the likeliest edge.

Amplitude is summed along short segments in sixteen directions. At each pixel the direction with the strongest
ratio between its two sides is chosen, once for a segment and once for a line of three. The profiles across
those are turned bright side last, so the network need not learn direction or sign.

Planes are flattened, so that a step in any direction is one offset and every loop runs over contiguous memory.
"""

from __future__ import annotations

import numpy as np

from ...base.compiled.dense_kernels import forward
from ...base.compiled.fastmath import log32, max32
from ...base.compiled.jit import inline, kernel
from .window_kernels import TINY

f32 = np.float32
INPUTS = 48
REACH = 17
SEGMENT = 7
# Pixels sideways for each SEGMENT pixels forward; the first nine run down the image, the others across it.
SHIFTS = (0, 1, -1, 3, -3, 5, -5, 7, -7, 0, 1, -1, 3, -3, 5, -5)
DOWNWARD = 9
END_WEIGHT, FAR_WEIGHT = 0.8, 0.6
GRADES, CODES = 2**18, 32  # of a contrast, and of a direction with its sign: together exact in float32
# Rows of the workspace, after one for each direction's segment sums.
BANDS, LINES, SPARE, LONG, SHORT, LONG_TOTAL, SHORT_TOTAL, PLANES = range(16, 24)


@inline
def contrast(first: float, second: float) -> float:
    return (first - second) / (first + second + f32(TINY))


@inline
def squash(x: float) -> float:
    """Apply a signed logarithm, so that any contrast at any number of looks stays in range."""
    size = log32(f32(1) + abs(x))
    return size if x > 0 else -size


@inline
def _steps(direction: int, stride: int) -> tuple[int, int]:
    """The offsets of one pixel forward and one sideways."""
    return (stride, 1) if direction < DOWNWARD else (1, stride)


@kernel
def _add_three(plane: np.ndarray, step: int, weight: float, out: np.ndarray) -> None:
    before, middle, after, result = plane, plane[step:], plane[2 * step :], out[step:]
    for x in range(len(after)):
        result[x] = middle[x] + weight * (before[x] + after[x])


@kernel
def _compete(sums: np.ndarray, side: int, far: float, direction: int, best: np.ndarray, total: np.ndarray) -> None:
    """Keep the largest contrast of any direction so far. `sums` starts five steps sideways of the results.

    The direction and its bright side ride in the lowest bits, so that one maximum keeps all three.
    """
    far_left, left, right, far_right = sums, sums[3 * side :], sums[7 * side :], sums[10 * side :]
    code = f32(2 * direction)
    for x in range(len(best)):
        signed = contrast(right[x] + far * far_right[x], left[x] + far * far_left[x])
        total[x] += abs(signed)
        packed = np.floor(abs(signed) * f32(GRADES)) * f32(CODES) + (code + f32(1) if signed > 0 else code)
        best[x] = max32(best[x], packed)


@kernel
def choose_directions(amplitude: np.ndarray, work: np.ndarray) -> None:
    """Fill `work`, which is (PLANES, at least the pixels of `amplitude`), for `row_features`."""
    stride, flat = amplitude.shape[1], amplitude.ravel()
    size, first, margin = len(flat), REACH * stride + REACH, 3 * stride + 3
    last = size - first
    for plane in range(LONG, PLANES):
        work[plane, :size].fill(0)
    for direction in range(len(SHIFTS)):
        forward, side = _steps(direction, stride)
        slope = SHIFTS[direction] / SEGMENT
        one, two, three = forward + round(slope) * side, 2 * forward + round(2 * slope) * side, 3 * forward
        three += round(3 * slope) * side
        a, b, c, d = flat[margin - three :], flat[margin - two :], flat[margin - one :], flat[margin:]
        e, f, g, segments = flat[margin + one :], flat[margin + two :], flat[margin + three :], work[direction, margin:]
        for x in range(size - 2 * margin):
            segments[x] = (a[x] + b[x]) + (c[x] + d[x]) + (e[x] + f[x]) + g[x]
        _add_three(work[direction, :size], side, f32(1), work[BANDS])
        _add_three(work[BANDS, :size], abs(SEGMENT * forward + SHIFTS[direction] * side), f32(END_WEIGHT), work[LINES])
        for sums, far, best, total in ((LINES, f32(FAR_WEIGHT), LONG, LONG_TOTAL), (BANDS, f32(0), SHORT, SHORT_TOTAL)):
            _compete(work[sums, first - 5 * side :], side, far, direction, work[best, first:last], work[total, first:])
    # The sums of 3 × 3 and 9 × 9 squares take the place of the last direction's sums.
    _add_three(flat, np.int64(1), f32(1), work[LINES])
    _add_three(work[LINES, :size], stride, f32(1), work[BANDS])
    _add_three(work[BANDS, :size], np.int64(3), f32(1), work[SPARE])
    _add_three(work[SPARE, :size], 3 * stride, f32(1), work[LINES])


@inline
def _across_line(flat: np.ndarray, at: int, along: int) -> tuple[float, float, float]:
    return flat[np.uint64(at - along)], flat[np.uint64(at)], flat[np.uint64(at + along)]


@kernel
def _gather_profiles(work: np.ndarray, start: int, stride: int, out: np.ndarray) -> None:
    """Rows 0 to 14: the line's profile; 16 to 22: its middle segment's; 24 to 30: the best segment's."""
    flat, length, long, short = work.ravel(), work.shape[1], work[LONG, start:], work[SHORT, start:]
    moves = np.empty((4, CODES), np.int64)
    for code in range(CODES):
        direction = code // 2
        forward, side = _steps(direction, stride)
        moves[0, code], moves[1, code] = direction * length + start, side if code % 2 else -side
        moves[2, code], moves[3, code] = SEGMENT * forward + SHIFTS[direction] * side, abs(SHIFTS[direction])
    for x in range(out.shape[1]):
        code = int(long[x]) & (CODES - 1)
        centre, step, along = moves[0, code] + x, moves[1, code], moves[2, code]
        behind_dark = behind_bright = ahead_dark = ahead_bright = f32(0)
        for cell in range(4):
            behind, middle, ahead = _across_line(flat, centre - (cell + 1) * step, along)
            behind_dark, ahead_dark = behind_dark + behind, ahead_dark + ahead
            out[6 - cell, x], out[18 - cell, x] = middle + f32(END_WEIGHT) * (behind + ahead), middle
            behind, middle, ahead = _across_line(flat, centre + (cell + 1) * step, along)
            behind_bright, ahead_bright = behind_bright + behind, ahead_bright + ahead
            out[8 + cell, x], out[20 + cell, x] = middle + f32(END_WEIGHT) * (behind + ahead), middle
        for cell in range(3):
            behind, middle, ahead = _across_line(flat, centre + (cell - 7) * step, along)
            out[cell, x] = middle + f32(END_WEIGHT) * (behind + ahead)
            behind, middle, ahead = _across_line(flat, centre + (cell + 5) * step, along)
            out[12 + cell, x] = middle + f32(END_WEIGHT) * (behind + ahead)
        behind, middle, ahead = _across_line(flat, centre, along)
        out[7, x], out[19, x] = middle + f32(END_WEIGHT) * (behind + ahead), middle
        behind, ahead = contrast(behind_bright, behind_dark), contrast(ahead_bright, ahead_dark)
        out[32, x], out[33, x], out[45, x] = max(behind, ahead), min(behind, ahead), f32(moves[3, code]) * f32(1 / 7)

        code = int(short[x]) & (CODES - 1)
        centre, step = moves[0, code] + x, moves[1, code]
        for cell in range(7):
            out[24 + cell, x] = flat[np.uint64(centre + (cell - 3) * step)]


@kernel
def _normalise(rows: np.ndarray, noise: float) -> None:
    """Normalise a profile to its shape, and put the log of its amplitude over the noise in the last row."""
    cells, last = len(rows) - 1, rows[len(rows) - 1]
    last[:] = 0
    for cell in range(cells):
        for x in range(len(last)):
            last[x] += rows[cell, x]
    for x in range(len(last)):
        last[x] = f32(cells) / (last[x] + f32(TINY))
    for cell in range(cells):
        row = rows[cell]
        for x in range(len(last)):
            row[x] = (row[x] + f32(TINY / cells)) * last[x] - f32(1)
    last[:] = noise * noise * f32(cells)
    for cell in range(cells):
        for x in range(len(last)):
            last[x] += rows[cell, x] * rows[cell, x]
    for x in range(len(last)):
        last[x] = np.sqrt(f32(cells) / last[x])
    for cell in range(cells):
        row = rows[cell]
        for x in range(len(last)):
            row[x] *= last[x]
    for x in range(len(last)):
        last[x] = -log32(last[x] * noise)


@kernel
def _compare_around(plane: np.ndarray, start: int, across: int, down: int, level: np.ndarray, out: np.ndarray) -> None:
    """The contrasts with `level` of a pixel, and of the brightest and the darkest of four around it."""
    own, left, right = plane[start:], plane[start - across :], plane[start + across :]
    above, below = plane[start - down :], plane[start + down :]
    middle, brightest, darkest = out[0], out[1], out[2]
    for x in range(len(middle)):
        middle[x] = contrast(own[x], level[x])
    for x in range(len(middle)):
        brightest[x] = contrast(max(max(left[x], right[x]), max(above[x], below[x])), level[x])
    for x in range(len(middle)):
        darkest[x] = contrast(min(min(left[x], right[x]), min(above[x], below[x])), level[x])


@kernel
def row_features(amplitude: np.ndarray, work: np.ndarray, row: int, speckle: np.ndarray, out: np.ndarray) -> None:
    """Fill `out`, (INPUTS, columns), for one row within the border of REACH pixels.

    `speckle` holds the relative noise of a pixel in a wide average, the log of its own, and its correlation.
    """
    stride, width, noise = amplitude.shape[1], out.shape[1], speckle[0]
    start = (row + REACH) * stride + REACH
    _gather_profiles(work, start, stride, out)
    _normalise(out[0:16], noise / f32(np.sqrt(3 * SEGMENT)))
    _normalise(out[16:24], noise / f32(np.sqrt(SEGMENT)))
    _normalise(out[24:32], noise / f32(np.sqrt(SEGMENT)))
    for index, factor in enumerate((1.5 / GRADES / CODES, 1 / GRADES / CODES, 0.15, 0.1)):
        source, target = work[LONG + index, start:], out[34 + index]
        for x in range(width):
            target[x] = f32(factor) * source[x]
    wide, level = work[LINES, start:], out[44]
    for index, share in ((38, f32(1 / 9)), (41, f32(1 / 81))):
        for x in range(width):
            level[x] = share * wide[x]
        plane, gap = (work[BANDS], 2) if index == 38 else (amplitude.ravel(), 1)
        _compare_around(plane, start, gap, gap * stride, level, out[index : index + 3])
    for x in range(width):
        level[x] = (out[20, x] + out[21, x] + out[22, x]) - (out[16, x] + out[17, x] + out[18, x])
    for index in range(32, 44):
        target, gain = out[index], f32(4 if index < 41 else 1.5) / noise
        for x in range(width):
            target[x] = squash(gain * target[x])
    out[46].fill(speckle[1])
    out[47].fill(speckle[2])


@kernel
def score_block(
    amplitude: np.ndarray, work: np.ndarray, speckle: np.ndarray, layers: tuple[np.ndarray, ...], out: np.ndarray
) -> None:
    """The first stage's log odds within the border. A call for each row would have threads queue for the GIL."""
    inputs = np.empty((INPUTS, out.shape[1]), f32)
    for row in range(len(out)):
        row_features(amplitude, work, row, speckle, inputs)
        forward(inputs, np.int64(0), layers, out[row])
