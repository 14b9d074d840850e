"""Counting the pixels and the area of each class of a map."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ...base.progress import Progress
from ..engine.engine import map_tiles
from ..geo.grid import Grid
from ..geo.window import Window
from ..tiles.tile import Tile
from .class_kernels import count_by_row
from .classmap import ClassMap, index_classes, require_few_classes


@dataclass(frozen=True)
class Census:
    """Pixels and square metres of each code. `areas` is None for a raster with no CRS, or if they were not wanted."""

    pixels: dict[int, int]
    areas: dict[int, float] | None
    bounds: np.ndarray  # (n, 4) top, left, bottom and right of rectangles that hold all the valid pixels


class Tally:
    """Accumulates a census tile by tile. Areas are measured on `grid`, if one is given."""

    def __init__(self, grid: Grid | None) -> None:
        self._row_areas = grid.row_areas() if grid else None
        self.pixels: Counter[int] = Counter()
        self._areas: dict[int, float] = {}
        self._bounds: list[tuple[int, int, int, int]] = []

    def add(self, held: Window, codes: np.ndarray, counts: np.ndarray) -> None:
        """Add the (rows, codes) counts of a window."""
        self._bounds.append((held.row, held.column, held.bottom, held.right))
        for code, by_row in zip(codes.tolist(), counts.T, strict=True):
            if by_row.any():
                self.pixels[code] += int(by_row.sum())
                if self._row_areas is not None:
                    area = float(by_row @ self._row_areas[held.row : held.bottom])
                    self._areas[code] = self._areas.get(code, 0.0) + area

    def census(self) -> Census:
        # Rounding hides the order of summation, which follows the tiles.
        rounded = {code: float(f"{area:.11g}") for code, area in self._areas.items()}
        bounds = np.array(self._bounds, np.int64).reshape(-1, 4)
        return Census(dict(self.pixels), None if self._row_areas is None else rounded, bounds)


def take_census(class_map: ClassMap, progress: Progress, with_areas: bool = False) -> Census:
    tally = Tally(class_map.image.grid if with_areas else None)
    for _, found in map_tiles(_CountByRow(class_map.image.name), [class_map.image], progress):
        if found:
            tally.add(*found)
            require_few_classes(len(tally.pixels) - 1, class_map.image.name)
    return tally.census()


def report_unmapped(class_map: ClassMap, census: Census, progress: Progress) -> float:
    """Say which share of the map has no class, as under cloud, and return it."""
    grid = class_map.image.grid
    share, rows = 1 - sum(census.pixels.values()) / (grid.height * grid.width), grid.row_areas()
    if share:
        lost = None if rows is None or census.areas is None else rows.sum() * grid.width - sum(census.areas.values())
        size = "" if lost is None else f" ({lost / 10_000:,.5g} hectares)"
        progress.info(
            f"{share:.1%} of “{class_map.image.name}”{size} is nodata or left out. Areas and accuracy are those of "
            "the rest."
        )
    return share


@dataclass(frozen=True)
class _CountByRow:
    name: str
    halo = 0
    bytes_per_pixel = 16

    def __call__(self, tile: Tile) -> tuple[Window, np.ndarray, np.ndarray] | None:
        rows, columns = (np.flatnonzero(tile.valid.any(axis=axis)).tolist() for axis in (1, 0))
        if not rows:
            return None
        codes, indices = index_classes(tile, self.name)
        height, width = rows[-1] + 1 - rows[0], columns[-1] + 1 - columns[0]
        held = Window(tile.window.row + rows[0], tile.window.column + columns[0], height, width)
        return held, codes, count_by_row(indices[rows[0] : rows[-1] + 1], np.arange(len(codes), dtype=np.uint8))
