"""A line-buffered filter pipeline. Each pass runs a few rows behind the one before, so its input is still in cache."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....base.compiled.lanes import LANES, aligned_zeros, whole_lanes
from .sweep_kernels import run_passes


class Pass(NamedTuple):
    """What to make of `count` planes from `source` on, and put from `target` on.

    - FEED copies inputs, and DRAIN copies results back over them.
    - LINK: exp(−gain · d²) to a pixel's four later neighbours `step` away, where both are valid in the plane `other`.
    - SMOOTH: the mean with the eight neighbours `step` away, weighted by the links from `other` on.
    - BOX, with a step of 2: the mean over the pixels of 5 × 5 that are valid in `other`.
    - SQUARES: as BOX, of the squared values.
    - MOMENTS, with a step of 5: from the planes of BOX and those of SQUARES, which follow `other`, the means over
      15 × 15, then the standard deviations, then the mean of those. A box whose centre is invalid is left out.
    - DIFFER: the root of the mean absolute difference from the planes from `other` on, which resists outliers.
    """

    kind: int
    lag: int  # rows behind the newest input, at least `step` more than that of what it reads
    step: int
    source: int
    count: int  # type: ignore[assignment]
    other: int
    target: int
    gain: float = 0.0


class Passes:
    """A list of passes, packed into the kernel's arrays."""

    def __init__(self, passes: Sequence[Pass]) -> None:
        self.table = np.array([each[:-1] for each in passes], np.int64)
        self.gains = np.array([each.gain for each in passes], np.float32)


class Sweep:
    """A ring buffer of the last `blocks` · `rows` rows of each plane, fed by (planes, rows, columns) `inputs`."""

    def __init__(self, inputs: np.ndarray, planes: int, rows: int, blocks: int = 1) -> None:
        self._inputs, self._rows, self.length = inputs, rows, whole_lanes(inputs.shape[2])
        pitch = rows * self.length
        self._ring = aligned_zeros(blocks * planes * pitch + 2 * LANES)
        self._blocks = self._ring[LANES:-LANES].reshape(blocks, planes, pitch)
        self._starts = (LANES + np.arange(blocks)[:, None] * planes * pitch + np.arange(rows) * self.length).ravel()

    def run(self, passes: Passes, first: int, stop: int) -> None:
        """Advance the newest row from `first` to before `stop`."""
        layout = self.length, self._blocks.shape[2]
        run_passes(self._ring, self._starts, layout, self._inputs, passes.table, passes.gains, (first, stop))

    def block(self, row: int) -> np.ndarray:
        """The (planes, pixels) block that holds a row. Its rows are `length` long."""
        return self._blocks[row // self._rows % len(self._blocks)]
