"""Refine region borders by relaxation labelling, so that they follow the data and stay smooth.

Each region has a plane of membership shares, a little larger than its bounding box. The planes lie in one flat array,
with gaps between their rows as wide as the blur's radius.
"""

from __future__ import annotations

import numpy as np

from ...base.compiled.fastmath import exp32, max32, min32
from ...base.compiled.jit import inline, kernel

f32 = np.float32
BLUR_REACH = 4


@kernel
def bounding_boxes(labels: np.ndarray, count: int, margin: int) -> np.ndarray:
    """Return each label's (top, left, height, width), grown by the margin and clipped to the plane."""
    height, width = labels.shape
    boxes = np.zeros((count, 4), np.int64)
    boxes[:, 0], boxes[:, 1] = height, width
    for y in range(height):
        row = labels[y]
        for x in range(width):
            if row[x] >= 0 and (x == 0 or x == width - 1 or row[x - 1] != row[x] or row[x + 1] != row[x]):
                box = boxes[row[x]]
                box[0], box[1], box[2], box[3] = min(box[0], y), min(box[1], x), y + 1, max(box[3], x + 1)
    for box in boxes:
        box[0], box[1] = max(box[0] - margin, 0), max(box[1] - margin, 0)
        box[2], box[3] = min(box[2] + margin, height) - box[0], min(box[3] + margin, width) - box[1]
    return boxes


@inline
def _row_of(flat: np.ndarray, start: int, width: int, y: int) -> np.ndarray:
    at = start + y * (width + BLUR_REACH)
    return flat[at : at + width]


@kernel
def likelihoods(
    labels: np.ndarray,
    intensities: np.ndarray,
    rates: np.ndarray,
    costs: np.ndarray,
    most: float,
    boxes: np.ndarray,
    starts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return flat planes of each region's initial shares, and of its likelihood ratio to the pixel's own region.

    A region's log-likelihood is −(its `rates` · intensities + its cost). Log ratios are clipped to ±`most`.
    """
    own = np.zeros(labels.shape, f32)
    for y in range(len(labels)):
        for x in range(labels.shape[1]):
            if labels[y, x] >= 0:
                own[y, x] = costs[labels[y, x]]
                for band in range(len(intensities)):
                    own[y, x] += rates[labels[y, x], band] * min32(
                        intensities[band, y, x], f32(1e6) / rates[labels[y, x], band]
                    )
    shares, ratios, limit = np.zeros(starts[-1], f32), np.zeros(starts[-1], f32), f32(most)
    for region in range(len(boxes)):
        top, left, height, width = boxes[region]
        for y in range(height):
            share, ratio = _row_of(shares, starts[region], width, y), _row_of(ratios, starts[region], width, y)
            label, base, cost = labels[top + y, left:], own[top + y, left:], costs[region]
            for x in range(width):
                share[x], ratio[x] = f32(label[x] == region), base[x] - cost
            for band in range(len(intensities)):
                row, rate = intensities[band, top + y, left:], rates[region, band]
                for x in range(width):
                    ratio[x] -= rate * min32(row[x], f32(1e6) / rate)
            for x in range(width):
                ratio[x] = exp32(max32(min32(ratio[x], limit), -limit)) * f32(label[x] >= 0)
    return shares, ratios


@kernel
def _blur(source: np.ndarray, stride: int, taps: np.ndarray, out: np.ndarray) -> None:
    a, b, c, d, e = source, source[stride:], source[2 * stride :], source[3 * stride :], source[4 * stride :]
    f, g, h, i = source[5 * stride :], source[6 * stride :], source[7 * stride :], source[8 * stride :]
    t0, t1, t2, t3, t4 = taps[0], taps[1], taps[2], taps[3], taps[4]
    for x in range(len(out)):
        out[x] = t0 * (a[x] + i[x]) + t1 * (b[x] + h[x]) + t2 * (c[x] + g[x]) + t3 * (d[x] + f[x]) + t4 * e[x]


@kernel
def relax(
    shares: np.ndarray, ratios: np.ndarray, boxes: np.ndarray, starts: np.ndarray, taps: np.ndarray, total: np.ndarray
) -> None:
    """Do one round of relaxation: a region's share becomes its likelihood times its blurred share squared."""
    total[:] = f32(1e-30)
    columns = np.empty(np.diff(starts).max() + 2 * BLUR_REACH, f32)
    for region in range(len(boxes)):
        top, left, height, width = boxes[region]
        start, stride = starts[region], width + BLUR_REACH
        share, ratio = shares[start : start + height * stride], ratios[start:]
        _blur(shares[start - BLUR_REACH * (stride + 1) :], stride, taps, columns[: len(share) + 2 * BLUR_REACH])
        _blur(columns, 1, taps, share)
        for x in range(len(share)):
            near = max32(share[x], f32(1e-6))  # smaller numbers would become denormal, and slow
            share[x] = near * near * ratio[x]
        for y in range(height):
            row, sums = _row_of(shares, start, width, y), total[top + y, left:]
            for x in range(width):
                sums[x] += row[x]
    for region in range(len(boxes)):
        top, left, height, width = boxes[region]
        for y in range(height):
            row, sums = _row_of(shares, starts[region], width, y), total[top + y, left:]
            for x in range(width):
                row[x] /= sums[x]


@kernel
def winners(shares: np.ndarray, boxes: np.ndarray, starts: np.ndarray, best: np.ndarray) -> np.ndarray:
    """The region with the largest share of each pixel. `best` is a plane to work in."""
    labels = np.full(best.shape, -1, np.int32)
    best[:] = 0
    for region in range(len(boxes)):
        top, left, height, width = boxes[region]
        for y in range(height):
            row, most, label = _row_of(shares, starts[region], width, y), best[top + y, left:], labels[top + y, left:]
            for x in range(width):
                if row[x] > most[x]:
                    most[x], label[x] = row[x], region
    return labels
