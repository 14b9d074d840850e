"""Square patches of all bands, as vectors in the order band, row, column."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...data.tiles.tile import Tile
from .kernels import window_totals


@dataclass(frozen=True)
class Patches:
    """The features are the square patch around the pixel. A patch with any invalid pixel is unusable."""

    side: int
    bytes_per_pixel = 0

    @property
    def halo(self) -> int:
        return self.side // 2

    def feature_count(self, bands: int) -> int:
        return bands * self.side**2

    def extract(self, tile: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        corners = (rows - self.halo) * tile.valid.shape[1] + columns - self.halo
        offsets = self.offsets(tile)
        patches = tile.values.ravel()[corners[:, None] + offsets]
        if not tile.valid.all():
            patches[~tile.valid.ravel()[corners[:, None] + offsets[: self.side**2]].all(axis=1)] = np.nan
        return patches

    def offsets(self, tile: Tile) -> np.ndarray:
        """Return the offsets of a patch's values from its first, in the tile's flat array."""
        indices = np.indices((len(tile.values), self.side, self.side)).reshape(3, -1)
        return np.ravel_multi_index(indices, tile.values.shape)

    def flattened(self, tile: Tile) -> tuple[np.ndarray, np.ndarray, int]:
        """Return the kernels' flat values, offsets and patch count, which includes patches that wrap round a row."""
        height, width = tile.valid.shape
        return tile.values.ravel(), self.offsets(tile), (height - self.side + 1) * width - self.side + 1

    def whole(self, tile: Tile) -> np.ndarray:
        """For each patch that fits in the tile, int32 1 if all of its pixels are valid."""
        if tile.valid.all():
            return np.ones(np.subtract(tile.valid.shape, self.side - 1), np.int32)
        return (window_totals(tile.valid.astype(np.int32), self.side) == self.side**2).astype(np.int32)
