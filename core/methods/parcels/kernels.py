"""Zonal sums with each pixel's exact share in a polygon, so that narrow, tiny and overlapping parcels all count."""

from __future__ import annotations

import math

import numpy as np

from ...base.compiled.jit import inline, kernel

_STEPS = 4096  # a share is rounded to these, which hides the rounding of sums that begin at a tile's edge


@inline
def _ramp_integral(u: float) -> float:
    return 0.0 if u <= 0 else u * u / 2 if u < 1 else u - 0.5


@kernel
def _add_ring(ring: np.ndarray, sign: float, top: int, left: int, own: np.ndarray, onward: np.ndarray) -> None:
    """Add the signed area right of each edge: to `own` in the pixels that it crosses, and to `onward` from there on."""
    height, width = own.shape
    for n in range(len(ring) - 1):
        x0, y0, x1, y1 = ring[n, 0] - left, ring[n, 1] - top, ring[n + 1, 0] - left, ring[n + 1, 1] - top
        if y0 == y1:
            continue
        slope, way = (x1 - x0) / (y1 - y0), sign if y1 > y0 else -sign
        for y in range(max(math.floor(min(y0, y1)), 0), min(math.ceil(max(y0, y1)), height)):
            upper, lower = max(min(y0, y1), y), min(max(y0, y1), y + 1)
            first, second, rise = x0 + slope * (upper - y0), x0 + slope * (lower - y0), way * (lower - upper)
            low, high = min(first, second), max(first, second)
            for x in range(max(math.floor(low), 0), min(math.floor(high) + 1, width)):
                if high - low < 1e-6:
                    own[y, x] += rise * min(max(x + 1 - low, 0.0), 1.0)
                else:
                    own[y, x] += rise * (_ramp_integral(x + 1 - low) - _ramp_integral(x + 1 - high)) / (high - low)
            if high < width - 1:
                onward[y, max(math.floor(high) + 1, 0)] += rise


@kernel
def zonal_sums(
    values: np.ndarray,
    valid: np.ndarray,
    origin: tuple[int, int],
    boxes: np.ndarray,
    ring_ranges: np.ndarray,
    rings: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> tuple[np.ndarray, np.ndarray]:
    """For each parcel: (3, bands) sums of weights, values and squares; and its valid area and its purest valid pixel.

    A pixel's weight is the cube of its share, since a mixed pixel shows the neighbours too. NaN values are skipped.
    `boxes` are top, left, bottom and right within the tile. `rings` are all points, each ring's first point, and the
    sign that makes its inside count as it should.
    """
    points, starts, signs = rings
    sums, covers = np.zeros((len(boxes), 3, len(values))), np.zeros((len(boxes), 2))
    for parcel in range(len(boxes)):
        top, left, bottom, right = boxes[parcel]
        weights, onward = np.zeros((bottom - top, right - left)), np.zeros((bottom - top, right - left))
        for ring in range(ring_ranges[parcel, 0], ring_ranges[parcel, 1]):
            own = points[starts[ring] : starts[ring + 1]]
            _add_ring(own, signs[ring], origin[0] + top, origin[1] + left, weights, onward)
        for y in range(bottom - top):
            running = 0.0
            for x in range(right - left):
                running += onward[y, x]
                share = (
                    np.rint(min(max(weights[y, x] + running, 0.0), 1.0) * _STEPS) / _STEPS * valid[top + y, left + x]
                )
                covers[parcel, 0] += share
                weights[y, x], covers[parcel, 1] = share**3, max(covers[parcel, 1], share)
        for band in range(len(values)):
            weight = total = squares = 0.0
            for y in range(bottom - top):
                line, shares = values[band, top + y, left:], weights[y]
                for x in range(right - left):
                    if shares[x] and line[x] == line[x]:
                        weighted = shares[x] * line[x]
                        weight, total, squares = weight + shares[x], total + weighted, squares + weighted * line[x]
            sums[parcel, 0, band], sums[parcel, 1, band], sums[parcel, 2, band] = weight, total, squares
    return sums, covers
