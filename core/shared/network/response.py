"""What a network says about a tile, and the tiles on which it runs."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.engine.engine import plan_tiles
from ...data.geo.window import Window
from ...data.tiles.tile import Layer, Operation

CELL = 2  # pixels along the side of an output cell
_SMALLEST_TILE = 512  # a smaller one would be mostly halo


@dataclass(frozen=True)
class Response:
    """It covers the valid pixels. A cell with none, like any beyond it, is −∞."""

    values: np.ndarray  # (channels, rows, columns)
    cells: Window  # its place in the image, in cells

    def of_cells(self, channel: int, cells: Window) -> np.ndarray:
        plane, shared = np.full(cells.shape, -np.inf, np.float32), cells.clipped(self.cells)
        if shared.height and shared.width:
            plane[shared.within(cells)] = self.values[channel][shared.within(self.cells)]
        return plane

    def of_pixels(self, first: int, window: Window) -> np.ndarray:
        """From the four channels from `first` on, which hold each cell's pixels in reading order."""
        cells = window.in_cells(CELL)
        plane = np.empty(cells.in_pixels(CELL).shape, np.float32)
        for channel, (row, column) in enumerate(np.ndindex(CELL, CELL), first):
            plane[row::CELL, column::CELL] = self.of_cells(channel, cells)
        return plane[window.within(cells.in_pixels(CELL))]

    def peaks(self, channel: int, least: float, window: Window, reach: int) -> tuple[np.ndarray, np.ndarray]:
        """The cells over `least` that are greatest within `reach` cells, and whose first pixel is in `window`.

        Returns their centres (n, 2) as x and y in the image, and all their channels (n, channels).
        """
        cells = window.in_cells(CELL).grown(reach)
        plane = self.of_cells(channel, cells)
        rows, columns = (each + reach for each in np.nonzero(plane[reach:-reach, reach:-reach] > least))
        for down, across in np.argwhere(np.ones((2 * reach + 1,) * 2)) - reach:
            # Of equal cells, the first in reading order is the peak.
            compare = np.greater if (down, across) < (0, 0) else np.greater_equal
            kept = compare(plane[rows, columns], plane[rows + down, columns + across])
            rows, columns = rows[kept], columns[kept]
        places = np.column_stack([columns + cells.column, rows + cells.row])
        places = places[(CELL * places >= (window.column, window.row)).all(axis=1)]
        columns, rows = (places - (self.cells.column, self.cells.row)).T
        return (places + 0.5) * CELL, self.values[:, rows, columns].T.astype(float)


def network_tiles(operation: Operation[Any], layer: Layer, within: Window) -> list[Window]:
    return plan_tiles(operation, [layer], within=within, smallest=_SMALLEST_TILE)
