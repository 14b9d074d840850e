"""Sieving a class map to a minimum mapping unit, and giving its patches as a raster and as polygons."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.vectors import Batches, VectorTable
from ...base.waiting import in_background
from ...data.engine.engine import ReadTile, map_tiles
from ...data.geo.grid import Grid
from ...data.geo.window import Window
from ...data.labels.classmap import index_classes
from ...data.tiles.tile import Layer, Tile
from ..confusion.sections import SQUARE_METRES_IN_A_HECTARE
from ..outlines import run_kernels
from ..outlines.outlines import SMOOTHING_ROUNDS, Outlines
from . import kernels

MAX_RUNS, MAX_RUNS_OF_A_POLYGON = 12_000_000, 1_500_000
_STRIP = 256  # rows; it is fixed, so that no setting changes the result
_FEWER = "Raise MIN_AREA, or map a part at a time with EXTENT."
_FIELDS = ("code", int), ("class", str), ("area", float), ("confidence", float)


def row_sizes(grid: Grid) -> np.ndarray:
    """A pixel's size in each mapped row, in the unit of MIN_AREA: hectares, or pixels with no CRS."""
    metres, rows = grid.row_areas(), grid.mapped.slices[0]
    return np.ones(grid.mapped.height) if metres is None else metres[rows] / SQUARE_METRES_IN_A_HECTARE


@dataclass(frozen=True)
class Patches:
    """The connected patches of a class map's mapped part, as runs. They are numbered from 1, and 0 is nodata."""

    grid: Grid
    rows: np.ndarray
    runs: np.ndarray
    codes: np.ndarray  # of the classes, after a placeholder for nodata
    classes: np.ndarray  # each patch's position in `codes`
    areas_before: np.ndarray  # of each class before the sieve, in the order of `codes`

    def __len__(self) -> int:
        return len(self.classes) - 1

    @cached_property
    def areas(self) -> np.ndarray:
        """Of each patch, in hectares or pixels."""
        return run_kernels.areas(self.rows, self.runs, self.grid.mapped.width, row_sizes(self.grid), len(self))

    def strips(self, table: np.ndarray, progress: Progress) -> Iterator[tuple[Window, np.ndarray]]:
        """The map strip by strip. `table` has the value to write for each of `codes`."""
        values, part = table[self.classes], self.grid.mapped
        for strip, _ in progress.each(part.split(_STRIP, part.width)):
            plane = np.empty(strip.shape, table.dtype)
            kernels.decode(self.rows[strip.row - part.row :], self.runs, values, plane)
            yield strip, plane

    def means(self, layer: Layer, progress: Progress) -> np.ndarray:
        """Each patch's mean of a layer's first band. It is NaN where the layer has no value."""
        sums, part = np.zeros((len(self) + 1, 2)), self.grid.mapped
        for strip, tile in map_tiles(ReadTile(), [layer], progress, part.split(_STRIP // 4, part.width)):
            kernels.add_by_label(self.rows[strip.row - part.row :], self.runs, tile.values[0], tile.valid, sums)
        return sums[1:, 1] / np.where(sums[1:, 0], sums[1:, 0], np.nan)

    def table(
        self, names: dict[int, str], smoothing: float, confidence: np.ndarray | None = None, without: int | None = None
    ) -> VectorTable:
        """A polygon with the area of its pixels for each patch, apart from those of the code `without`."""
        codes, runs = self.codes[self.classes[1:]], self.runs
        chosen = np.flatnonzero(codes != without) if without is not None else np.arange(len(self))
        if np.bincount(runs[:, 1], minlength=len(self) + 1)[1:][chosen].max(initial=0) > MAX_RUNS_OF_A_POLYGON:
            raise NoisewiseError(
                f"One polygon's borders would cross the rows over {MAX_RUNS_OF_A_POLYGON:,} times, the limit. {_FEWER}"
            )
        classes = self.classes
        if without is not None:  # the patches that are wanted come first, and keep their order
            order = np.concatenate([[-1], chosen, np.flatnonzero(codes == without)]) + 1
            runs = np.column_stack([runs[:, 0], np.argsort(order).astype(np.int32)[runs[:, 1]]])
            classes = classes[order]
        rounds = int(np.ceil(SMOOTHING_ROUNDS * smoothing**2))
        polygons = Outlines(self.grid, self.rows, runs, len(self), rounds, True, classes).polygons(len(chosen))

        def rows(start: int, end: int) -> list[Sequence[object]]:
            some = chosen[start:end]
            scores = [None] * len(some) if confidence is None else confidence[some].tolist()
            found = zip(codes[some].tolist(), self.areas[some].tolist(), scores, strict=True)
            return [(code, names[code], area, score) for code, area, score in found]

        return VectorTable("Polygon", self.grid.map_crs, _FIELDS, polygons, Batches(len(chosen), rows))


def find_patches(layer: Layer, name: str, codes: Sequence[int], min_area: float, progress: Progress) -> Patches:
    """Merge each patch under `min_area` into the class with which it has the longest border.

    `codes` are all the layer's codes, the rarest first: of two equally narrow patches that cross, the earlier passes.
    Strips are sieved first, so that the specks of a noisy map never have to be in memory together.
    """
    grid, sizes, least = layer.grid, row_sizes(layer.grid), min_area * (1 - 1e-9)
    part, rows, before = grid.mapped, np.zeros(grid.mapped.height + 1, np.int64), np.zeros(len(codes))
    runs = np.empty((min(MAX_RUNS, part.height * part.width), 2), np.int32)  # only the filled part takes memory
    operation = _SieveStrip(name, {code: rank for rank, code in enumerate(codes, 1)}, sizes, part.row, least)
    for strip, (starts, own, areas) in map_tiles(
        operation, [layer], progress.part(0, 0.8), part.split(_STRIP, part.width)
    ):
        top = strip.row - part.row
        if (used := rows[top]) + len(own) > len(runs):
            raise NoisewiseError(f"The borders in “{name}” cross its rows over {MAX_RUNS:,} times, the limit. {_FEWER}")
        rows[top : top + len(starts)], runs[used : used + len(own)] = starts + used, own
        before += areas
    # A change of class can cut a patch that passed diagonally, so the sieve runs until it changes nothing.
    while least and in_background(partial(kernels.sieve, rows, runs[: rows[-1]], part.width, sizes, least, False)):
        kernels.coalesce(rows, runs)
        progress.update(0.9)
    runs = runs[: rows[-1]]
    classes = in_background(partial(kernels.number_patches, rows, runs, part.width, sizes, least))
    return Patches(grid, rows, runs, np.array([0, *codes]), classes, np.append(0, before))


@dataclass(frozen=True)
class _SieveStrip:
    name: str
    ranks: dict[int, int]
    sizes: np.ndarray
    first_row: int
    least: float
    halo = 0
    bytes_per_pixel = 12

    def __call__(self, tile: Tile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        (codes, indices), window, ranks = index_classes(tile, self.name), tile.window, np.zeros(256, np.int32)
        ranks[: len(codes)] = [self.ranks[code] for code in codes.tolist()]
        rows, runs = kernels.encode(indices, ranks)
        sizes = self.sizes[window.row - self.first_row : window.bottom - self.first_row]
        areas = run_kernels.areas(rows, runs, window.width, sizes, len(self.ranks))
        if self.least:
            kernels.sieve(rows, runs, window.width, sizes, self.least, True)
        return rows, runs[: kernels.coalesce(rows, runs)].copy(), areas
