"""Choosing the common grid of a stack."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress, Severity
from ...base.sources import Features
from ...data.geo import crs
from ...data.geo.alignment import align
from ...data.geo.grid import Grid
from ...data.geo.window import Window
from ...data.raster.opening import part_within
from .radar.dem import degrees_over
from .stack import SourceBand, Stack
from .vrt import downsampling, in_pixels, is_upright

_MOST_PIXELS, _MOST_REFINEMENT = 2e10, 100
_LATTICE, _NOTABLE_SHARE = 100, 0.1


@dataclass(frozen=True)
class Layout:
    """The stack's `grid`, and the `canvas` on which its sources are placed.

    They differ only if all sources share one rotated or swath grid. The canvas is then in pixel coordinates.
    """

    grid: Grid
    canvas: Grid
    shared: Grid | None = None

    def on_canvas(self, piece: SourceBand) -> SourceBand:
        return replace(piece, grid=self.shared) if self.shared else piece

    def cropped(self, window: Window) -> Layout:
        return Layout(self.grid.cropped(window), self.canvas.cropped(window), self.shared)


def lay_out(stack: Stack, resolution: float, extent: Features | None, progress: Progress, system: str = "") -> Layout:
    """Take the finest band's grid, and apply the requested CRS, resolution and extent."""
    grids = [piece.grid for band in stack.bands for piece in band.pieces]
    base, shared = _finest(grids), None
    for band in stack.bands:
        if band.layer:
            owner = next(other.layer for other in stack.bands if other.pieces[0].grid is base)
            alignment = align(band.layer, band.pieces[0].grid, owner, base, quiet := progress.quiet())
            progress.repeat_warnings(quiet)
            if alignment:
                progress.info(f"“{band.layer}” is on another grid, and was resampled to that of “{owner}”.")
    if all(grid.same_pixels_as(base) or not (grid.is_georeferenced and base.is_georeferenced) for grid in grids):
        shared = None if all(map(_is_north_up, grids)) else in_pixels(base)
    covered = [piece.grid for piece in stack.bands[0].pieces] if not stack.bands[0].layer else [base]
    if system and not (_is_north_up(base) and base.crs and crs.is_same(system, base.crs)):
        base, shared, resolution = _reprojected(base, covered, system, resolution), None, 0
    elif shared is None and (not _is_north_up(base) or len(stack.bands[0].pieces) > 1):
        base = _around(base, covered)

    grid, canvas = base, shared or base
    if resolution:
        sizes = _pixel_size(base)
        if shared:
            factor = max(round(resolution / math.sqrt(sizes[0] * sizes[1])), 1)
            grid, canvas = base.coarsened(factor), shared.coarsened(factor)
        elif resolution * _MOST_REFINEMENT < min(sizes):
            raise NoisewiseError(
                f"RESOLUTION is in metres, and {resolution:g} is far below the pixels' {min(sizes):.4g}."
            )
        else:
            grid = canvas = _stretched(base, resolution / sizes[0], resolution / sizes[1])
    if extent:
        part = part_within(extent, grid, stack.title, progress)
        grid, canvas = grid.cropped(part), canvas.cropped(part)
    if grid.height * grid.width > _MOST_PIXELS:
        raise NoisewiseError(
            f"The stack would have {grid.width:,} × {grid.height:,} pixels; the limit is {_MOST_PIXELS:,.0f}. Raise "
            "RESOLUTION, or set EXTENT."
        )
    for name, own in dict.fromkeys((band.layer, band.pieces[0].grid) for band in stack.bands if band.layer):
        _report_cut(name, own, base, grid, bool(extent), progress)
    return Layout(replace(grid, dates=stack.dates), canvas, shared)


def _report_cut(name: str, own: Grid, base: Grid, grid: Grid, has_extent: bool, progress: Progress) -> None:
    """Report how much of a layer lies outside `base`, the stack's grid before EXTENT is applied."""
    if own.same_pixels_as(base) or not (own.is_georeferenced and base.is_georeferenced):
        return
    if not (cut := 1 - _share_within(own, base)):
        return
    covered = _share_within(grid, own)
    message = (
        f"{min(max(cut, 0.01), 0.99):.0%} of “{name}” lies outside the finest layer, whose extent the stack has, and "
        f"was left out. It covers {covered:.0%} of the stack."
    )
    if cut > _NOTABLE_SHARE and covered < 1 - _NOTABLE_SHARE:
        progress.warn(
            "layers_do_not_overlap",
            f"{message} LAYERS become bands of one area. To join neighbouring tiles, use “Combine scenes” (composite).",
        )
    elif cut > 0.5 and not has_extent:
        progress.warn(
            "layers_cut", f"{message} To keep all of it, stack it without the smaller layers.", Severity.MINOR
        )
    else:
        progress.info(message)


def grid_around(degrees: np.ndarray, system: str, metres: float) -> Grid:
    """A north-up grid that holds (n, 2) places, with its edges on multiples of its pixel's size."""
    points, own = crs.converter(crs.wgs84(), system)(degrees), crs.reference(system)
    if not np.isfinite(points).all():
        raise NoisewiseError(f"The image lies outside the area of the CRS “{own.GetName()}”. Choose another CRS.")
    points[:, 0] = crs.nearest_turn(points[:, 0], points[0, 0], crs.period_of(system))
    side = metres / (own.GetAngularUnits() * own.GetSemiMajor() if own.IsGeographic() else own.GetLinearUnits())
    left, bottom = np.floor(points.min(axis=0) / side + 1e-3).astype(int).tolist()
    right, top = np.ceil(points.max(axis=0) / side - 1e-3).astype(int).tolist()
    return Grid(max(top - bottom, 1), max(right - left, 1), (left * side, side, 0.0, top * side, 0.0, -side), system)


def _reprojected(base: Grid, grids: list[Grid], system: str, resolution: float) -> Grid:
    if not crs.geographic_of(base.map_crs):
        raise NoisewiseError(
            "The images have no CRS, so they cannot be brought to another. Assign theirs, or leave CRS empty."
        )
    degrees = np.vstack([degrees_over(grid) for grid in grids])
    return grid_around(degrees, system, resolution or float(f"{np.sqrt(np.prod(base.pixel_metres() or 1)):.2g}"))


def footprint(grid: Grid, on: Grid) -> Window:
    """The pixels of `on` that `grid` may cover."""
    if grid.same_pixels_as(on) or not (grid.is_georeferenced and on.is_georeferenced):
        return on.window
    at = on.to_pixels(crs.converter(grid.map_crs, on.map_crs)(_lattice(grid, np.linspace(0, 1, 33))))
    if not np.isfinite(at).all():
        return on.window
    (left, top), (right, bottom) = np.floor(at.min(axis=0) + 1e-3), np.ceil(at.max(axis=0) - 1e-3)
    return Window(int(top), int(left), int(bottom - top), int(right - left)).clipped(on.window)


def _share_within(grid: Grid, other: Grid) -> float:
    points = _lattice(grid, (np.arange(_LATTICE) + 0.5) / _LATTICE)
    at = other.to_pixels(crs.converter(grid.map_crs, other.map_crs)(points))
    return float(((at >= 0) & (at <= (other.width, other.height))).all(axis=1).mean())


def _lattice(grid: Grid, shares: np.ndarray) -> np.ndarray:
    """Map points at these shares of the grid's width and height."""
    return grid.to_map(np.stack(np.meshgrid(shares, shares), axis=-1).reshape(-1, 2) * (grid.width, grid.height))


def _is_north_up(grid: Grid) -> bool:
    return bool(grid.transform and is_upright(grid) and grid.transform[1] > 0 > grid.transform[5])


def _finest(grids: list[Grid]) -> Grid:
    """Choose the first of the finest grids, preferring one with a geotransform to a swath."""
    candidates = [grid for grid in grids if grid.transform] or [g for g in grids if g.is_georeferenced] or grids
    best = candidates[0]
    for grid in candidates:
        if grid != best and grid.is_georeferenced and downsampling(grid, best) > 1.05:
            best = grid
    return best


def _pixel_size(grid: Grid) -> tuple[float, float]:
    """Give a pixel's size in map metres, or ground metres if unprojected, or raster units with no CRS."""
    if grid.map_crs and (grid.is_swath or crs.is_geographic(grid.map_crs)):
        return grid.pixel_metres() or (1.0, 1.0)
    unit = crs.reference(grid.map_crs).GetLinearUnits() if grid.map_crs else 1.0
    origin, *ends = grid.to_map(np.array([[0, 0], [1, 0], [0, 1]]))
    width, height = np.linalg.norm(np.array(ends) - origin, axis=1) * unit
    return float(width), float(height)


def _stretched(grid: Grid, across: float, down: float) -> Grid:
    x, width, _, y, _, height = grid.transform or ()
    shape = math.ceil(grid.height / down - 1e-6), math.ceil(grid.width / across - 1e-6)
    return Grid(*shape, (x, width * across, 0.0, y, 0.0, height * down), grid.crs)


def _around(base: Grid, grids: list[Grid]) -> Grid:
    """A north-up grid with the pixels of `base` that holds all of `grids`."""
    points = np.vstack([crs.converter(g.map_crs, base.map_crs)(_lattice(g, np.linspace(0, 1, 9))) for g in grids])
    origin, *ends = base.to_map(np.array([[0, 0], [1, 0], [0, 1]]))
    side = math.sqrt(abs(np.linalg.det(np.array(ends) - origin)))
    side = (
        abs(base.transform[1])
        if base.transform and _is_north_up(base) and math.isclose(base.transform[1], side)
        else side
    )
    first = np.floor((points.min(axis=0) - origin) / side + 1e-3)
    last = np.ceil((points.max(axis=0) - origin) / side - 1e-3)
    (width, height), (left, top) = (
        (last - first).astype(int).tolist(),
        (origin + side * np.array([first[0], last[1]])).tolist(),
    )
    return Grid(height, width, (left, side, 0.0, top, 0.0, -side), base.map_crs)
