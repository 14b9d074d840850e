"""From a class map to its polygons, the matching raster and a report."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...base.summary import summary
from ...base.vectors import VectorTable
from ...data.engine.sampling import no_valid_pixels
from ...data.files.staging import Staging
from ...data.geo.grid import Grid
from ...data.labels.census import take_census
from ...data.labels.classmap import ClassCoding, open_class_map
from ...data.labels.legend import REJECTED_COLOUR, REJECTED_NAME, Legend, MapClass
from ...data.raster.opening import open_image
from ...shared.confusion.sections import format_area
from ...shared.patches.patches import find_patches, row_sizes
from ...shared.patches.writing import write_patches
from .options import PolygonOptions, PolygonPaths
from .report import Generalisation

_USUAL_PIXELS = 10
_MUCH_LOST, _MOST_NAMED = 0.25, 5


@dataclass(frozen=True)
class ClassPolygons:
    polygons: VectorTable
    legend: Legend  # of the polygons, with the rejected pixels as a class
    coding: ClassCoding  # of the raster

    __repr__ = summary("polygons", classes=lambda self: self.legend.names)


def class_polygons(
    source: Source, paths: PolygonPaths, options: PolygonOptions, progress: Progress, confidence: Source | None = None
) -> ClassPolygons:
    """Turn a class map into polygons of at least a minimum area, with smooth borders and no gap or overlap.

    Each polygon has its class's code and name, its area in hectares (pixels with no CRS), and its mean of the raster
    `confidence`. Smoothing keeps each polygon's area, and every pixel's centre in its own polygon. See
    help/polygons.md.
    """
    class_map = open_class_map(source, progress)
    image, unit = class_map.image, "ha" if class_map.image.grid.map_crs else "pixels"
    scores = confidence and open_image(replace(confidence, bands=confidence.bands or (1,)), progress, as_stored=True)
    if scores and scores.is_class_map:
        raise NoisewiseError(f"“{scores.name}” is a class map. As CONFIDENCE, choose the confidence that came with it.")
    scores = scores and replace(scores, as_stored=False).aligned_to(image, progress)
    with Staging(astuple(paths), image.files + (scores.files if scores else ())) as staging:
        pixels = take_census(class_map, progress.part(0, 0.1)).pixels
        if not (legend := class_map.legend(list(pixels))).classes or not pixels:
            raise no_valid_pixels(image)
        min_area = _usual_area(image.grid) if options.min_area is None else options.min_area
        progress.info(f"The minimum mapping unit is {format_area(min_area)} {unit}.")
        codes = sorted(pixels, key=lambda code: (pixels[code], code))
        patches = find_patches(image, image.name, codes, min_area, progress.part(0.1, 0.7))
        if not len(patches):
            raise NoisewiseError(f"No patch of “{image.name}” is as large as MIN_AREA, {min_area:g} {unit}. Lower it.")
        coding = ClassCoding.for_legend(legend)
        if class_map.rejected in pixels and coding.rejected is not None:
            legend = Legend((*legend.classes, MapClass(coding.rejected, REJECTED_NAME, REJECTED_COLOUR)))
            patches = replace(
                patches, codes=np.where(patches.codes == class_map.rejected, coding.rejected, patches.codes)
            )
        means = patches.means(scores, progress.part(0.7, 0.8)) if scores else None
        table = patches.table(dict(zip(legend.codes, legend.names, strict=True)), options.smoothing, means)
        result = Generalisation.of(patches, legend, min_area, unit)
        _log(result, image.name, progress)
        if paths.class_map:
            write_patches(staging.path(paths.class_map), patches, coding, progress.part(0.8, 0.9), class_map.trained_at)
        result.write(paths, staging, image, progress.part(0.9, 1))
        progress.update(1)
    return ClassPolygons(table, legend, coding)


def _usual_area(grid: Grid) -> float:
    """Where the pixels' sizes vary a little, a patch of that many of the smallest still stays."""
    sizes = row_sizes(grid)
    return _USUAL_PIXELS * float(max(sizes.min(), 0.95 * sizes.mean()))


def _log(result: Generalisation, name: str, progress: Progress) -> None:
    progress.info(f"There are {len(result.patches):,} polygons.")
    if (dropped := result.before.sum() - result.after.sum()) > 1e-9 * result.before.sum():
        progress.warn_if(
            dropped > 0.001 * result.before.sum(),
            "islands_dropped",
            f"Islands of “{name}” that lie alone in nodata and are under MIN_AREA were left out: "
            f"{format_area(dropped)} {result.unit}. A lower MIN_AREA keeps them.",
        )
    shrunk = [
        f"“{entry.name}” by {1 - after / before:.0%}"
        for entry, before, after in zip(result.legend.classes, result.before, result.after, strict=True)
        if after < (1 - _MUCH_LOST) * before
    ]
    if shrunk:
        progress.warn(
            "classes_shrunk",
            f"MIN_AREA shrank {', '.join(shrunk[:_MOST_NAMED])}, since that much lay in small patches. If those are "
            "real, lower MIN_AREA.",
        )
