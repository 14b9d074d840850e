"""What a composite of Sentinel-1 products adds: one map grid, their noise, and their viewing geometry."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...base.progress import Progress
from ...data.geo.grid import Grid
from ...data.geo.shapes import Shapes
from ...data.raster.writer import RasterWriter
from ..products.layout import Layout
from ..products.options import StackOptions
from ..products.radar.output import GEOMETRY, geometry_bands
from ..products.radar.stacking import on_one_map
from ..products.stack import StackBand
from .combining import Combine
from .options import Method
from .periods import Span
from .placing import Placement, combined_tiles
from .scenes import Scene

_GEOMETRY_PLANES = "angle", "seen", "layover"


def map_radar(scenes: Sequence[Scene], options: StackOptions, progress: Progress) -> list[Scene]:
    """Put Sentinel-1 products on one map grid, without those that the DEM does not touch."""
    if not scenes[0].stack.grd:
        return list(scenes)
    stacks = on_one_map([scene.stack for scene in scenes], options, progress)
    if missed := sum(stack is None for stack in stacks):
        progress.info(f"Scenes left out because they do not touch the DEM: {missed}.")
    return [replace(scene, stack=stack) for scene, stack in zip(scenes, stacks, strict=True) if stack]


def mean_noises(scenes: Sequence[Scene], grid: Grid, pixels: np.ndarray) -> np.ndarray:
    """(bands, n): the noise that the scenes had subtracted at (2, n) rows and columns. NaN where none lies."""
    noises = [scene.stack.grd.noises_at(scene.stack.names, grid, pixels) for scene in scenes if scene.stack.grd]
    return np.ma.masked_invalid(noises).mean(axis=0).filled(np.nan)


def write_geometry(scenes: Sequence[Scene], layout: Layout, area: Shapes | None, path: str, progress: Progress) -> None:
    """The mean of the scenes' local incidence angles. A pixel is seen if any scene sees it."""
    placements, observations = [], range(len(scenes))
    for scene in scenes:
        planes = tuple(StackBand(name, scene.stack.bands[0].pieces) for name in _GEOMETRY_PLANES)
        placements.append(Placement(replace(scene, stack=replace(scene.stack, bands=planes)), layout, 0))
    mean = Combine(Method.MEAN, [Span("", 0, observations)], len(_GEOMETRY_PLANES), None, area, None)
    with RasterWriter(path, layout.grid, GEOMETRY, progress) as writer:
        for window, combined in combined_tiles(placements, observations, mean, layout.grid, progress):
            writer.write(window, geometry_bands(combined.values))
