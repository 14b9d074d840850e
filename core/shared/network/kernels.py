"""Convolution, pooling and upsampling of feature maps.

A feature map is (channels, rows + 2, `padded_width`) float32. Its cells begin at row 1 and column `MARGIN`, and all
around them is 0, so a convolution needs no test for the border.
"""

from __future__ import annotations

import numpy as np

from ...base.compiled.fastmath import max32
from ...base.compiled.jit import kernel
from ...base.compiled.lanes import LANES, broadcast, load, store, whole_lanes

MARGIN = 8
GROUP = 4  # output channels whose sums stay in registers while the inputs stream past


def padded_width(columns: int) -> int:
    return whole_lanes(columns) + 2 * MARGIN


@kernel
def convolve(
    inputs: np.ndarray, taps: np.ndarray, weights: np.ndarray, floor: float, mask: np.ndarray, out: np.ndarray
) -> None:
    """out = mask · max(floor, bias + Σ weight · input), added in the same order for every cell.

    `inputs` is a flattened feature map, and `taps` the offsets of a filter's inputs from the cell above and to the
    left in its first channel. `weights` is (groups, taps + 1, `GROUP`), with the biases last.
    """
    rows, width, count = mask.shape[0] - 2, mask.shape[1], np.uint64(len(taps))
    for y in range(1, rows + 1):
        for x in range(MARGIN, width - MARGIN, LANES):
            corner, known = np.uint64((y - 1) * width + x - 1), load(mask, (y, x))
            for group in range(len(weights)):
                own = weights[group]
                a, b = broadcast(own[count, 0]), broadcast(own[count, 1])
                c, d = broadcast(own[count, 2]), broadcast(own[count, 3])
                for tap in range(count):
                    value = load(inputs, corner + taps[tap])
                    a += own[tap, 0] * value
                    b += own[tap, 1] * value
                    c += own[tap, 2] * value
                    d += own[tap, 3] * value
                store(out, (GROUP * group, y, x), known * max32(a, floor))
                store(out, (GROUP * group + 1, y, x), known * max32(b, floor))
                store(out, (GROUP * group + 2, y, x), known * max32(c, floor))
                store(out, (GROUP * group + 3, y, x), known * max32(d, floor))


@kernel
def max_pool(fine: np.ndarray, columns: int, coarse: np.ndarray) -> None:
    """The greatest of each 2 × 2 cells. `columns` is the number of coarse cells in a row."""
    for channel in range(len(fine)):
        for y in range(1, coarse.shape[1] - 1):
            upper, lower = fine[channel, 2 * y - 1, MARGIN:], fine[channel, 2 * y, MARGIN:]
            line = coarse[channel, y, MARGIN:]
            for x in range(columns):
                line[x] = max32(max32(upper[2 * x], upper[2 * x + 1]), max32(lower[2 * x], lower[2 * x + 1]))


@kernel
def add_upsampled(coarse: np.ndarray, columns: int, fine: np.ndarray) -> None:
    """Add each coarse cell to its 2 × 2 fine cells. `columns` is the number of coarse cells in a row."""
    for channel in range(len(fine)):
        for y in range(1, fine.shape[1] - 1):
            source, line = coarse[channel, (y + 1) // 2, MARGIN:], fine[channel, y, MARGIN:]
            for x in range(columns):
                line[2 * x] += source[x]
                line[2 * x + 1] += source[x]
