"""Reading one raster on another's grid, by nearest neighbour."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from osgeo import osr
from scipy import ndimage

from ..errors import NoisewiseError
from ..progress import Progress
from .gdal_calls import quiet_gdal
from .grid import Grid
from .tiles import Window

_MOST_NODES = 257


@dataclass(frozen=True)
class Alignment:
    """Where a lattice over the target grid falls in the source raster.

    One lattice serves all tiles, so the result does not depend on them, as GDAL's approximate warp would.
    """

    source: Window
    nodes: np.ndarray  # (2, rows, columns): the source's row and column
    spacing: tuple[float, float]

    def source_pixels(self, window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each pixel of a target window: the source's row, its column, and whether they exist."""
        at = np.mgrid[window.row : window.bottom, window.column : window.right] + 0.5
        at /= np.array(self.spacing)[:, None, None]
        rows, columns = (np.floor(ndimage.map_coordinates(n, at, order=1, mode="nearest") + 1e-6) for n in self.nodes)
        inside = (rows >= 0) & (rows < self.source.height) & (columns >= 0) & (columns < self.source.width)
        return np.where(inside, rows, 0).astype(np.int64), np.where(inside, columns, 0).astype(np.int64), inside


def align(name: str, source: Grid, target_name: str, target: Grid, progress: Progress) -> Alignment | None:
    """How to read `source` on the `target` grid. None if they already agree."""
    if source.same_pixels_as(target):
        return None
    if not (source.is_georeferenced and target.is_georeferenced):
        if source.window != target.window:
            raise NoisewiseError(
                f"“{name}” and “{target_name}” differ in size, and cannot be aligned without georeferencing "
                "on both. Georeference them, or give rasters of the same size."
            )
        progress.warn(f"Only one of “{name}” and “{target_name}” is georeferenced: matched pixel for pixel.")
        return None

    counts = min(target.height + 1, _MOST_NODES), min(target.width + 1, _MOST_NODES)
    down, across = np.linspace(0, target.height, counts[0]), np.linspace(0, target.width, counts[1])
    rows, columns = np.meshgrid(down, across, indexing="ij")
    points = target.to_map(np.column_stack([columns.ravel(), rows.ravel()]))
    if source.map_crs and target.map_crs:
        points = _reproject(points, target.map_crs, source.map_crs)
    elif source.map_crs or target.map_crs:
        progress.warn(f"One of “{name}” and “{target_name}” has no CRS, and is assumed to have the other's.")
    pixels = source.to_pixels(points)
    if not ((pixels > 0).any(axis=0).all() and (pixels < (source.width, source.height)).any(axis=0).all()):
        raise NoisewiseError(f"“{name}” does not overlap “{target_name}”. Check the CRS and extent of both.")
    progress.info(f"“{name}” is on another grid, and was aligned to “{target_name}” by nearest neighbour.")
    nodes = np.ascontiguousarray(pixels[:, ::-1].T).reshape(2, *counts)
    return Alignment(source.window, nodes, (target.height / (counts[0] - 1), target.width / (counts[1] - 1)))


def _reproject(points: np.ndarray, from_wkt: str, to_wkt: str) -> np.ndarray:
    references = [osr.SpatialReference(wkt) for wkt in (from_wkt, to_wkt)]
    for reference in references:
        reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    if references[0].IsSame(references[1]):
        return points
    # A point outside the projection's domain is no failure: it only lies off the raster.
    moved = np.full(points.shape, np.nan)
    with quiet_gdal(), suppress(RuntimeError, TypeError):
        transformation = osr.CoordinateTransformation(*references)
        for row in np.array_split(np.arange(len(points)), max(len(points) // 16, 1)):
            with suppress(RuntimeError):
                moved[row] = np.array(transformation.TransformPoints(points[row].tolist()))[:, :2]
    return np.where(np.isfinite(moved), moved, np.nan)
