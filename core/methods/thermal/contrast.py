"""The network's inputs: local contrasts that do not depend on a frame's unit, gain or offset."""

from __future__ import annotations

import numpy as np

from ...data.geo.window import Window
from ...data.tiles.boxes import Boxes, Counts, square
from . import kernels

INPUTS = 3
_BACKGROUND, _WIDE = 25, 41  # sides of the square whose mean is subtracted, and of that which measures the rest
_FINE, _FINE_CLUTTER = 7, 15  # the same for the finest detail
_TARGET, _GUARD, _RING = 3, 11, 21  # the windows of a cell-averaging CFAR
_WIDE_FLOORS = 4  # so in a quiet sky that plane is in grey levels, by which a faint blemish differs from a target
MARGIN = _BACKGROUND // 2 + _WIDE // 2


def contrast_planes(frame: np.ndarray, valid: np.ndarray, window: Window, floor: float) -> np.ndarray:
    """(`INPUTS`, rows, columns) for `window`, from a frame that has `MARGIN` more on every side and is 0 where invalid.

    They are the high-passed frame over its mean absolute value at two scales, and the Gaussian CFAR score.
    `floor` is the least deviation, so that a step of one grey level in a smooth sky is no contrast.
    """
    rim, planes = _WIDE // 2, np.empty((INPUTS, *window.shape), np.float32)
    near, core = window.grown(rim), window.within(window.grown(rim))
    inner = near.within(window.grown(MARGIN))
    is_near, is_inside = valid[inner], np.ascontiguousarray(valid[inner][core])
    frames, frame_counts = Boxes(frame, near, MARGIN - rim), Counts(valid, near, MARGIN - rim)
    coarse, fine = ((frame[inner] - _mean(frames, frame_counts, side)) * is_near for side in (_BACKGROUND, _FINE))
    counts, least = Counts(is_near, window, rim), np.float32(floor)
    for plane, detail, side, floors in ((planes[0], coarse, _WIDE, _WIDE_FLOORS), (planes[1], fine, _FINE_CLUTTER, 1)):
        deviations = _mean(Boxes(np.abs(detail), window, rim), counts, side)
        kernels.standardise(
            np.ascontiguousarray(detail[core]), deviations, np.float32(floor * floors), is_inside, plane
        )

    sums, squares = Boxes(coarse, window, rim), Boxes(coarse**2, window, rim)
    ring, guard = square(_RING), square(_GUARD)
    means, deviations = (each.of(ring) - each.of(guard) for each in (sums, squares))
    kernels.ring_statistics(means, deviations, np.zeros_like(means) + (counts.over([ring]) - counts.over([guard])))
    kernels.standardise(_mean(sums, counts, _TARGET) - means, deviations, least, is_inside, planes[2])
    return planes


def _mean(sums: Boxes, counts: Counts, side: int) -> np.ndarray:
    return sums.of(square(side)) / np.maximum(counts.over([square(side)]), np.float32(1))
