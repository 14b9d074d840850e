"""Coordinate systems given as WKT, with x as east or longitude, and conversions between them."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial

import numpy as np
from osgeo import osr

from ...base.errors import NoisewiseError
from ..files.gdal_calls import quiet_gdal

Convert = Callable[[np.ndarray], np.ndarray]  # (n, 2) to (n, 2), with NaN for a point that cannot be transformed
_CHUNK = 100_000


def reference(wkt: str) -> osr.SpatialReference:
    system = osr.SpatialReference(wkt)
    system.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return system


@lru_cache(1)
def wgs84() -> str:
    return osr.GetUserInputAsWKT("WGS84")


def utm_zone(longitude: float, latitude: float) -> str:
    return osr.GetUserInputAsWKT(f"EPSG:{(32601 if latitude >= 0 else 32701) + int((longitude + 180) % 360 // 6)}")


@lru_cache(16)
def horizontal(wkt: str) -> str:
    """A CRS without its heights."""
    system = reference(wkt)
    system.DemoteTo2D()
    return system.ExportToWkt(["FORMAT=WKT2"]) if reference(wkt).GetAxesCount() > 2 else wkt


def parse_crs(definition: str) -> str:
    """The horizontal WKT of a code, a PROJ string or WKT. Empty stays empty."""
    system = osr.SpatialReference()
    with quiet_gdal(), suppress(RuntimeError):
        if (
            definition
            and not system.SetFromUserInput(str(definition))
            and (system.IsGeographic() or system.IsProjected())
        ):
            return horizontal(system.ExportToWkt(["FORMAT=WKT2"]))
    if definition:
        raise NoisewiseError(
            f"CRS cannot be “{definition!s:.60}”. Give a projected or a geographic one, such as EPSG:32633."
        )
    return ""


def title_of(wkt: str) -> str:
    """Name a CRS, as in “WGS 84 / UTM zone 33N (EPSG:32633)”."""
    system = reference(wkt)
    authority, code = system.GetAuthorityName(None), system.GetAuthorityCode(None)
    return (system.GetName() or "Unnamed") + (f" ({authority}:{code})" if authority and code else "")


@lru_cache(64)
def is_same(first: str, second: str) -> bool:
    options = ["IGNORE_DATA_AXIS_TO_SRS_AXIS_MAPPING=YES"]
    return first == second or bool(reference(first).IsSame(reference(second), options))


@lru_cache(64)
def geographic_of(wkt: str) -> str:
    """Return the geographic CRS on which a CRS is based, or "" for a local one."""
    system = reference(wkt) if wkt else None
    if system is None or not (system.IsGeographic() or system.IsProjected()):
        return ""
    return wkt if system.IsGeographic() else system.CloneGeogCS().ExportToWkt()


def is_geographic(wkt: str) -> bool:
    return bool(wkt) and geographic_of(wkt) == wkt


@lru_cache(64)
def full_turn(wkt: str) -> float:
    """Return 360° in the CRS's angular unit."""
    return round(2 * np.pi / reference(geographic_of(wkt)).GetAngularUnits(), 9)


def central_meridian(wkt: str, otherwise: float) -> float:
    """Return the central meridian in degrees. A world map is cut at the opposite meridian."""
    system = reference(wkt)
    with quiet_gdal():
        named = system.GetNormProjParm("longitude_of_center", otherwise) if system.IsProjected() else otherwise
        return system.GetNormProjParm("central_meridian", named) if system.IsProjected() else named


@lru_cache(64)
def period_of(wkt: str) -> float:
    """Return the period of x, for a geographic or cylindrical CRS such as Mercator. Otherwise return 0."""
    if not geographic_of(wkt):
        return 0.0
    if is_geographic(wkt):
        return full_turn(wkt)
    degrees = np.array([[0, 0], [45, 0], [90, 0], [90, 60]]) + np.array([central_meridian(wkt, 0), 0])
    x = converter(geographic_of(wkt), wkt)(degrees * full_turn(wkt) / 360)[:, 0]
    quarter = x[2] - x[0]
    is_cylinder = np.allclose([2 * (x[1] - x[0]), x[3] - x[0]], quarter, rtol=1e-9)
    return abs(4 * float(quarter)) if is_cylinder else 0.0


def converter(source: str, target: str, operation: str = "") -> Convert:
    """Make a transformation, for use on one thread. `operation` is a PROJ string that overrides PROJ's choice."""
    if not source or not target or is_same(source, target):
        return np.array
    with quiet_gdal():
        try:
            if operation:
                options = osr.CoordinateTransformationOptions()
                options.SetOperation(operation)
                transformation = osr.CreateCoordinateTransformation(None, None, options)
            else:
                transformation = osr.CreateCoordinateTransformation(reference(source), reference(target))
        except RuntimeError:
            transformation = None
    if transformation is None:
        names = " and ".join(f"“{reference(wkt).GetName()}”" for wkt in (source, target))
        raise NoisewiseError(f"There is no transformation between {names}. Check the CRS of each layer.")
    return partial(_transform, transformation)


def nearest_turn(values: np.ndarray, near: np.ndarray | float, period: float) -> np.ndarray:
    """Shift each value by the whole number of periods that brings it nearest to `near`."""
    return values - np.round((values - near) / period) * period if period else values


def unit_vectors(points: np.ndarray, turn: float) -> np.ndarray:
    """Convert (…, 2) longitudes and latitudes to (…, 3) unit vectors, which are continuous at the poles and 180°."""
    longitude, latitude = np.moveaxis(points * (2 * np.pi / turn), -1, 0).copy()
    return np.stack([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1)


def angles(vectors: np.ndarray, turn: float) -> np.ndarray:
    """The inverse of `unit_vectors`, for vectors of any length."""
    # On strided arrays, NumPy's choice of routine, and so the last digit, depends on where they lie in memory.
    x, y, z = np.moveaxis(vectors, -1, 0).copy()
    return np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], -1) * (turn / (2 * np.pi))


def earth_steps(around: np.ndarray, wkt: str) -> np.ndarray:
    """(n, 2, 2) matrices whose columns are steps in metres east and north on the ellipsoid.

    `around` is (n, 4, 2) longitudes and latitudes: the end and start of one step, then of the other.
    """
    system, up = reference(wkt), unit_vectors(around, full_turn(wkt))
    squash = (system.GetSemiMinor() / system.GetSemiMajor()) ** 2
    places = system.GetSemiMajor() * up * (1, 1, squash) / np.sqrt(1 - (1 - squash) * up[..., 2:] ** 2)
    middle = angles(up.mean(axis=1), 2 * np.pi)
    east = np.column_stack([-np.sin(middle[:, 0]), np.cos(middle[:, 0]), np.zeros(len(middle))])
    north = np.cross(unit_vectors(middle, 2 * np.pi), east)
    return np.stack([east, north], axis=1) @ differences(places)


def differences(around: np.ndarray) -> np.ndarray:
    return np.stack([around[:, 0] - around[:, 1], around[:, 2] - around[:, 3]], axis=2)


def _transform(transformation: osr.CoordinateTransformation, points: np.ndarray) -> np.ndarray:
    moved, waiting = np.full(points.shape, np.nan), np.flatnonzero(np.isfinite(points).all(axis=1))
    parts = np.array_split(waiting, len(waiting) // _CHUNK + 1) if len(waiting) else []
    with quiet_gdal():
        while parts:
            part = parts.pop()
            try:
                moved[part] = np.array(transformation.TransformPoints(points[part].tolist()))[:, :2]
            except RuntimeError:
                # With exceptions on, one point outside the projection's domain fails all that came with it.
                parts += np.array_split(part, 2) if len(part) > 1 else []
    return np.where(np.isfinite(moved).all(axis=1, keepdims=True), moved, np.nan)
