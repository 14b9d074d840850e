"""Fitting boundaries, from a file to features."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Features, Source
from ...base.vectors import VectorTable
from ...data.files.staging import Staging
from ...data.geo.grid import Grid
from ...data.geo.shapes import outline_pixels
from ...data.labels.classmap import open_class_map
from ...data.raster.opening import with_background
from ...data.raster.writer import RasterWriter, float_format
from .curves import Template, path_length, sample_paths
from .hough import Accumulator
from .options import BoundaryOptions, Shape
from .plane import Plane
from .reading import read_evidence
from .search import Search
from .significance import AssessedBoundary
from .table import boundary_table

_MOST_WARNINGS = 3
_MOST_TEMPLATE_VERTICES = 100_000


def fit_boundaries(
    source: Source,
    options: BoundaryOptions,
    progress: Progress,
    template: Features | None = None,
    accumulator: str | None = None,
) -> VectorTable:
    """Fit lines, circles, polylines or a template to the boundaries in a class map or an edge mask.

    A coarse Hough transform (Duda and Hart, 1972; Ballard, 1981) proposes curves, and a local search refines them.
    Returns up to `options.count` line features, best first, with their parameters, support and significance. Lengths in
    `options` are in pixels. `accumulator` names an optional raster of the Hough votes.
    """
    class_map = open_class_map(source, progress)
    image = with_background(class_map.image, progress) if options.edges else class_map.image
    class_map = replace(class_map, image=replace(image, bounds=image.grid.part))
    plane = Plane.of(class_map.image.grid)
    outline = _outline(template, plane, progress) if options.shape == Shape.TEMPLATE else None
    search = Search.plan(options, outline, plane, source.title)
    if options.shape == Shape.CIRCLE:
        progress.info(
            "Searching radii from {} to {}.".format(*(plane.grid.describe_length(round(r)) for r in search.radii))
        )
    with Staging([accumulator], class_map.image.files) as staging:
        maps = read_evidence(class_map, plane, options, progress.part(0, 0.3))
        progress.info(f"Support is read up to {plane.grid.describe_length(round(maps[0].reach, 1))} to each side.")
        findings = search.run(maps, progress.part(0.3, 0.97))
        _log_results(findings, options, source.title, progress)
        if accumulator:
            empty = Accumulator(np.zeros((1, 1), np.float32), Grid(1, 1), "no curve was found")
            best = (findings[0].boundary.candidate.accumulator if findings else None) or empty
            with RasterWriter(staging.path(accumulator), best.grid, float_format(best.meaning), progress) as writer:
                writer.write(best.grid.window, best.votes)
    return boundary_table(findings, options.shape, plane)


def _log_results(findings: list[AssessedBoundary], options: BoundaryOptions, title: str, progress: Progress) -> None:
    name = options.shape.name.lower()
    if not findings:
        progress.warn(
            "no_boundary",
            f"“{title}” has no {name} whose support reaches {options.min_support:g} and beats chance, so the output "
            "is empty. Try another SHAPE, or lower MIN_SUPPORT.",
        )
        return
    supports = ", ".join(f"{finding.boundary.support:.2f}" for finding in findings)
    progress.info(f"Support: {supports}.")
    diagnostics = [
        f"The {name} of rank {rank} {one.diagnostic}." for rank, one in enumerate(findings, 1) if one.diagnostic
    ]
    for diagnostic in diagnostics[:_MOST_WARNINGS]:
        progress.warn("doubtful_boundary", diagnostic)
    if len(diagnostics) > _MOST_WARNINGS:
        progress.warn(
            "doubtful_boundaries",
            f"{len(diagnostics)} of the {len(findings)} curves are in doubt. The field “doubt” says why.",
        )


def _outline(template: Features | None, plane: Plane, progress: Progress) -> Template:
    if template is None or not template.geometries:
        raise NoisewiseError("A template search needs TEMPLATE: a layer with one line or polygon, drawn at true size.")
    if len(template.geometries) > 1:
        progress.warn(
            "first_template_only",
            f"“{template.name}” has {len(template.geometries):,} features. Only the first is the template.",
        )
    drawn = outline_pixels(template.geometries[0], plane.grid, template.crs)
    paths = [plane.from_pixels(path) for path in drawn if len(path) > 1]
    if not paths or not path_length(paths) > 0 or sum(map(len, paths)) > _MOST_TEMPLATE_VERTICES:
        raise NoisewiseError(
            f"The first feature of “{template.name}” must be a line or polygon of at most "
            f"{_MOST_TEMPLATE_VERTICES:,} vertices. Draw or simplify one."
        )
    centre = sample_paths(paths, 4000)[0].mean(axis=0)
    return Template([path - centre for path in paths])
