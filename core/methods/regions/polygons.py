"""Number the final regions, store them run-length encoded, and build their polygons and attributes."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ...base.errors import NoisewiseError
from ...base.vectors import Batches, VectorTable
from ...data.geo.grid import Grid
from ...data.raster.bands import Band, numbered_fields
from ...data.raster.image import Image
from ...shared.outlines import run_kernels as kernels
from ...shared.outlines.outlines import Outlines
from ...shared.speckle.scale import Scale, from_intensity
from ...shared.speckle.thermal_noise import without_noise
from .pieces import FEWER

MAX_RUNS = 12_000_000


class RegionPolygons:
    """Regions are numbered from 1, in the reading order of their first pixels."""

    def __init__(self, grid: Grid, count: int, name: str) -> None:
        self.numbers = np.zeros(count, np.int32)
        self._grid, self._name = grid, name
        self._rows = np.zeros(grid.mapped.height + 1, np.int64)
        # Only the part that is filled takes memory.
        self._runs = np.empty((min(MAX_RUNS, grid.mapped.height * grid.mapped.width), 2), np.int32)
        self._added_rows = self._numbered = 0

    def add(self, labels: np.ndarray) -> np.ndarray:
        """Take the next rows of labels, and return them as the regions' numbers, with 0 for none."""
        rows = self._rows[self._added_rows :]
        self._numbered = kernels.add_runs(labels, self.numbers, rows, self._runs, self._numbered)
        if self._numbered < 0:
            raise NoisewiseError(
                f"The borders in “{self._name}” cross its rows over {MAX_RUNS:,} times, which is the limit. {FEWER}"
            )
        self._added_rows += len(labels)
        return labels

    def areas(self) -> np.ndarray:
        """The square metres of each region's pixels; NaN if the raster has no CRS."""
        by_row, part = self._grid.row_areas(), self._grid.mapped
        if by_row is None:
            return np.full(len(self.numbers), np.nan)
        return kernels.areas(self._rows, self._runs, part.width, by_row[part.row :], len(self.numbers))

    def outlines(self) -> Outlines:
        return Outlines(self._grid, self._rows, self._runs[: self._rows[-1]], len(self.numbers))


def region_table(
    image: Image, traced: RegionPolygons, pixels: np.ndarray, means: np.ndarray, scales: Sequence[Scale]
) -> VectorTable:
    """`pixels` and the mean intensities are by label, not by number."""
    order, known = np.argsort(traced.numbers), np.ones(len(pixels), bool)
    columns = [
        from_intensity(without_noise(mean[order], band), known, scale)
        for mean, scale, band in zip(means.T, scales, image.bands, strict=True)
    ]
    fields = [("id", int), ("pixels", int), ("area", float), *((name, float) for name in _mean_fields(image.bands))]
    counts, measures = pixels[order], np.column_stack([traced.areas(), *columns])

    def rows(start: int, end: int) -> list[list[float]]:
        return [[n + 1, int(counts[n]), *measures[n].tolist()] for n in range(start, end)]

    count = len(pixels)
    return VectorTable("Polygon", image.grid.map_crs, fields, traced.outlines().polygons(), Batches(count, rows))


def _mean_fields(bands: Sequence[Band]) -> list[str]:
    """By name where that is short enough for a shapefile, such as mean_VV; otherwise by number."""
    names = [band.own_name for band in bands]
    are_distinct = len(set(map(str.lower, names))) == len(names)
    if are_distinct and all(re.fullmatch(r"\w{1,5}", name, re.ASCII) for name in names):
        return [f"mean_{name}" for name in names]
    return numbered_fields("mean", bands)
