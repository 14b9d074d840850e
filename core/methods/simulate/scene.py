"""What every simulated scene provides."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from osgeo import osr

from ...base.summary import summary
from ...base.vectors import VectorTable
from ...data.geo.geometry import rectangle
from ...data.geo.grid import Grid
from ...data.geo.shapes import geometries_to_map
from ...data.geo.window import Window
from ...data.labels.classmap import ClassCoding
from ...data.raster.writer import RasterFormat
from ...data.tiles.tile import Operation


@dataclass(frozen=True)
class Scene:
    """`draw` takes a blank tile and returns the image (bands, rows, columns) and its truth (rows, columns)."""

    grid: Grid
    draw: Operation[tuple[np.ndarray, np.ndarray]]
    image_format: RasterFormat
    description: str
    classes: ClassCoding | None = None  # None: the truth is a mask
    training: VectorTable | None = None

    __repr__ = summary("description", "training", shape=lambda self: self.grid.window.shape)


def scene_grid(size: int, pixel_metres: float) -> Grid:
    """A UTM grid in the open Atlantic, where nobody will take the scene for a real place."""
    transform = (300_000.0, pixel_metres, 0.0, 3_500_000.0, 0.0, -pixel_metres)
    return Grid(size, size, transform, osr.GetUserInputAsWKT("EPSG:32624"))


def training_table(grid: Grid, areas: list[tuple[Window, str]]) -> VectorTable:
    """Rectangles of pixels as polygons with their class name in the field `class`."""
    boxes = [rectangle(w.column, w.row, w.right, w.bottom) for w, _ in areas]
    rows = [[name] for _, name in areas]
    return VectorTable("Polygon", grid.crs, [("class", str)], geometries_to_map(boxes, grid), rows)
