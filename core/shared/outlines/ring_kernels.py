"""Tracing the rings of regions that are held as runs (see `run_kernels`)."""

from __future__ import annotations

import numpy as np

from ...base.compiled.jit import inline, kernel
from .border_kernels import exact_border, smooth_border
from .run_kernels import diagonal_excess, run_at

# South, east, north and west; the next is a left turn.
ACROSS, DOWN = (0, 1, 0, -1), (1, 0, -1, 0)
_NODE, _NECK = 1, 2  # kinds of corner


@inline
def _left_of(rows: np.ndarray, runs: np.ndarray, width: int, y: int, x: int, heading: int) -> int:
    """The label on the left of the side that leaves a corner."""
    y, x = y - (heading == 1 or heading == 2), x - (heading >= 2)
    return runs[run_at(rows, runs, y, x), 1] if 0 <= y < len(rows) - 1 and 0 <= x < width else 0


@kernel
def _walk(
    rows: np.ndarray, runs: np.ndarray, width: int, y: int, run: int, seen: np.ndarray, ranks: np.ndarray
) -> np.ndarray:
    """The corners of a ring with the run's region on its left: column, row, the label on the right of the next
    side, and whether borders meet there or pass through a neck.

    Where the region touches itself the ring turns right, and so stays simple.
    """
    own, x, heading = runs[run, 1], np.int64(runs[run, 0]), 0
    first_x, first_y, other = x, y, _left_of(rows, runs, width, y, x, 3)
    steps, count = np.empty((256, 4), np.int32), 0
    while True:
        if heading == 0:
            seen[run_at(rows, runs, y, x)] = True
        x, y = x + ACROSS[heading], y + DOWN[heading]
        left, right = _left_of(rows, runs, width, y, x, heading), _left_of(rows, runs, width, y, x, (heading + 3) % 4)
        is_node = int(left != own) + int(left != right) + int(right != other) > 1
        is_neck = turns_left = False
        if len(ranks) and left and right and other and left != own:
            turns_left = left == other and left != right
            if turns_left and right == own:
                excess = diagonal_excess(rows, runs, width, y, x) * (-1 if heading % 2 else 1)
                turns_left = excess < 0 or (excess == 0 and ranks[left] < ranks[own])
            is_neck = turns_left or right == own
        if right == own and not turns_left:
            heading = (heading + 3) % 4
        elif left == own:
            other = right
        else:
            heading, other = (heading + 1) % 4, left
        if count == len(steps):
            steps = np.concatenate((steps, steps))
        steps[count, 0], steps[count, 1], steps[count, 2], steps[count, 3] = (
            x,
            y,
            other,
            _NECK if is_neck else _NODE * is_node,
        )
        count += 1
        if x == first_x and y == first_y and heading == 0:
            return steps[:count]


@kernel
def _ring(steps: np.ndarray, own: int, rounds: int, keeps_area: bool) -> np.ndarray:
    """A closed ring's points. Both regions smooth a border from the same end, and so get the same points."""
    count, start, is_loop = len(steps), 0, True
    for n in range(count):
        if steps[n, 3] == _NODE:
            start, is_loop = n, False
            break
        if (steps[n, 1], steps[n, 0]) < (steps[start, 1], steps[start, 0]):
            start = n
    ring, used, done = np.empty((2 * count + 4, 2)), 0, 0
    while done < count:
        length, other = 1, steps[(start + done) % count, 2]
        while done + length < count and steps[(start + done + length) % count, 3] != _NODE:
            length += 1
        corners, is_pinched, is_reversed = np.empty((length + 1, 2)), np.empty(length + 1, np.bool_), 0 < other < own
        for n in range(length + 1):
            step = (start + done + (length - n if is_reversed else n)) % count
            corners[n, 0], corners[n, 1], is_pinched[n] = steps[step, 0], steps[step, 1], steps[step, 3] == _NECK
        # Against nodata and the image's edge, a border follows the pixels exactly.
        is_smooth = other and rounds
        border = smooth_border(corners, is_loop, rounds, keeps_area) if is_smooth else exact_border(corners, is_pinched)
        for n in range(len(border) - 1):
            at = len(border) - 1 - n if is_reversed else n
            ring[used, 0], ring[used, 1] = border[at, 0], border[at, 1]
            used += 1
        done += length
    ring[used, 0], ring[used, 1] = ring[0, 0], ring[0, 1]
    return ring[: used + 1].copy()


@kernel
def trace(
    rows: np.ndarray,
    runs: np.ndarray,
    width: int,
    wanted: tuple[int, int, int, int],
    ranks: np.ndarray,
    rounds: int,
    keeps_area: bool,
) -> tuple[list[int], list[np.ndarray]]:
    """The rings of some regions, and the region of each. An outer ring comes first.

    `wanted` is their lowest and highest label, their first row, and the row after their last.
    """
    lowest, highest, top, bottom = wanted
    seen, labels, rings = np.zeros(len(runs), np.bool_), [], []
    for y in range(top, bottom):
        for run in range(rows[y], rows[y + 1]):
            own = runs[run, 1]
            if lowest <= own <= highest and not seen[run]:
                labels.append(own)
                rings.append(_ring(_walk(rows, runs, width, y, run, seen, ranks), own, rounds, keeps_area))
    return labels, rings
