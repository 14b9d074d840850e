"""Taking geometry from its own CRS to a grid's pixels, anywhere on Earth.

Moving the vertices is enough for a small feature on the grid. A country or an ocean has edges that curve on the
way, and parts for which the grid's projection has no place, or a wrong one. Such a feature is cut to the grid's
surroundings in longitude and latitude first, and gains vertices wherever an edge bends.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from osgeo import ogr

from ..files.gdal_calls import quiet_gdal
from . import crs
from .geometry import POINT, POLYGON, build, collect, rectangle, repair, simple_parts
from .grid import Grid

_TOLERANCE = 0.02  # pixels
_MARGIN, _CELLS = 0.1, 16  # around the grid, as a share of its sides; across it
_SLACK = 0.01 / 360  # of a turn: more than any choice of datum shift moves a point
_SEAM = 1e-9
# An edge is probed off its middle, because an S-shaped curve crosses its chord there.
_PROBE, _MOST_SPLITS = 0.43, 18


class Projection:
    """From the CRS `source` to the pixels of `grid`. With no CRS on either side, they are taken to agree."""

    def __init__(self, source: str, grid: Grid, operation: str = "") -> None:
        self._grid, self._source = grid, (source or grid.map_crs) if grid.map_crs else ""
        self._to_map = crs.converter(self._source, grid.map_crs, operation)
        self._geographic = crs.geographic_of(self._source) if crs.geographic_of(grid.map_crs) else ""
        is_moved = self._to_map is not np.array or not grid.transform or bool(grid.period)
        self.may_bend = bool(self._geographic) and is_moved

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return self._grid.to_pixels(self._to_map(points))

    def may_touch(self, envelopes: np.ndarray) -> np.ndarray:
        """Test (n, 4) OGR envelopes. False means that an envelope is certainly far from the grid."""
        if not self.may_bend or self._bounds is None:
            return np.ones(len(envelopes), bool)
        left, bottom, right, top = self._bounds
        period = crs.period_of(self._source)
        west, east = envelopes[:, 0], envelopes[:, 1]
        across = np.any([(east + k * period >= left) & (west + k * period <= right) for k in (-1, 0, 1)], axis=0)
        # An edge across 180° lies outside the envelope of its ends, and a ring round a pole bounds what is beyond it.
        is_wide = (east - west > period / 2) & (period > 0)
        return is_wide | (across & (envelopes[:, 3] >= bottom) & (envelopes[:, 2] <= top))

    def keeps_shape(self, features: Sequence[Sequence[np.ndarray]]) -> np.ndarray:
        """Test whether each feature, given as coordinate runs, is near the grid and keeps straight edges."""
        runs = [run for feature in features for run in feature]
        if not self.may_bend or not runs:
            return np.ones(len(features), bool)
        points, size = np.concatenate(runs), np.array([self._grid.width, self._grid.height])
        pixels = self.to_pixels(points)
        is_good = (np.abs(pixels - size / 2) <= (0.5 + _MARGIN) * size).all(axis=1)
        starts = np.setdiff1d(np.flatnonzero(is_good), np.cumsum([len(run) for run in runs]) - 1)
        probes = self.to_pixels(_between(points[starts], points[starts + 1]))
        is_good[starts] = _pixel_gap(pixels[starts], pixels[starts + 1], probes) <= _TOLERANCE
        return np.logical_and.reduceat(is_good, np.cumsum([0, *(sum(map(len, each)) for each in features[:-1])]))

    def cut(self, geometry: ogr.Geometry) -> ogr.Geometry | None:
        """Clip a geometry to the grid's surroundings, in pixel coordinates. Return None if nothing is left."""
        if self._bounds is not None and not crs.period_of(self._source):
            geometry = _clip(repair(geometry), rectangle(*self._bounds))
        pieces = []
        for kind, runs in simple_parts(geometry):
            shell, *holes = (self._clipped_parts(kind, run) for run in runs)
            for hole in (part for parts in holes for part in parts):
                shell = [part.Difference(hole) for part in shell]
            for found, rings in (simple for part in shell for simple in simple_parts(part)):
                moved = [_densified(ring, self._angles_to_pixels, _pixel_gap, _TOLERANCE) for ring in rings]
                # Rounding closes the tiny gap between two pieces that meet at the antimeridian.
                moved = [np.vstack([run, run[: kind == POLYGON]]).round(3) for run in moved if len(run)]
                if found == kind and moved and len(moved[0]) > (kind != POINT) + 2 * (kind == POLYGON):
                    pieces.append(build(kind, moved))
        return collect(pieces) if pieces else None

    @cached_property
    def _turn(self) -> float:
        return crs.full_turn(self._geographic)

    @cached_property
    def _converters(self) -> tuple[crs.Convert, crs.Convert]:
        return crs.converter(self._source, self._geographic), crs.converter(self._geographic, self._source)

    @cached_property
    def _lattice(self) -> np.ndarray:
        """(rows, columns, 2) longitudes and latitudes over the grid and its margin."""
        shares, grid = np.linspace(-_MARGIN, 1 + _MARGIN, _CELLS + 1), self._grid
        points = grid.to_map(np.stack(np.meshgrid(shares * grid.width, shares * grid.height), -1))
        if crs.is_geographic(grid.map_crs):
            points[:, 1] = np.clip(points[:, 1], *(np.array([-1, 1]) * crs.full_turn(grid.map_crs) / 4))
        return crs.converter(grid.map_crs, self._geographic)(points).reshape(_CELLS + 1, _CELLS + 1, 2)

    @cached_property
    def _middle(self) -> tuple[float, float]:
        """The x and the longitude of the grid's centre."""
        centre = self._grid.to_map(np.array([self._grid.width, self._grid.height]) / 2)
        return float(centre[0, 0]), float(np.nan_to_num(self._lattice[_CELLS // 2, _CELLS // 2, 0]))

    @cached_property
    def _region(self) -> ogr.Geometry:
        """The grid's surroundings in longitude and latitude, in one span that the grid's projection does not cut."""
        turn, (x, longitude), grid = self._turn, self._middle, self._grid
        slack = _SLACK * turn
        if grid.period:
            reach = (0.5 + _MARGIN) * np.abs(grid.to_map(grid.corners)[:, 0] - x).max() * 2 * turn / grid.period + slack
            south, north = np.nanmin(self._lattice[..., 1]) - slack, np.nanmax(self._lattice[..., 1]) + slack
            return rectangle(longitude - reach, max(south, -turn / 4), longitude + reach, min(north, turn / 4))
        meridian = crs.central_meridian(grid.map_crs, longitude * 360 / turn) * turn / 360
        world = rectangle(meridian - turn / 2 + _SEAM, -turn / 4, meridian + turn / 2 - _SEAM, turn / 4)
        if not np.isfinite(self._lattice).all():
            return world
        boxes = [rectangle(*box) for box in _cell_boxes(self._lattice, meridian, turn)]
        return _clip(collect(boxes, ogr.wkbMultiPolygon).UnionCascaded(), world)

    @cached_property
    def _bounds(self) -> tuple[float, float, float, float] | None:
        """A box in the source's CRS that holds the grid with room to spare. None if the grid is too large for one."""
        directions = crs.unit_vectors(self._lattice.reshape(-1, 2), self._turn)
        points = self._converters[1](self._lattice.reshape(-1, 2))
        period = crs.period_of(self._source)
        if not (np.isfinite(points).all() and np.ptp(directions, axis=0).max() < 0.3):
            return None
        points[:, 0] = crs.nearest_turn(points[:, 0], points[len(points) // 2, 0], period)
        if period and np.ptp(points[:, 0]) > period / 8:
            return None
        spare = np.ptp(points, axis=0).max() * max(0.25, 2 * np.pi * _SLACK / np.ptp(directions, axis=0).max())
        return (*(points.min(axis=0) - spare), *(points.max(axis=0) + spare))  # type: ignore[return-value]

    def _clipped_parts(self, kind: int, run: np.ndarray) -> list[ogr.Geometry]:
        """Clip a point, a line or the inside of one ring to the region, and return its pieces."""
        turn, run = self._turn, self._to_angles(kind, run)
        if len(run) <= (kind != POINT) + 2 * (kind == POLYGON):
            return []
        west, east, _, _ = self._region.GetEnvelope()
        shifts = np.arange(np.ceil((west - run[:, 0].max()) / turn), np.floor((east - run[:, 0].min()) / turn) + 1)
        pieces = (_clip(repair(build(kind, [run + (shift * turn, 0)])), self._region) for shift in shifts)  # noqa: RUF005
        return [piece for piece in pieces if piece is not None and piece.GetDimension() == kind - 1]

    def _to_angles(self, kind: int, run: np.ndarray) -> np.ndarray:
        """Convert to longitudes that are continuous across 180°. A ring around a pole is closed over that pole."""
        turn = self._turn
        if crs.is_geographic(self._source):
            run, steps = np.array(run), np.diff(run[:, 0], prepend=run[0, 0])
            # From 179° to −179° is the short way, except on a world map in degrees, where QGIS draws the long one.
            # From −180° to 180° is the whole world.
            jumps = (np.abs(steps) > 0.75 * turn) & (np.abs(steps) < turn * (1 - 1e-7)) & (not self._is_world_map)
            run[:, 0] -= np.cumsum(jumps * np.sign(steps)) * turn
        else:
            run = _densified(run, self._converters[0], self._angle_gap, _TOLERANCE * self._pixel_angle)
            run[:, 0] = np.unwrap(run[:, 0], period=turn)
        if kind == POLYGON and len(run) and abs(run[-1, 0] - run[0, 0]) > turn / 2:
            pole = np.copysign(turn / 4, run[:, 1].mean())
            run = np.vstack([run, [run[-1, 0], pole], [run[0, 0], pole]])
        return np.vstack([run, run[: kind == POLYGON]])

    @cached_property
    def _is_world_map(self) -> bool:
        west, east, _, _ = self._region.GetEnvelope()
        return bool(self._grid.period) and east - west > self._turn * 0.75

    @cached_property
    def _pixel_angle(self) -> float:
        size = self._grid.pixel_metres() or (1.0, 1.0)
        return float(np.nan_to_num(min(size), nan=1.0)) / crs.reference(self._geographic).GetSemiMajor()

    def _angle_gap(self, starts: np.ndarray, ends: np.ndarray, probes: np.ndarray) -> np.ndarray:
        ends = np.column_stack([crs.nearest_turn(ends[:, 0], starts[:, 0], self._turn), ends[:, 1]])
        guessed, true = (crs.unit_vectors(points, self._turn) for points in (_between(starts, ends), probes))
        return np.linalg.norm(guessed - true, axis=1)

    def _angles_to_pixels(self, points: np.ndarray) -> np.ndarray:
        moved, period, (x, longitude) = self._to_map(self._converters[1](points)), self._grid.period, self._middle
        if period:
            expected = x + (points[:, 0] - longitude) / self._turn * period
            moved[:, 0] = crs.nearest_turn(moved[:, 0], expected, period)
        return self._grid.to_pixels(moved, wrap=False)


def _cell_boxes(lattice: np.ndarray, meridian: float, turn: float) -> Iterator[tuple[float, float, float, float]]:
    """Boxes that cover the cells of a lattice of longitudes and latitudes, on both sides of the seam."""
    cells = np.stack([lattice[:-1, :-1], lattice[1:, :-1], lattice[1:, 1:], lattice[:-1, 1:]], 2).reshape(-1, 4, 2)
    cells[..., 0] = crs.nearest_turn(cells[..., 0], crs.nearest_turn(cells[:, :1, 0], meridian, turn), turn)
    spare = np.ptp(cells, axis=1) / 4 + _SLACK * turn
    for (west, south), (east, north) in zip(cells.min(axis=1) - spare, cells.max(axis=1) + spare, strict=True):
        if east - west > turn / 8:  # near a pole
            west, east = meridian - turn, meridian + turn
            south, north = (south, turn / 4) if south + north > 0 else (-turn / 4, north)
        for shift in (-turn, 0, turn):
            if west + shift < meridian + turn / 2 and east + shift > meridian - turn / 2:
                yield west + shift, south, east + shift, north


def _clip(geometry: ogr.Geometry | None, area: ogr.Geometry) -> ogr.Geometry | None:
    with quiet_gdal():
        clipped = None if geometry is None else geometry.Intersection(area)
    return None if clipped is None or clipped.IsEmpty() else clipped


def _between(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    return starts + _PROBE * (ends - starts)


def _pixel_gap(starts: np.ndarray, ends: np.ndarray, probes: np.ndarray) -> np.ndarray:
    return np.linalg.norm(_between(starts, ends) - probes, axis=1)


def _densified(run: np.ndarray, convert: crs.Convert, gap: Callable[..., np.ndarray], tolerance: float) -> np.ndarray:
    """Convert a run, adding vertices until its edges are within `tolerance` of the true curves."""
    moved, edges = convert(run), np.arange(len(run) - 1)
    for _ in range(_MOST_SPLITS):
        if not len(edges):
            break
        probes = _between(run[edges], run[edges + 1])
        images = convert(probes)
        # An edge that leaves the projection's domain is followed to where it does.
        is_placed = np.isfinite([moved[edges, 0], moved[edges + 1, 0], images[:, 0]])
        bent = (gap(moved[edges], moved[edges + 1], images) > tolerance) | (is_placed.any(0) & ~is_placed.all(0))
        edges = edges[bent]
        run, moved = np.insert(run, edges + 1, probes[bent], 0), np.insert(moved, edges + 1, images[bent], 0)
        edges = ((edges + np.arange(len(edges)))[:, None] + (0, 1)).ravel()
    return moved[np.isfinite(moved).all(axis=1)]
