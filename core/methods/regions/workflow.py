"""Dividing a radar image into regions, from its file to polygons and labels."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...base.vectors import VectorTable
from ...data.engine.engine import map_tiles
from ...data.files.staging import Staging
from ...data.raster.image import Image
from ...data.raster.opening import open_image
from ...data.raster.writer import RasterFormat, RasterWriter
from ...shared.speckle.thermal_noise import with_noise_restored
from .blocks import BandModel, RefineBorders, SegmentBlock
from .estimation import estimate_bands
from .graph import Graph
from .options import MAX_BANDS, RegionOptions
from .pieces import BLOCK, LabelPlane, join, most_pieces
from .polygons import RegionPolygons, region_table

_LABELS = RasterFormat("int32", 0, ("region",), compress=True)


@dataclass(frozen=True)
class RegionResult:
    count: int
    regions: VectorTable


def segment_regions(source: Source, labels: str | None, options: RegionOptions, progress: Progress) -> RegionResult:
    """Segment a SAR image into regions of homogeneous backscatter, using all its bands together.

    Watershed basins of the smoothed image are merged in a region adjacency graph, by a likelihood-ratio test for
    gamma-distributed speckle. The borders are then refined. A higher `options.merging` gives fewer, larger regions.

    The result holds polygons with their area in square metres and each band's mean in its own scale. `labels` is an
    optional Int32 raster on the input's grid, with region ids from 1 and 0 for nodata. See help/methods-radar.md.
    """
    image = with_noise_restored(open_image(source, progress), progress)
    if (bands := len(image.bands)) > MAX_BANDS:
        raise NoisewiseError(f"“{image.name}” has {bands:,} bands; the limit is {MAX_BANDS}. Choose fewer with BANDS.")
    with Staging([labels], image.files) as staging:
        image, model = estimate_bands(image, bool(source.bands), options, progress.part(0, 0.02))
        graph, plane = _regions(image, model, options.min_pixels, progress.part(0.02, 0.9))
        traced = _numbered(image, plane, len(graph), staging.path(labels) if labels else None, progress.part(0.9, 0.97))
    pixels = graph.totals[:, 0]
    if len(graph) > 1:
        progress.info(f"There are {len(graph):,} regions, of {np.median(pixels):,.0f} pixels at the median.")
    if not len(graph.borders):
        progress.warn(
            "no_regions",
            f"“{image.name}” shows no border that speckle does not explain, so it is not divided. A lower MERGING "
            "or MIN_PIXELS accepts fainter and smaller regions.",
        )
    return RegionResult(
        len(graph), region_table(image, traced, pixels, graph.means[:, len(image.bands) :], model.scales)
    )


def _regions(image: Image, model: BandModel, min_pixels: int, progress: Progress) -> tuple[Graph, LabelPlane]:
    """Segment, merge, refine and merge again. The graph sums each band without point targets, and then with them."""
    grid, criterion, most = image.grid, model.criterion, most_pieces(len(image.bands))
    blocks = grid.mapped.split(BLOCK, BLOCK)
    graph, plane, _ = join(
        map_tiles(SegmentBlock(model), [image], progress.part(0, 0.6), blocks), grid, image.name, most
    )
    graph.merge(criterion, check=progress.check)
    settled = map_tiles(
        RefineBorders(model, graph.means), [image, plane.grouped(graph.groups)], progress.part(0.6, 1), blocks
    )
    del graph, plane
    graph, plane, owners = join(settled, grid, image.name, most)
    graph.join_alike(owners)
    graph.merge(criterion, check=progress.check)
    while graph.absorb_unfit(criterion, min_pixels, progress.check):
        graph.merge(criterion, check=progress.check)
    return graph, plane.grouped(graph.groups)


def _numbered(image: Image, plane: LabelPlane, count: int, path: str | None, progress: Progress) -> RegionPolygons:
    """Number the regions and write their ids."""
    grid = image.grid
    traced = RegionPolygons(grid, count, image.name)
    with RasterWriter(path, grid, _LABELS, progress) if path else nullcontext() as writer:
        for strip, _ in progress.each(grid.mapped.split(BLOCK // 2, grid.mapped.width)):
            numbers = traced.add(plane.read(strip))
            if writer:
                writer.write(strip, numbers)
    return traced
