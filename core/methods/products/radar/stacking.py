"""Choosing the grid of Sentinel-1 stacks, and writing one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

from ....base.errors import NoisewiseError
from ....base.progress import Progress, Severity
from ....base.sources import Features
from ....data.geo.crs import parse_crs
from ....data.raster.writer import RasterWriter
from ..layout import Layout, grid_around, lay_out
from ..options import StackOptions
from ..reading import band_format
from ..stack import SourceBand, Stack, warn_of_empty_bands
from .grd import Grd
from .output import GEOMETRY, RadarOutput, geometry_bands, in_unit, warn_of_voids
from .reader import RadarReader

_NOTABLE_RELIEF = 100  # metres


def on_one_map(stacks: Sequence[Stack], options: StackOptions, progress: Progress) -> list[Stack | None]:
    """Give each Sentinel-1 stack a map grid, all with the same pixels. One that the DEM does not touch becomes None."""
    grds = [stack.grd for stack in stacks if stack.grd]
    outlines = [grd.outline(stack.title, progress) for stack, grd in zip(stacks, grds, strict=True)]
    zones = Counter(grd.utm_zone(outline) for grd, outline in zip(grds, outlines, strict=True) if outline is not None)
    if not zones and (terrain := grds[0].terrain):
        longitude, latitude = grds[0].swath.to_map(grds[0].swath.corners[[0, 3]].mean(axis=0))[0]
        raise NoisewiseError(
            f"The DEM “{terrain.dem.image.name}” does not overlap “{stacks[0].title}”, whose centre is at latitude "
            f"{latitude:.2f}° and longitude {longitude:.2f}°. Give a DEM of that place, or check its CRS."
        )
    if not grds[0].terrain:
        _warn_of_relief(grds, progress)
    system = parse_crs(options.crs) or zones.most_common(1)[0][0]
    metres, mapped = options.resolution or min(grd.spacing for grd in grds), []
    for stack, outline in zip(stacks, outlines, strict=True):
        pieces = () if outline is None else (SourceBand("", grid_around(outline, system, metres)),)
        mapped.append(replace(stack, bands=tuple(replace(b, pieces=pieces) for b in stack.bands)) if pieces else None)
    return mapped


def _warn_of_relief(grds: Sequence[Grd], progress: Progress) -> None:
    """The control points lie on the terrain, so a point on a mountain drags the sea beside it too."""
    heights = [height for grd in grds for _, _, height, _, _ in grd.swath.control_points]
    if max(heights) - min(heights) > _NOTABLE_RELIEF:
        progress.warn(
            "placed_without_dem",
            f"The control points lie at heights from {min(heights):,.0f} to {max(heights):,.0f} m. Ground or sea that "
            "is higher or lower than the points around it is displaced across the track, by 1 to 2 times the "
            "difference. For true places give a DEM, in which the sea is 0.",
            Severity.MINOR,
        )


def lay_out_radar(stack: Stack, options: StackOptions, extent: Features | None, progress: Progress) -> Layout:
    if (options.dem or options.crs) and (mapped := on_one_map([stack], options, progress)[0]):
        return lay_out(mapped, 0, extent, progress)
    return lay_out(stack, options.resolution, extent, progress)


def write_radar(
    stack: Stack,
    grd: Grd,
    layout: Layout,
    path: str,
    geometry: str | None,
    scratch: Path,
    decibels: bool,
    progress: Progress,
) -> None:
    grid, names = layout.grid, stack.names
    reader, output = RadarReader(grd, names, layout, scratch, bool(geometry)), RadarOutput(grid, stack.bands, decibels)
    content = band_format(in_unit(stack.bands, decibels), stack.dtype, reader.nodata)
    with (
        RasterWriter(path, grid, content, progress) as writer,
        RasterWriter(geometry, grid, GEOMETRY, progress) if geometry else nullcontext() as geometry_writer,
    ):
        for window, planes in reader.tiles(grid.window, progress.part(0, 0.98)):
            writer.write(window, output.stored(window, planes[: len(names)]))
            if geometry_writer:
                geometry_writer.write(window, geometry_bands(planes[len(names) :]))
        dem = grd.terrain.dem.image.name if grd.terrain else ""
        if not output.has_data.any():
            remedy = f"EXTENT, and that the DEM “{dem}” has heights within the scene" if dem else "EXTENT"
            raise NoisewiseError(f"“{stack.title}” has no valid pixels here. Check {remedy}.")
        warn_of_voids(dem, reader.void_share, progress)
        warn_of_empty_bands(names, output.has_data, progress)
        writer.annotate(output.records(partial(grd.noises_at, names, grid), progress.part(0.98, 1)))
