"""Fitting boundaries, from a file to features."""

from __future__ import annotations

import numpy as np

from ..errors import NoisewiseError
from ..progress import Progress
from ..raster.classmap import open_class_map
from ..raster.grid import Grid
from ..raster.shapes import outline_pixels
from ..raster.sources import Features, Source
from ..raster.writer import RasterWriter, float_format
from ..staging import Staging
from ..vectors import VectorTable
from .curves import Outline, path_length, sample_paths
from .hough import Accumulator
from .options import BoundaryOptions, Shape
from .plane import Plane
from .reading import read_fields
from .search import Search
from .table import boundary_table

_WEAK_SUPPORT = 0.5
_MOST_TEMPLATE_VERTICES = 100_000


def fit_boundaries(
    source: Source,
    options: BoundaryOptions,
    progress: Progress,
    template: Features | None = None,
    accumulator: str | None = None,
) -> VectorTable:
    """The best curves, best first, with their parameters and support. The table is empty if there is none."""
    class_map = open_class_map(source, progress)
    plane = Plane.of(class_map.image.grid)
    outline = _outline(template, plane, progress) if options.shape == Shape.TEMPLATE else None
    search = Search.plan(options, outline, plane, source.title)
    if options.shape == Shape.CIRCLE:
        progress.info(
            "Searching radii from {} to {}.".format(*(plane.grid.describe_length(round(r)) for r in search.radii))
        )
    with Staging([accumulator], class_map.image.files) as staging:
        fields = read_fields(class_map, plane, options, progress.part(0, 0.3))
        progress.info(f"Support is read up to {plane.grid.describe_length(round(fields[0].reach, 1))} to each side.")
        boundaries = search.run(fields, progress.part(0.3, 0.97))
        supports = ", ".join(f"{boundary.support:.2f}" for boundary in boundaries)
        if not boundaries:
            progress.warn(
                f"“{source.title}” has no {options.shape.name.lower()} whose support reaches {options.min_support:g}."
            )
        elif min(boundary.support for boundary in boundaries) < _WEAK_SUPPORT:
            progress.warn(
                f"Support: {supports}. Below {_WEAK_SUPPORT} a curve is mostly hidden, or a chance alignment."
            )
        else:
            progress.info(f"Support: {supports}.")
        if accumulator:
            empty = Accumulator(np.zeros((1, 1), np.float32), Grid(1, 1), "no curve was found")
            best = (boundaries[0].candidate.accumulator if boundaries else None) or empty
            with RasterWriter(staging.path(accumulator), best.grid, float_format(best.meaning), progress) as writer:
                writer.write(best.grid.window, best.votes)
    return boundary_table(boundaries, options.shape, plane)


def _outline(template: Features | None, plane: Plane, progress: Progress) -> Outline:
    if template is None or not template.geometries:
        raise NoisewiseError("A template search needs TEMPLATE: a layer with one line or polygon, drawn at true size.")
    if len(template.geometries) > 1:
        progress.warn(f"“{template.name}” has {len(template.geometries):,} features. Only the first is the template.")
    paths = [plane.from_pixels(path) for path in outline_pixels(template.geometries[0], plane.grid) if len(path) > 1]
    if not paths or not path_length(paths) > 0 or sum(map(len, paths)) > _MOST_TEMPLATE_VERTICES:
        raise NoisewiseError(
            f"The first feature of “{template.name}” must be a line or polygon of at most "
            f"{_MOST_TEMPLATE_VERTICES:,} vertices. Draw or simplify one."
        )
    centre = sample_paths(paths, 4000)[0].mean(axis=0)
    return Outline([path - centre for path in paths])
