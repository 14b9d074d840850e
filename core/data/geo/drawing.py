"""How far from its true place QGIS draws an image that is georeferenced by control points."""

from __future__ import annotations

import numpy as np
from osgeo import gdal

from ...base.progress import Progress
from ..files.gdal_calls import gdal_errors
from .grid import Grid


def note_misdrawing(grid: Grid, remedy: str, progress: Progress) -> None:
    """Log it if that is over a pixel. QGIS uses GDAL's default, which is one polynomial through all the points."""
    if not (grid.control_points and (metres := grid.pixel_metres())):
        return
    pixels = grid.lattice(9)
    with gdal_errors("Cannot use the control points", "Check that they are not all in a line."):
        grid.apply_to(dataset := gdal.GetDriverByName("VRT").Create("", grid.width, grid.height, 0))
        drawn = np.array(gdal.Transformer(dataset, None, []).TransformPoints(0, pixels.tolist())[0])[:, :2]
    errors = np.nan_to_num(grid.to_pixels(drawn) - pixels)
    if np.hypot(*errors.T).max() > 1:
        progress.info(
            f"QGIS will draw this image up to {np.hypot(*(errors * metres).T).max():,.0f} m from where its control "
            f"points put it, because it fits one polynomial to them all. {remedy}"
        )
