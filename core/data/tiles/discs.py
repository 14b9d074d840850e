"""A round neighbourhood on the ground, which is an ellipse in oblong pixels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..geo.grid import Grid
from .disc_kernels import dilate


@dataclass(frozen=True)
class Disc:
    across: float  # radii in pixels
    down: float

    @classmethod
    def on(cls, grid: Grid, metres: float) -> Disc:
        """With no CRS, the radius is in pixels."""
        width, height = grid.pixel_metres() or (1.0, 1.0)
        return cls(metres / width * (1 + 1e-6), metres / height * (1 + 1e-6))

    @property
    def reach(self) -> int:
        return int(max(self.across, self.down))

    def dilated(self, mask: np.ndarray) -> np.ndarray:
        """The pixels whose centres lie within the radius of a marked pixel's centre."""
        if not self.reach or not mask.any():
            return mask
        heights = self.down * np.sqrt(1 - (np.arange(int(self.across) + 1) / self.across) ** 2)
        return dilate(np.ascontiguousarray(mask), heights.astype(np.int16))
