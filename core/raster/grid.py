"""A raster's size and georeferencing, of whichever kind, and the measures that follow from them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from osgeo import gdal, osr

from .gdal_calls import gdal_errors, quiet_gdal
from .tiles import Window

_IDENTITY = (0.0, 1.0, 0.0, 0.0, 0.0, 1.0)
# Where QGIS draws a raster that has no georeferencing, and so where features drawn over it lie.
_UNREFERENCED = (0.0, 1.0, 0.0, 0.0, 0.0, -1.0)


@dataclass(frozen=True)
class Grid:
    """Pixel coordinates are (column, row), with (0, 0) the outer corner of the first pixel."""

    height: int
    width: int
    transform: tuple[float, ...] | None = None
    crs: str = ""  # WKT of the geotransform, or else of the control points
    control_points: tuple[tuple[float, float, float, float, float], ...] = ()  # x, y, z, column, row
    rpc: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, dataset: gdal.Dataset) -> Grid:
        transform = dataset.GetGeoTransform(can_return_null=True)
        points = tuple((p.GCPX, p.GCPY, p.GCPZ, p.GCPPixel, p.GCPLine) for p in dataset.GetGCPs())
        if transform == _IDENTITY and (points or not dataset.GetProjection()):
            transform = None
        if transform:
            points = ()
        crs = dataset.GetGCPProjection() if points else dataset.GetProjection()
        rpc = tuple(sorted((dataset.GetMetadata("RPC") or {}).items()))
        return cls(dataset.RasterYSize, dataset.RasterXSize, transform, crs or "", points, rpc)

    def apply_to(self, dataset: gdal.Dataset) -> None:
        if self.control_points:
            dataset.SetGCPs([gdal.GCP(*point) for point in self.control_points], self.crs)
        elif self.crs:
            dataset.SetProjection(self.crs)
        if self.transform:
            dataset.SetGeoTransform(self.transform)
        if self.rpc:
            dataset.SetMetadata(dict(self.rpc), "RPC")

    @property
    def window(self) -> Window:
        return Window(0, 0, self.height, self.width)

    @property
    def is_georeferenced(self) -> bool:
        return bool(self.transform or self.control_points or self.rpc)

    @property
    def map_crs(self) -> str:
        """WKT of the coordinates that `to_map` gives; empty if they have no CRS."""
        if self.rpc and not (self.transform or self.control_points):
            return osr.GetUserInputAsWKT("WGS84")
        return self.crs if self.is_georeferenced else ""

    def coarsened(self, factor: int) -> Grid:
        """The grid whose pixels are squares of `factor` of these. RPCs cannot be carried over."""
        scales = 1, factor, factor, 1, factor, factor
        transform = tuple(v * s for v, s in zip(self.transform, scales, strict=True)) if self.transform else None
        points = tuple((x, y, z, column / factor, row / factor) for x, y, z, column, row in self.control_points)
        return Grid(-(-self.height // factor), -(-self.width // factor), transform, self.crs, points)

    def same_pixels_as(self, other: Grid) -> bool:
        """Whether the two overlay each other pixel for pixel."""
        if (self.height, self.width) != (other.height, other.width):
            return False
        if self.map_crs and other.map_crs and not _reference(self.map_crs).IsSame(_reference(other.map_crs)):
            return False
        corners = np.array([[0, 0], [self.width, 0], [0, self.height], [self.width, self.height]], float)
        return bool(np.abs(other.to_map(corners) - self.to_map(corners)).max() <= 1e-3 * self._map_step())

    def to_map(self, pixels: np.ndarray) -> np.ndarray:
        """(n, 2) pixel coordinates to map (x, y)."""
        return self._convert(pixels, to_pixels=False)

    def to_pixels(self, points: np.ndarray) -> np.ndarray:
        """(n, 2) map (x, y) to pixel coordinates."""
        return self._convert(points, to_pixels=True)

    def ground_steps(self, pixels: np.ndarray | None = None) -> np.ndarray | None:
        """For each of (n, 2) `pixels` (default: the centre), the matrix that takes a step in (column, row)
        to metres (east, north) on the ground. None if the raster has no CRS."""
        if not self.map_crs:
            return None
        at = np.array([[self.width / 2, self.height / 2]]) if pixels is None else np.asarray(pixels, float)
        offsets = np.array([[0.5, 0], [-0.5, 0], [0, 0.5], [0, -0.5]])
        around = self.to_map((at[:, None] + offsets).reshape(-1, 2)).reshape(-1, 4, 2)
        crs = _reference(self.map_crs)
        if crs.IsGeographic():
            return _ellipsoid_steps(around * crs.GetAngularUnits(), crs)
        steps = _differences(around) * crs.GetLinearUnits()
        if not crs.IsProjected():
            return steps
        # Map metres are what users expect, unless the projection stretches them as Web Mercator does.
        geographic = _reference(crs.CloneGeogCS().ExportToWkt())
        with quiet_gdal():
            try:
                angles = osr.CoordinateTransformation(crs, geographic).TransformPoints(around.reshape(-1, 2).tolist())
            except (RuntimeError, TypeError):
                return steps
        with np.errstate(invalid="ignore"):
            radians = np.array(angles)[:, :2].reshape(-1, 4, 2) * geographic.GetAngularUnits()
            true_steps = _ellipsoid_steps(radians, crs)
            stretch = np.linalg.norm(true_steps, axis=1) / np.linalg.norm(steps, axis=1)
        return true_steps if np.isfinite(stretch).all() and np.abs(stretch - 1).max() > 0.004 else steps

    def pixel_metres(self) -> tuple[float, float] | None:
        """A central pixel's width and height on the ground. None if the raster has no CRS."""
        steps = self.ground_steps()
        if steps is None:
            return None
        width, height = np.linalg.norm(steps[0], axis=0)
        return float(width), float(height)

    def row_areas(self) -> np.ndarray | None:
        """Mean square metres of a pixel in each row, which differ in a raster in degrees. None with no CRS."""
        rows = np.linspace(0.5, self.height - 0.5, min(self.height, 257))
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

    def _map_step(self) -> float:
        corners = self.to_map(np.array([[0.0, 0.0], [1.0, 1.0]]))
        return float(np.linalg.norm(corners[1] - corners[0]))

    def _convert(self, points: np.ndarray, to_pixels: bool) -> np.ndarray:
        points = np.asarray(points, float).reshape(-1, 2)
        if self.transform or not self.is_georeferenced:
            x, a, b, y, c, d = self.transform or _UNREFERENCED
            matrix, origin = np.array([[a, b], [c, d]]), np.array([x, y])
            return (points - origin) @ np.linalg.inv(matrix).T if to_pixels else points @ matrix.T + origin
        if not len(points):
            return points
        with gdal_errors("Cannot use the raster's control points", "Warp it to a map projection first."):
            dataset = gdal.GetDriverByName("VRT").Create("", self.width, self.height, 1)
            self.apply_to(dataset)
            transformer = gdal.Transformer(dataset, None, [])
            moved, succeeded = transformer.TransformPoints(int(to_pixels), points.tolist())
        return np.where(np.array(succeeded, bool)[:, None], np.array(moved)[:, :2], np.nan)


def _reference(wkt: str) -> osr.SpatialReference:
    reference = osr.SpatialReference(wkt)
    reference.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return reference


def _differences(around: np.ndarray) -> np.ndarray:
    return np.stack([around[:, 0] - around[:, 1], around[:, 2] - around[:, 3]], axis=2)


def _ellipsoid_steps(radians: np.ndarray, crs: osr.SpatialReference) -> np.ndarray:
    """Steps in (longitude, latitude) as metres, by the ellipsoid's two radii of curvature."""
    a, e2 = crs.GetSemiMajor(), 1 - (crs.GetSemiMinor() / crs.GetSemiMajor()) ** 2
    latitude = radians[:, :, 1].mean(axis=1)
    w = np.sqrt(1 - e2 * np.sin(latitude) ** 2)
    radii = np.stack([a * np.cos(latitude) / w, a * (1 - e2) / w**3], axis=1)
    return ((_differences(radians) + np.pi) % (2 * np.pi) - np.pi) * radii[:, :, None]
