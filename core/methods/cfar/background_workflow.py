"""Background subtraction: each pixel minus the mean, median or maximum of its ring (the differential filters)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.progress import Progress
from ...base.sources import Source
from ...data.engine.engine import write_tiles
from ...data.engine.sampling import require_valid_pixels
from ...data.files.staging import Staging
from ...data.raster.opening import open_image
from ...data.raster.writer import RasterWriter, float_format
from ...data.tiles.tile import Tile
from ...shared.objects.detections import require_room
from .options import BackgroundOptions, CfarRule
from .ring import Ring
from .statistics import RingStatistics


def remove_background(source: Source, output: str, options: BackgroundOptions, progress: Progress) -> None:
    """Subtract from each pixel the mean, median or maximum of the ring of reference cells around it.

    The input is one band. The output is one Float32 band on the same grid and in the same units, with nodata where the
    ring is empty. These are the differential filters of Antsev et al.; see help/methods-targets.md.
    """
    image, windows = open_image(source, progress), options.windows
    require_room(image, windows.window)
    with Staging([output], image.files) as staging:
        require_valid_pixels(image, progress.part(0, 0.02))
        ring, length = Ring.of(windows), image.grid.describe_length
        progress.info(
            f"Guard {length(windows.guard)}, window {length(windows.window)}: the background is the "
            f"{options.rule.title} of {ring.size:,} cells."
        )
        writer = RasterWriter(staging.path(output), image.grid, float_format("difference"), progress)
        write_tiles(_Difference(options.rule, ring, ring.reach), [image], [writer], progress.part(0.02, 1))


@dataclass(frozen=True)
class _Difference:
    rule: CfarRule
    ring: Ring
    halo: int
    bytes_per_pixel = 60

    def __call__(self, tile: Tile) -> tuple[np.ndarray]:
        # A faint target on a large offset would be lost in a float32 sum.
        plane = tile.values[0].astype(float) if self.rule == CfarRule.MEAN else tile.values[0]
        background = RingStatistics(plane, tile, self.ring).background(self.rule)
        difference = (tile.core(plane) - background.level).astype(np.float32, copy=False)
        if np.ndim(background.cells):
            difference[~tile.core(tile.valid) | (background.cells == 0)] = np.nan
        return (difference,)
