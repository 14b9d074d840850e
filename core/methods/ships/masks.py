"""Writing the ships and the land as rasters."""

from __future__ import annotations

from contextlib import ExitStack

import numpy as np

from ...base.progress import Progress
from ...data.engine.engine import ReadValidity, map_part
from ...data.files.staging import Staging
from ...data.raster.image import Image
from ...data.raster.writer import MASK_NODATA, RasterWriter, mask_format
from .land import LandMask
from .options import ShipPaths
from .table import Fleet


def write_masks(
    paths: ShipPaths, staging: Staging, image: Image, fleet: Fleet, ground: LandMask, progress: Progress
) -> None:
    """A ship is the pixels of its outline, and is not land."""
    lowest, highest = fleet.corners.min(axis=1) - 1, fleet.corners.max(axis=1) + 1
    with ExitStack() as stack:
        writers = [
            stack.enter_context(RasterWriter(staging.path(path), image.grid, mask_format(name), progress))
            if path
            else None
            for path, name in ((paths.mask, "ship"), (paths.land, "land"))
        ]
        for window, valid in map_part(ReadValidity(), [image], progress):
            ships = np.zeros(window.shape, bool)
            origin, end = (window.column, window.row), (window.right, window.bottom)
            for index in np.flatnonzero(((lowest < end) & (highest > origin)).all(axis=1)):
                rows, columns = fleet.ships[index].outline.pixels(window, 0.1)
                ships[rows - window.row, columns - window.column] = True
            masks = ships, ground.land_in(window) & ~ships if paths.land else ships
            for writer, mask in zip(writers, masks, strict=True):
                if writer:
                    writer.write(window, np.where(valid, mask.view(np.uint8), np.uint8(MASK_NODATA)))
