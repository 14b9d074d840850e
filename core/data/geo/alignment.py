"""Reading one raster on another's grid, by nearest neighbour."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from .crs import converter
from .grid import Grid
from .window import Window

_MOST_NODES = 257
_TOLERANCE = 0.02  # of a pixel, in the finer of the two rasters


@dataclass(frozen=True)
class Alignment:
    """Where a lattice over the target grid falls in the source raster.

    One lattice serves all tiles, so the result does not depend on them, as GDAL's approximate warp would.
    """

    source: Grid
    target: Grid
    nodes: np.ndarray  # (2, rows, columns): the source's row and column
    spacing: tuple[float, float]
    is_curved: np.ndarray  # cells too curved to interpolate, as at a pole or 180°; their pixels are converted exactly

    def source_pixels(self, window: Window) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the source row and column of each pixel in a target window, and whether they are in the source."""
        centres = np.mgrid[window.row : window.bottom, window.column : window.right] + 0.5
        at = centres / np.array(self.spacing)[:, None, None]
        found = np.array([ndimage.map_coordinates(nodes, at, order=1, mode="nearest") for nodes in self.nodes])
        if (exact := self.is_curved[tuple(at.astype(int))]).any():
            found[:, exact] = _convert(centres[:, exact], self.target, self.source)
        rows, columns = np.floor(found + 1e-6)
        inside = (rows >= 0) & (rows < self.source.height) & (columns >= 0) & (columns < self.source.width)
        return np.where(inside, rows, 0).astype(np.int64), np.where(inside, columns, 0).astype(np.int64), inside


def align(name: str, source: Grid, target_name: str, target: Grid, progress: Progress) -> Alignment | None:
    """Find how to read `source` on the `target` grid. Return None if the grids already agree."""
    if source.same_pixels_as(target):
        return None
    if not (source.is_georeferenced and target.is_georeferenced):
        if source.window != target.window:
            raise NoisewiseError(
                f"“{name}” and “{target_name}” differ in size, and cannot be aligned without georeferencing "
                "on both. Georeference them, or give rasters of the same size."
            )
        progress.warn(
            "matched_by_pixel", f"Only one of “{name}” and “{target_name}” is georeferenced: matched pixel for pixel."
        )
        return None

    if bool(source.map_crs) != bool(target.map_crs):
        progress.warn(
            "assumed_crs", f"One of “{name}” and “{target_name}” has no CRS, and is assumed to have the other's."
        )
    counts = min(target.height + 1, _MOST_NODES), min(target.width + 1, _MOST_NODES)
    spacing = target.height / (counts[0] - 1), target.width / (counts[1] - 1)
    lattice = np.indices(counts) * np.array(spacing)[:, None, None]
    nodes, middles = (_convert(pixels, target, source) for pixels in (lattice, _cell_corners(lattice).mean(axis=0)))
    corners, size = _cell_corners(nodes), np.array([source.height, source.width])[:, None, None]
    with np.errstate(invalid="ignore"):
        touches = (corners > 0).any(axis=0).all(axis=0) & (corners < size).any(axis=0).all(axis=0)
        source_pixels = np.ptp(corners, axis=0).max(axis=0) / max(spacing)
        is_straight = np.abs(corners.mean(axis=0) - middles).max(axis=0) <= _TOLERANCE * np.minimum(source_pixels, 1)
    if not touches.any():
        raise NoisewiseError(f"“{name}” does not overlap “{target_name}”. Check the CRS and extent of both.")
    progress.info(f"“{name}” is on another grid, and was aligned to “{target_name}” by nearest neighbour.")
    return Alignment(source, target, np.nan_to_num(nodes, nan=-1e9), spacing, touches & ~is_straight)


def _cell_corners(nodes: np.ndarray) -> np.ndarray:
    return np.stack([nodes[:, :-1, :-1], nodes[:, 1:, :-1], nodes[:, :-1, 1:], nodes[:, 1:, 1:]])


def _convert(pixels: np.ndarray, origin: Grid, destination: Grid) -> np.ndarray:
    """Convert (2, …) rows and columns from one grid to another."""
    points = converter(origin.map_crs, destination.map_crs)(origin.to_map(pixels.reshape(2, -1).T[:, ::-1]))
    return destination.to_pixels(points)[:, ::-1].T.reshape(pixels.shape)
