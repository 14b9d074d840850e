"""A raster's size and georeferencing, of whichever kind, and the measures that follow from them."""

from __future__ import annotations

from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache

import numpy as np
from osgeo import gdal, osr

from ..files.dates import DATES_ITEM, dates_of
from . import crs as systems
from .sensors import geolocation_of, geolocation_points, rpc_points
from .swath import Swath
from .window import Window

_IDENTITY = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
# Where QGIS draws a raster that has no georeferencing, and so where features drawn over it lie.
_UNREFERENCED = (0.0, 1.0, 0.0, 0.0, 0.0, -1.0)
_MOST_STRETCH = 0.004


@dataclass(frozen=True)
class Grid:
    """Pixel coordinates are (column, row), with (0, 0) the outer corner of the first pixel."""

    height: int
    width: int
    transform: tuple[float, ...] | None = None
    crs: str = ""  # WKT of the geotransform, or else of the control points
    control_points: tuple[tuple[float, float, float, float, float], ...] = ()  # x, y, z, column, row
    rpc: tuple[tuple[str, str], ...] = ()
    geolocation: tuple[tuple[str, str], ...] = ()  # GDAL's metadata on arrays of longitude and latitude
    part: Window | None = field(default=None, compare=False)  # the only pixels to map, if EXTENT is set
    dates: tuple[str, ...] = field(default=(), compare=False)  # of acquisition, which every result thus inherits

    @classmethod
    def of(cls, dataset: gdal.Dataset) -> Grid:
        transform = dataset.GetGeoTransform(can_return_null=True)
        points = tuple((p.GCPX, p.GCPY, p.GCPZ, p.GCPPixel, p.GCPLine) for p in dataset.GetGCPs())
        rpc = tuple(sorted((dataset.GetMetadata("RPC") or {}).items()))
        arrays = tuple(sorted(geolocation_of(dataset).items())) if transform in (None, _IDENTITY) else ()
        if transform == _IDENTITY and (points or rpc or arrays or not dataset.GetProjection()):
            transform = None
        if transform:
            points = ()
        crs = dataset.GetGCPProjection() if points else dataset.GetProjection()
        return cls(
            dataset.RasterYSize, dataset.RasterXSize, transform, crs or "", points, rpc, arrays, None, dates_of(dataset)
        )

    def __getstate__(self) -> dict[str, object]:
        """Pickle without the fitted swath, which a cluster's workers fit again."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def apply_to(self, dataset: gdal.Dataset) -> None:
        if self.control_points:
            dataset.SetGCPs([gdal.GCP(*point) for point in self.control_points], self.crs)
        elif self.crs:
            dataset.SetProjection(self.crs)
        if self.transform:
            dataset.SetGeoTransform(self.transform)
        if self.rpc:
            dataset.SetMetadata(dict(self.rpc), "RPC")
        if self.geolocation:
            dataset.SetMetadata(dict(self.geolocation), "GEOLOCATION")
        if self.dates:
            dataset.SetMetadataItem(DATES_ITEM, ",".join(self.dates))

    @property
    def window(self) -> Window:
        return Window(0, 0, self.height, self.width)

    @property
    def mapped(self) -> Window:
        """The pixels that output rasters hold."""
        return self.part or self.window

    @property
    def corners(self) -> np.ndarray:
        return np.array([[0, 0], [self.width, 0], [0, self.height], [self.width, self.height]], float)

    @property
    def is_georeferenced(self) -> bool:
        return bool(self.transform or self.control_points or self.rpc or self.geolocation)

    @property
    def is_swath(self) -> bool:
        """Whether it is georeferenced by control points, RPCs or geolocation arrays, and not by a geotransform."""
        return self.is_georeferenced and not self.transform

    @property
    def map_crs(self) -> str:
        """WKT of the coordinates that `to_map` gives; empty if they have no CRS."""
        if self.is_swath and not self.control_points:
            return _wkt("WGS84" if self.rpc else dict(self.geolocation).get("SRS") or "WGS84")
        return self.crs if self.is_georeferenced else ""

    @property
    def array_files(self) -> list[str]:
        return [value for key, value in self.geolocation if key.endswith("_DATASET")]

    @property
    def period(self) -> float:
        """The period of the geotransform's x, such as 360°, or 0 if x does not repeat."""
        return systems.period_of(self.crs) if self.transform else 0.0

    def with_dates_of(self, other: Grid) -> Grid:
        """For a result of two images, which has the acquisition dates of both."""
        return replace(self, dates=tuple(sorted({*self.dates, *other.dates})))

    def cropped(self, window: Window) -> Grid:
        """The grid of a window of this one, which may also reach beyond it."""
        if window == self.window:
            return self
        transform = None
        if not self.is_swath:
            _, a, b, _, c, d = self.transform or _UNREFERENCED
            x, y = self.to_map(np.array([window.column, window.row]))[0].tolist()
            transform = x, a, b, y, c, d
        points = tuple((*xyz, column - window.column, row - window.row) for *xyz, column, row in self.control_points)
        rpc = _shifted(self.rpc, SAMP_OFF=window.column, LINE_OFF=window.row)
        geolocation = _shifted(self.geolocation, PIXEL_OFFSET=window.column, LINE_OFFSET=window.row)
        return Grid(*window.shape, transform, self.crs, points, rpc, geolocation, None, self.dates)  # type: ignore[arg-type]

    def coarsened(self, factor: int) -> Grid:
        """Make the grid whose pixels are `factor` times as wide. A swath is then given control points."""
        scales = 1, factor, factor, 1, factor, factor
        transform = tuple(v * s for v, s in zip(self.transform, scales, strict=True)) if self.transform else None
        known = self.control_points
        if self.is_swath and not known:
            pixels = self.lattice(11)
            known = tuple((x, y, 0.0, c, r) for x, y, c, r in np.hstack([self.to_map(pixels), pixels]).tolist())
        points = tuple((x, y, z, column / factor, row / factor) for x, y, z, column, row in known)
        shape = self.window.in_cells(factor).shape
        return Grid(*shape, transform, self.map_crs or self.crs, points, dates=self.dates)

    def refined(self, factor: int) -> Grid:
        """Make the grid whose pixels are `factor` times as narrow. It needs a geotransform."""
        x, a, b, y, c, d = self.transform or _UNREFERENCED
        return Grid(
            *self.window.in_pixels(factor).shape, (x, a / factor, b / factor, y, c / factor, d / factor), self.crs
        )

    def same_pixels_as(self, other: Grid) -> bool:
        """Whether the two overlay each other pixel for pixel."""
        if self == other:
            return True
        if (self.height, self.width) != (other.height, other.width):
            return False
        if self.map_crs and other.map_crs and not systems.is_same(self.map_crs, other.map_crs):
            return False
        pixels = self.lattice(3)
        return bool(np.abs(self.to_pixels(other.to_map(pixels), wrap=False) - pixels).max() <= 1.5e-3)

    def to_map(self, pixels: np.ndarray) -> np.ndarray:
        """(n, 2) pixel coordinates to map (x, y)."""
        pixels = np.asarray(pixels, float).reshape(-1, 2)
        if self.is_swath:
            return self._swath.to_map(pixels) if len(pixels) else pixels
        matrix, origin = self._affine()
        return pixels @ matrix.T + origin

    def to_pixels(self, points: np.ndarray, wrap: bool = True) -> np.ndarray:
        """(n, 2) map (x, y) to pixel coordinates. With `wrap`, −170° is also found on a raster that calls it 190°."""
        points = np.array(points, float).reshape(-1, 2)
        if self.is_swath:
            return self._swath.to_pixels(points) if len(points) else points
        matrix, origin = self._affine()
        if wrap:
            middle = self.to_map(self.corners)[:, 0].mean()
            points[:, 0] = systems.nearest_turn(points[:, 0], middle, self.period)
        return (points - origin) @ np.linalg.inv(matrix).T

    def ground_steps(self, pixels: np.ndarray | None = None) -> np.ndarray | None:
        """For each of (n, 2) `pixels` (default: the centre), the matrix that takes a step in (column, row)
        to metres on the ground, towards true east and north. None if the raster has no CRS."""
        if not self.map_crs:
            return None
        at = np.array([[self.width / 2, self.height / 2]]) if pixels is None else np.asarray(pixels, float)
        on_map, on_ground = self._steps(at)
        if not self._is_true_to_scale:
            return on_ground
        # Map metres are what users expect, so they are only turned from the grid's north to the true one.
        left, _, right = np.linalg.svd(on_ground @ np.linalg.inv(on_map))
        return left @ right @ on_map

    def pixel_metres(self) -> tuple[float, float] | None:
        """A central pixel's width and height on the ground. None if the raster has no CRS."""
        steps = self.ground_steps()
        if steps is None:
            return None
        width, height = np.linalg.norm(steps[0], axis=0)
        return float(width), float(height)

    def row_areas(self) -> np.ndarray | None:
        """Mean square metres of a pixel in each row, which differ in a raster in degrees. None with no CRS."""
        are_alike = self.transform and self.map_crs and self._is_true_to_scale
        rows = np.linspace(0.5, self.height - 0.5, 1 if are_alike else min(self.height, 257))
        columns = (np.arange(9) + 0.5) * self.width / 9
        steps = self.ground_steps(np.stack(np.meshgrid(columns, rows), axis=-1).reshape(-1, 2))
        if steps is None:
            return None
        areas = np.abs(np.linalg.det(steps)).reshape(len(rows), -1).mean(axis=1)
        return np.interp(np.arange(self.height) + 0.5, rows, areas)

    def describe_length(self, pixels: float) -> str:
        """A length for the log, such as "9 pixels (270 m)"."""
        size = self.pixel_metres()
        metres = f" ({pixels * np.sqrt(size[0] * size[1]):,.4g} m)" if size else ""
        return f"{pixels:g} pixel{'' if pixels == 1 else 's'}{metres}"

    def description(self) -> list[tuple[str, str]]:
        """Its CRS and size as labelled facts, for a report."""
        size = self.pixel_metres()
        each = f" of {size[0]:,.4g} × {size[1]:,.4g} m" if size else ""
        return [
            ("Coordinate system (CRS)", systems.title_of(self.map_crs) if self.map_crs else "None"),
            ("Size", f"{self.width:,} × {self.height:,} pixels{each}"),
            *([("Acquired", ", ".join(self.dates))] if self.dates else []),
        ]

    def _affine(self) -> tuple[np.ndarray, np.ndarray]:
        x, a, b, y, c, d = self.transform or _UNREFERENCED
        return np.array([[a, b], [c, d]]), np.array([x, y])

    def lattice(self, count: int) -> np.ndarray:
        """(count², 2) pixel coordinates, evenly spaced from edge to edge."""
        sides = (np.linspace(0, side, count) for side in (self.width, self.height))
        return np.stack(np.meshgrid(*sides), axis=-1).reshape(-1, 2)

    def _steps(self, pixels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the Jacobians from pixels to map metres, and to ground metres on the ellipsoid if there is one."""
        offsets = np.array([[0.5, 0], [-0.5, 0], [0, 0.5], [0, -0.5]])
        around, geographic = self.to_map(pixels[:, None] + offsets), systems.geographic_of(self.map_crs)
        on_map = systems.differences(around.reshape(-1, 4, 2)) * systems.reference(self.map_crs).GetLinearUnits()
        if not geographic:
            return on_map, on_map
        on_ground = systems.earth_steps(
            systems.converter(self.map_crs, geographic)(around).reshape(-1, 4, 2), geographic
        )
        return on_map, np.where(np.isfinite(on_ground).all(axis=(1, 2), keepdims=True), on_ground, on_map)

    @cached_property
    def _is_true_to_scale(self) -> bool:
        """Whether map metres are ground metres all over the grid, as in a UTM zone and unlike in Web Mercator."""
        if systems.is_geographic(self.map_crs):
            return False
        on_map, on_ground = self._steps(self.lattice(5))
        return bool(
            np.abs(np.linalg.svd(on_ground @ np.linalg.inv(on_map), compute_uv=False) - 1).max() <= _MOST_STRETCH
        )

    @cached_property
    def _swath(self) -> Swath:
        turn = systems.full_turn(self.map_crs) if systems.is_geographic(self.map_crs) else 0.0
        if self.control_points:
            table = np.array(self.control_points)
            pixels, points = table[:, 3:], table[:, :2]
        elif self.rpc:
            pixels, points = rpc_points(dict(self.rpc), self.width, self.height)
        else:
            pixels, points = geolocation_points(dict(self.geolocation), turn)
        return Swath(pixels, points, (self.width, self.height), turn)


def _shifted(items: tuple[tuple[str, str], ...], **origins: int) -> tuple[tuple[str, str], ...]:
    """Shift the named offsets in RPC or geolocation metadata. An RPC's number may be followed by a unit."""
    found = dict(items)
    moved = {name: repr(float(found.get(name, "0").split()[0]) - origin) for name, origin in origins.items()}
    return tuple(sorted((found | moved).items())) if items else ()


@lru_cache(16)
def _wkt(definition: str) -> str:
    return osr.GetUserInputAsWKT(definition)
