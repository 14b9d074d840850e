"""The land that the network found, and the coastline that may take its place."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...data.geo.shapes import Shapes
from ...data.geo.window import Window
from .rectangles import Rectangle

CELL_SIDE = 4  # pixels
WATER, LAND = 1, 2
_AROUND = 24  # pixels; less land than its square is only sidelobes or a wake
_ALONGSIDE = 4  # pixels between a moored ship's outline and the land


@dataclass(frozen=True)
class LandMask:
    cells: np.ndarray  # 0 for nodata, `WATER` or `LAND`
    coastline: Shapes | None = None

    def land_in(self, window: Window, step: int = 1) -> np.ndarray:
        """For each pixel, or every nth."""
        rows, columns = np.arange(window.row, window.bottom, step), np.arange(window.column, window.right, step)
        return self.cells[rows // CELL_SIDE][:, columns // CELL_SIDE] == LAND

    def pixels_of(self, kind: int, window: Window) -> int:
        return np.count_nonzero(self.cells[window.in_cells(CELL_SIDE).slices] == kind) * CELL_SIDE**2

    def land_share(self, window: Window) -> float:
        land = self.pixels_of(LAND, window)
        return land / max(land + self.pixels_of(WATER, window), 1)

    def paint(self, outline: Rectangle, kind: int, margin: float) -> None:
        under = self._cells_of(outline, margin)
        self.cells[under] = np.where(self.cells[under], kind, 0)

    def adjoins(self, outline: Rectangle) -> bool:
        window = outline.bounds(_ALONGSIDE)
        if self.coastline is None or not len(self.coastline.touching(window)):
            beside, around = (
                self.cells[self._cells_of(outline, m)] == LAND for m in (_ALONGSIDE + CELL_SIDE / 2, _AROUND)
            )
            return bool(beside.any() and around.sum() * CELL_SIDE**2 >= _AROUND**2)
        rows, columns = outline.pixels(window, _ALONGSIDE)
        return bool((self.coastline.burn(window)[rows - window.row, columns - window.column] >= 0).any())

    def _cells_of(self, outline: Rectangle, margin: float) -> tuple[np.ndarray, np.ndarray]:
        return outline.scaled(1 / CELL_SIDE).pixels(Window(0, 0, *self.cells.shape), margin / CELL_SIDE)
