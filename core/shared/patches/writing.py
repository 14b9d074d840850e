"""Writing a class map with a minimum mapping unit."""

from __future__ import annotations

import shutil
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ...base.progress import Progress
from ...base.sources import Source
from ...data.files.replacing import new_folder
from ...data.labels.classmap import ClassCoding
from ...data.labels.provenance import TrainingPlaces
from ...data.raster.opening import open_image
from ...data.raster.writer import RasterWriter
from .patches import Patches, find_patches


def write_patches(
    path: str, patches: Patches, coding: ClassCoding, progress: Progress, trained_at: TrainingPlaces | None = None
) -> None:
    table = np.array([coding.nodata, *patches.codes[1:]], coding.dtype)
    with RasterWriter(path, patches.grid, coding.raster_format(trained_at), progress) as writer:
        for strip, codes in patches.strips(table, progress):
            writer.write(strip, codes)


def write_sieved(
    draw: Callable[[str, Progress], None], path: str, coding: ClassCoding, min_area: float, progress: Progress
) -> Patches:
    """Have `draw` write a class map to a file, and write it to the staged `path` without its small patches."""
    raw = new_folder(Path(path).parent, "", "") / "unsieved.tif"
    draw(str(raw), progress.part(0, 0.7))
    image = open_image(Source(str(raw)), progress.quiet(), as_stored=True)
    patches = find_patches(image, Path(path).stem, coding.legend.codes[::-1], min_area, progress.part(0.7, 0.9))
    write_patches(path, patches, coding, progress.part(0.9, 1))
    shutil.rmtree(raw.parent)
    return patches
