"""The border between two regions as a line. Points are (column, row).

The side between two unlike pixels is a gate: a border crosses it somewhere between their centres. Any line through
its gates in order leaves every pixel's centre in its own region, and crosses no other border.
"""

from __future__ import annotations

import numpy as np

from ...base.compiled.jit import inline, kernel
from ...data.geo.chord_kernels import next_chord

GATE = 0.45  # how far from its middle a gate may be crossed
TOLERANCE = 0.3  # how far dropping a point may move a border
_WIDEST_GATE, _EXACT = 0.47, 1e-8  # when an area is restored; and the square pixels that it may still lack
_MOST_SPLITS = 30
_NECK = 1e-3  # pixels cut from a corner, so that two pixels which touch only there make one valid polygon


@kernel
def exact_border(corners: np.ndarray, is_pinched: np.ndarray) -> np.ndarray:
    """The points of a border that follows the pixels' sides."""
    points, used, last = np.empty((2 * len(corners) + 1, 2)), 0, len(corners) - 1
    for n in range(len(corners)):
        before, after = n - 1 if n else last - 1, n + 1 if n < last else 1
        turns = corners[before, 0] != corners[after, 0] and corners[before, 1] != corners[after, 1]
        for toward, is_wanted in ((before, is_pinched[n] and n > 0), (after, turns or n == 0 or n == last)):
            if is_wanted:
                for axis in range(2):
                    points[used, axis] = corners[n, axis] + _NECK * is_pinched[n] * (
                        corners[toward, axis] - corners[n, axis]
                    )
                used += 1
    return points[:used]


@inline
def _crossing(points: np.ndarray, before: int, after: int, along: int, at: float) -> float:
    """Where the line between two points has the coordinate `along` equal to `at`."""
    share = (at - points[before, along]) / (points[after, along] - points[before, along])
    return points[before, 1 - along] + share * (points[after, 1 - along] - points[before, 1 - along])


@kernel
def smooth_border(corners: np.ndarray, is_loop: bool, rounds: int, keeps_area: bool) -> np.ndarray:
    """The points of a border through the gates between `corners`. Its ends stay, unless it is a loop."""
    gates = len(corners) - 1
    points, middles = np.empty((gates + 2, 2)), np.empty(gates + 2)
    axes, signs, moved = np.zeros(gates + 2, np.int64), np.empty(gates + 2), np.empty(gates + 2)
    for axis in range(2):
        points[0, axis], points[-1, axis] = corners[0, axis], corners[-1, axis]
        for n in range(1, gates + 1):
            points[n, axis] = (corners[n - 1, axis] + corners[n, axis]) / 2
            if corners[n - 1, axis] == corners[n, axis]:
                middles[n] = corners[n, axis]
            else:
                axes[n], signs[n] = axis, corners[n, axis] - corners[n - 1, axis]
    for _ in range(rounds):
        for n in range(1, gates + 1):
            before, after = gates if is_loop and n == 1 else n - 1, 1 if is_loop and n == gates else n + 1
            straight = _crossing(points, before, after, axes[n], points[n, axes[n]])
            moved[n] = min(max((straight + points[n, 1 - axes[n]]) / 2, middles[n] - GATE), middles[n] + GATE)
        for n in range(1, gates + 1):
            points[n, 1 - axes[n]] = moved[n]
    if is_loop:
        points[-1, 0], points[-1, 1] = points[1, 0], points[1, 1]
    first = int(is_loop)
    if not keeps_area:
        return points[_simplified(points, axes, signs, middles, first)]
    area = _swept_area(corners, np.arange(gates + 1), corners[0])
    _restore_area(points, np.arange(first, gates + 2), axes, middles, corners[0], area)
    is_kept = _simplified(points, axes, signs, middles, first)
    # Restoring the area moves the chords. One that then misses a gate is split, and the area is restored again.
    for _ in range(_MOST_SPLITS):
        kept, trial = np.flatnonzero(is_kept), points.copy()
        is_restored = fits = _restore_area(trial, kept, axes, middles, corners[0], area)
        for n in range(len(kept) - 1):
            worst = _worst_point(trial, axes, signs, middles, kept[n], kept[n + 1], 1.0)
            if not is_restored:
                is_kept[(kept[n] + kept[n + 1]) // 2] = True
            elif worst:
                is_kept[worst], fits = True, False
        if fits:
            return trial[kept]
    return points[first:]


@kernel
def _simplified(points: np.ndarray, axes: np.ndarray, signs: np.ndarray, middles: np.ndarray, first: int) -> np.ndarray:
    """Which points are needed."""
    is_kept, last = np.zeros(len(points), np.bool_), len(points) - 1
    is_kept[first] = is_kept[-1] = True
    while first < len(points) - 1:
        worst = _worst_point(points, axes, signs, middles, first, last, TOLERANCE)
        first, last = next_chord(is_kept, first, last, worst)
    return is_kept


@inline
def _swept_area(points: np.ndarray, order: np.ndarray, origin: np.ndarray) -> float:
    """The signed area between a line and `origin`. Two lines with the same ends and area are equal to a polygon."""
    area = 0.0
    for n in range(len(order) - 1):
        a, b = order[n], order[n + 1]
        area += (points[a, 0] - origin[0]) * (points[b, 1] - origin[1])
        area -= (points[b, 0] - origin[0]) * (points[a, 1] - origin[1])
    return area / 2


@kernel
def _restore_area(
    points: np.ndarray, order: np.ndarray, axes: np.ndarray, middles: np.ndarray, origin: np.ndarray, area: float
) -> bool:
    """Slide the points in `order` equally far along their gates until the line has this area, if it can."""
    is_loop, ways = order[0] > 0, np.zeros(len(order))
    for _ in range(30):
        lack, rate = area - _swept_area(points, order, origin), 0.0
        if abs(lack) <= _EXACT:
            return True
        for n in range(0 if is_loop else 1, len(order) - 1):
            own, along = order[n], axes[order[n]]
            slope = (points[order[n + 1], along] - points[order[n - 1 if n else -2], along]) * (along - 0.5)
            way = np.sign(slope * lack)
            ways[n] = way if way * (points[own, 1 - along] - middles[own]) < _WIDEST_GATE - 1e-9 else 0.0
            rate += abs(slope * ways[n])
        if not rate:
            break
        for n in range(len(order) - 1):
            own = order[n]
            if ways[n]:
                moved = points[own, 1 - axes[own]] + ways[n] * abs(lack) / rate - middles[own]
                points[own, 1 - axes[own]] = middles[own] + min(max(moved, -_WIDEST_GATE), _WIDEST_GATE)
        if is_loop:
            points[-1, 0], points[-1, 1] = points[1, 0], points[1, 1]
    return False


@inline
def _worst_point(
    points: np.ndarray,
    axes: np.ndarray,
    signs: np.ndarray,
    middles: np.ndarray,
    first: int,
    last: int,
    tolerance: float,
) -> int:
    """The point farthest from the chord, or 0 if the chord passes through every gate and near every point."""
    dx, dy = points[last, 0] - points[first, 0], points[last, 1] - points[first, 1]
    fits, worst, farthest = True, (first + last) // 2, 1e-9
    for n in range(first + 1, last):
        axis = axes[n]
        if fits and (dy if axis else dx) * signs[n] > 0:
            crossing = _crossing(points, first, last, axis, points[n, axis])
            fits = abs(crossing - middles[n]) <= GATE + 0.03 and abs(crossing - points[n, 1 - axis]) <= tolerance
        else:
            fits = False
        distance = abs((points[n, 0] - points[first, 0]) * dy - (points[n, 1] - points[first, 1]) * dx)
        if distance > farthest:
            worst, farthest = n, distance
    return 0 if fits else worst
