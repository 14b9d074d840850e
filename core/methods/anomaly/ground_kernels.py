"""Kernels for nearest-neighbour distances, openings by line segments, and tests for edges and corners."""

from __future__ import annotations

import numpy as np

from ...base.compiled.fastmath import f32, max32, min32
from ...base.compiled.jit import inline, kernel

LEADING = 4
_FAR = f32(1e30)
_BRIDGE = 2  # pixels


@kernel
def neighbour_distance(planes: np.ndarray, offsets: np.ndarray, halo: int) -> np.ndarray:
    """Return each pixel's mean squared distance to its four spectrally nearest neighbours among those at `offsets`.

    There are `LEADING` planes, and the first is NaN where there is no data. The result has no halo.
    """
    height, width = planes.shape[1] - 2 * halo, planes.shape[2] - 2 * halo
    out, least = np.empty((height, width), np.float32), np.empty((4, width), np.float32)
    first, second, third, fourth, distances = least[0], least[1], least[2], least[3], np.empty(width, np.float32)
    for y in range(halo, halo + height):
        least[:] = _FAR
        a, b, c, d = planes[0, y, halo:], planes[1, y, halo:], planes[2, y, halo:], planes[3, y, halo:]
        for index in range(len(offsets)):
            row, left = y + offsets[index, 0], halo + offsets[index, 1]
            p, q, r, s = planes[0, row, left:], planes[1, row, left:], planes[2, row, left:], planes[3, row, left:]
            for x in range(width):
                e, f, g, h = a[x] - p[x], b[x] - q[x], c[x] - r[x], d[x] - s[x]
                distance = e * e + f * f + g * g + h * h
                distances[x] = (distance if distance < _FAR / f32(8) else _FAR / f32(8)) if e == e else _FAR
            for x in range(width):
                new = distances[x]
                first[x], new = min32(first[x], new), max32(first[x], new)
                second[x], new = min32(second[x], new), max32(second[x], new)
                third[x], new = min32(third[x], new), max32(third[x], new)
                fourth[x] = min32(fourth[x], new)
        line = out[y - halo]
        for x in range(width):
            line[x] = (first[x] + second[x] + third[x] + fourth[x]) * f32(0.25) if fourth[x] < _FAR else np.nan
    return out


@inline
def _least_of_runs(values: np.ndarray, spare: np.ndarray, stride: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Compute a running minimum of `count` values that lie `stride` apart. Return it and the spare buffer."""
    span, size = 1, len(values)
    while span < count:
        shift = min(min(span, count - span) * stride, size)
        ahead, size = values[shift:], size - shift
        for x in range(size):
            spare[x] = min32(values[x], ahead[x])
        values, spare, span = spare, values, 2 * span
    return values, spare


@kernel
def open_by_lines(values: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """The greatest of the openings of a flattened plane by `lines`, each a stride and the steps to either side.

    A line has its centre on a number, and passes over NaN. Where none fits, the result is very low.
    """
    size = len(values)
    out, first, second = np.full(size, -_FAR, np.float32), np.empty(size, np.float32), np.empty(size, np.float32)
    for index in range(len(lines)):
        stride, count, half = lines[index, 0], 2 * lines[index, 1] + 1, lines[index, 0] * lines[index, 1]
        for x in range(size):
            first[x] = values[x] if values[x] == values[x] else _FAR
        lowest, spare = _least_of_runs(first, second, stride, count)
        centres = values[min(half, size) :]
        for x in range(size - 2 * half):
            spare[x] = -lowest[x] if centres[x] == centres[x] else _FAR
        opened, _ = _least_of_runs(spare[: max(size - 2 * half, 0)], lowest, stride, count)
        target = out[min(2 * half, size) :]
        for x in range(size - 4 * half):
            target[x] = max32(target[x], -opened[x])
    return out


@kernel
def is_elongated(plane: np.ndarray, places: np.ndarray, levels: np.ndarray, reach: int) -> np.ndarray:
    """Test whether pixels above its level connect each (row, column) to one `reach` away, across small gaps."""
    side = 2 * reach + 1
    out, seen, stack = np.zeros(len(places), np.bool_), np.full((side, side), -1), np.empty((side * side, 2), np.int64)
    for index in range(len(places)):
        top, left, waiting = places[index, 0] - reach, places[index, 1] - reach, 1
        stack[0, 0], stack[0, 1], seen[reach, reach] = reach, reach, index
        while waiting and not out[index]:
            waiting -= 1
            row, column = stack[waiting, 0], stack[waiting, 1]
            for y in range(max(row - _BRIDGE, 0), min(row + _BRIDGE + 1, side)):
                for x in range(max(column - _BRIDGE, 0), min(column + _BRIDGE + 1, side)):
                    if seen[y, x] != index and plane[top + y, left + x] > levels[index]:
                        seen[y, x], stack[waiting, 0], stack[waiting, 1] = index, y, x
                        waiting += 1
                        out[index] |= max(abs(y - reach), abs(x - reach)) == reach
    return out


@kernel
def has_similar(planes: np.ndarray, places: np.ndarray, inner: int, outer: int, limit: float) -> np.ndarray:
    """Test whether any pixel in the ring from `inner` to `outer` is within a squared distance `limit` of each place."""
    out = np.zeros(len(places), np.bool_)
    for index in range(len(places)):
        row, column = places[index, 0], places[index, 1]
        for y in range(row - outer, row + outer + 1):
            for x in range(column - outer, column + outer + 1):
                if not out[index] and max(abs(y - row), abs(x - column)) > inner:
                    out[index] = _distance(planes, row, column, y, x) < limit
    return out


@inline
def _distance(planes: np.ndarray, row: int, column: int, y: int, x: int) -> float:
    total = 0.0
    for plane in range(LEADING):
        total += (planes[plane, y, x] - planes[plane, row, column]) ** 2
    return total


@kernel
def is_corner(planes: np.ndarray, places: np.ndarray, reach: int, like: float, unlike: np.ndarray) -> np.ndarray:
    """Test whether each (row, column) is the edge or corner of a large region.

    It is if a nearby pixel differs by a squared distance over `unlike`, and pixels within `like` of it connect it to
    one `reach` away.
    """
    side = 2 * reach + 1
    out, seen, stack = np.zeros(len(places), np.bool_), np.full((side, side), -1), np.empty((side * side, 2), np.int64)
    for index in range(len(places)):
        own_row, own_column, waiting = places[index, 0], places[index, 1], 0
        for y in range(own_row - reach // 4, own_row + reach // 4 + 1):
            for x in range(own_column - reach // 4, own_column + reach // 4 + 1):
                if _distance(planes, own_row, own_column, y, x) > unlike[index]:
                    waiting = 1
        stack[0, 0], stack[0, 1], seen[reach, reach] = reach, reach, index
        while waiting and not out[index]:
            waiting -= 1
            row, column = stack[waiting, 0], stack[waiting, 1]
            for y in range(max(row - 1, 0), min(row + 2, side)):
                for x in range(max(column - 1, 0), min(column + 2, side)):
                    if seen[y, x] != index:
                        seen[y, x] = index
                        if _distance(planes, own_row, own_column, own_row + y - reach, own_column + x - reach) < like:
                            stack[waiting, 0], stack[waiting, 1] = y, x
                            waiting += 1
                            out[index] |= max(abs(y - reach), abs(x - reach)) == reach
    return out


@kernel
def is_mixed(planes: np.ndarray, places: np.ndarray, step: int, like: float, unlike: float) -> np.ndarray:
    """Test whether each (row, column) is a mixed pixel on an edge.

    It is if it lies within a squared distance `like` of a linear mixture of the pixels `step` to either side, and those
    differ by over `unlike`.
    """
    out = np.zeros(len(places), np.bool_)
    for index in range(len(places)):
        row, column = places[index, 0], places[index, 1]
        for down, across in ((0, step), (step, 0), (step, step), (step, -step)):
            apart = _distance(planes, row - down, column - across, row + down, column + across)
            if apart > unlike:
                first = _distance(planes, row, column, row - down, column - across)
                second = _distance(planes, row, column, row + down, column + across)
                share = (first - second + apart) / (2 * apart)
                out[index] |= 0 <= share <= 1 and first - share * share * apart < like
    return out
