"""Tracing regions as rings with smooth shared borders.

Labels count from 1, with 0 for none, and are held as runs: `rows` gives each row's first run, and `runs` is (n, 2)
of first column and label. Points are (column, row).

The side between two unlike pixels is a gate: a border crosses it somewhere between their centres. Any line through
its gates in order leaves every pixel's centre in its own region, and crosses no other border.
"""

from __future__ import annotations

import numpy as np

from ...base.compiled.jit import inline, kernel
from ...data.geo.chord_kernels import next_chord

# South, east, north and west; the next is a left turn.
ACROSS, DOWN = (0, 1, 0, -1), (1, 0, -1, 0)
GATE = 0.45  # how far from its middle a gate may be crossed
SMOOTHING_ROUNDS = 12
TOLERANCE = 0.3  # how far dropping a point may move a border


@kernel
def add_runs(labels: np.ndarray, numbers: np.ndarray, rows: np.ndarray, runs: np.ndarray, count: int) -> int:
    """Number the regions as they first appear, in `numbers` and in place, and append their runs after `rows[0]`.

    `labels` count from 0, with −1 for none. Returns how many have a number, or −1 if `runs` is full.
    """
    used = rows[0]
    for y in range(len(labels)):
        row, last, number = labels[y], -2, 0
        for x in range(len(row)):
            if row[x] != last:
                last = row[x]
                if last >= 0 and numbers[last] == 0:
                    count += 1
                    numbers[last] = count
                if used == len(runs):
                    return -1
                number = numbers[last] if last >= 0 else 0
                runs[used, 0], runs[used, 1] = x, number
                used += 1
            row[x] = number
        rows[y + 1] = used
    return count


@kernel
def areas(rows: np.ndarray, runs: np.ndarray, width: int, by_row: np.ndarray, count: int) -> np.ndarray:
    totals = np.zeros(count + 1)
    for y in range(len(rows) - 1):
        for run in range(rows[y], rows[y + 1]):
            end = runs[run + 1, 0] if run + 1 < rows[y + 1] else width
            totals[runs[run, 1]] += (end - runs[run, 0]) * by_row[y]
    return totals[1:]


@inline
def _run_at(rows: np.ndarray, runs: np.ndarray, y: int, x: int) -> int:
    low, high = rows[y], rows[y + 1]
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if runs[middle, 0] <= x else (low, middle)
    return low


@inline
def _left_of(rows: np.ndarray, runs: np.ndarray, width: int, y: int, x: int, heading: int) -> int:
    """The label on the left of the side that leaves a corner."""
    y, x = y - (heading == 1 or heading == 2), x - (heading >= 2)
    return runs[_run_at(rows, runs, y, x), 1] if 0 <= y < len(rows) - 1 and 0 <= x < width else 0


@kernel
def _walk(rows: np.ndarray, runs: np.ndarray, width: int, y: int, run: int, seen: np.ndarray) -> np.ndarray:
    """The corners of a ring with the run's region on its left: column, row, the label on the right of the next
    side, and whether borders meet there. Where the region touches itself the ring turns right, and so stays simple."""
    own, x, heading = runs[run, 1], np.int64(runs[run, 0]), 0
    first_x, first_y, other = x, y, _left_of(rows, runs, width, y, x, 3)
    steps, count = np.empty((256, 4), np.int32), 0
    while True:
        if heading == 0:
            seen[_run_at(rows, runs, y, x)] = True
        x, y = x + ACROSS[heading], y + DOWN[heading]
        left, right = _left_of(rows, runs, width, y, x, heading), _left_of(rows, runs, width, y, x, (heading + 3) % 4)
        is_node = int(left != own) + int(left != right) + int(right != other) > 1
        if right == own:
            heading = (heading + 3) % 4
        elif left == own:
            other = right
        else:
            heading, other = (heading + 1) % 4, left
        if count == len(steps):
            steps = np.concatenate((steps, steps))
        steps[count, 0], steps[count, 1], steps[count, 2], steps[count, 3] = x, y, other, is_node
        count += 1
        if x == first_x and y == first_y and heading == 0:
            return steps[:count]


@inline
def _crossing(points: np.ndarray, before: int, after: int, along: int, at: float) -> float:
    """Where the line between two points has the coordinate `along` equal to `at`."""
    share = (at - points[before, along]) / (points[after, along] - points[before, along])
    return points[before, 1 - along] + share * (points[after, 1 - along] - points[before, 1 - along])


@kernel
def _smooth_border(corners: np.ndarray, is_loop: bool) -> np.ndarray:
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
    for _ in range(SMOOTHING_ROUNDS):
        for n in range(1, gates + 1):
            before, after = gates if is_loop and n == 1 else n - 1, 1 if is_loop and n == gates else n + 1
            straight = _crossing(points, before, after, axes[n], points[n, axes[n]])
            moved[n] = min(max((straight + points[n, 1 - axes[n]]) / 2, middles[n] - GATE), middles[n] + GATE)
        for n in range(1, gates + 1):
            points[n, 1 - axes[n]] = moved[n]
    if is_loop:
        points[-1, 0], points[-1, 1] = points[1, 0], points[1, 1]
    is_kept = np.zeros(gates + 2, np.bool_)
    first = int(is_loop)
    is_kept[first] = is_kept[-1] = True
    last = gates + 1
    while first < gates + 1:
        first, last = next_chord(is_kept, first, last, _worst_point(points, axes, signs, middles, first, last))
    return points[is_kept]


@inline
def _worst_point(
    points: np.ndarray, axes: np.ndarray, signs: np.ndarray, middles: np.ndarray, first: int, last: int
) -> int:
    """The point farthest from the chord, or 0 if the chord passes through every gate and near every point."""
    dx, dy = points[last, 0] - points[first, 0], points[last, 1] - points[first, 1]
    fits, worst, farthest = True, (first + last) // 2, 1e-9
    for n in range(first + 1, last):
        axis = axes[n]
        if fits and (dy if axis else dx) * signs[n] > 0:
            crossing = _crossing(points, first, last, axis, points[n, axis])
            fits = abs(crossing - middles[n]) <= GATE + 0.03 and abs(crossing - points[n, 1 - axis]) <= TOLERANCE
        else:
            fits = False
        distance = abs((points[n, 0] - points[first, 0]) * dy - (points[n, 1] - points[first, 1]) * dx)
        if distance > farthest:
            worst, farthest = n, distance
    return 0 if fits else worst


@kernel
def _ring(steps: np.ndarray, own: int) -> np.ndarray:
    """A closed ring's points. Both regions smooth a border from the same end, and so get the same points."""
    count, start, is_loop = len(steps), 0, True
    for n in range(count):
        if steps[n, 3]:
            start, is_loop = n, False
            break
        if (steps[n, 1], steps[n, 0]) < (steps[start, 1], steps[start, 0]):
            start = n
    ring, used, done = np.empty((2 * count + 2, 2)), 0, 0
    while done < count:
        length, other = 1, steps[(start + done) % count, 2]
        while done + length < count and not steps[(start + done + length) % count, 3]:
            length += 1
        corners, is_reversed = np.empty((length + 1, 2)), 0 < other < own
        for n in range(length + 1):
            step = (start + done + (length - n if is_reversed else n)) % count
            corners[n, 0], corners[n, 1] = steps[step, 0], steps[step, 1]
        border = _smooth_border(corners, is_loop) if other else corners
        for n in range(len(border) - 1):
            # Against nodata and the image's edge, a border follows the pixels exactly.
            if other or n == 0 or (border[n - 1, 0] != border[n + 1, 0] and border[n - 1, 1] != border[n + 1, 1]):
                at = len(border) - 1 - n if is_reversed else n
                ring[used, 0], ring[used, 1] = border[at, 0], border[at, 1]
                used += 1
        done += length
    ring[used, 0], ring[used, 1] = ring[0, 0], ring[0, 1]
    return ring[: used + 1].copy()


@kernel
def trace(
    rows: np.ndarray, runs: np.ndarray, width: int, lowest: int, highest: int
) -> tuple[list[int], list[np.ndarray]]:
    """The rings of the regions from `lowest` to `highest`, and the region of each. An outer ring comes first."""
    seen, labels, rings = np.zeros(len(runs), np.bool_), [], []
    for y in range(len(rows) - 1):
        for run in range(rows[y], rows[y + 1]):
            own = runs[run, 1]
            if lowest <= own <= highest and not seen[run]:
                labels.append(own)
                rings.append(_ring(_walk(rows, runs, width, y, run, seen), own))
    return labels, rings
