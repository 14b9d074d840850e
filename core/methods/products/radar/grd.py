"""An opened Sentinel-1 GRD product, and the map grid that it covers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from osgeo import ogr

from ....base.errors import NoisewiseError
from ....base.progress import Progress
from ....data.geo import crs
from ....data.geo.grid import Grid
from ....data.raster.image import Image
from .dem import HIGHEST, LOWEST, Dem, degrees_at, degrees_over, pixels_of
from .orbit import Acquisition, degrees_of
from .tables import Calibration

_SPACINGS = 3.5, 10.0, 25.0, 40.0  # metres, of all the kinds of GRD
_EDGE_POINTS, _TRIED_HEIGHTS, _SPARE_HEIGHT = 9, 20, 300.0
_HALF_A_ZONE = 3.0  # degrees


@dataclass(frozen=True)
class Channel:
    """One polarisation."""

    numbers: Image
    calibration: Calibration


@dataclass(frozen=True)
class Terrain:
    acquisition: Acquisition
    dem: Dem
    flattens: bool


@dataclass(frozen=True)
class Grd:
    swath: Grid
    channels: Mapping[str, Channel]
    terrain: Terrain | None

    @property
    def spacing(self) -> float:
        """The nominal one, so that all dates get one grid."""
        measured = np.sqrt(np.prod(self.swath.pixel_metres() or 10.0))
        return min(_SPACINGS, key=lambda spacing: abs(spacing - measured))

    def noises_at(self, names: Sequence[str], grid: Grid, pixels: np.ndarray) -> np.ndarray:
        """(bands, n): the backscatter that was subtracted at (2, n) rows and columns of a grid. NaN off the scene."""
        calibrations, noises = (
            [self.channels[name].calibration for name in names],
            np.zeros((len(names), pixels.shape[1])),
        )
        if any(calibration.noise for calibration in calibrations):
            for column, (y, x) in zip(noises.T, pixels_of(self.swath, degrees_at(grid, *pixels)).T, strict=True):
                is_inside = self.swath.window.holds(y, x)
                column[:] = [own.noise_at(int(y), int(x)) if is_inside else np.nan for own in calibrations]
        return noises

    def outline(self, title: str, progress: Progress) -> np.ndarray | None:
        """(n, 2) degrees around the scene, or around the part that the DEM covers. None if there is no such part."""
        if not self.swath.map_crs:
            raise NoisewiseError(f"“{title}” has no control points, so it cannot be mapped. Download it again.")
        if not self.terrain:
            return degrees_over(self.swath)
        dem = self.terrain.dem
        near, far = (self._edge(self.terrain, side, progress) for side in (0, 1))
        scene = pixels_of(dem.image.grid, np.vstack([near, far[::-1]])).T
        covered = (_hull(scene[np.isfinite(scene).all(axis=1)])).Intersection(
            _hull(dem.image.grid.corners[:, ::-1] - 0.5)
        )
        if not covered or not covered.GetArea():
            return None
        covered.Segmentize(np.sqrt(covered.GetArea()) / 16)
        outline = degrees_at(dem.image.grid, *np.array(covered.GetGeometryRef(0).GetPoints()).T[:2])
        dem.report_datum(_centre(outline), progress)
        return outline

    def utm_zone(self, outline: np.ndarray) -> str:
        """That of the DEM's centre if it is near, since that is the same for every date."""
        centre = _centre(outline)
        if self.terrain:
            grid = self.terrain.dem.image.grid
            own = degrees_at(grid, np.array(grid.height / 2), np.array(grid.width / 2))
            centre = own if np.abs(own - centre).max() <= _HALF_A_ZONE else centre
        return crs.utm_zone(*centre)

    def _edge(self, terrain: Terrain, is_far: int, progress: Progress) -> np.ndarray:
        """The outermost course that the near or the far edge can have. Higher ground at one range is farther out."""
        acquisition, lines = terrain.acquisition, np.linspace(-1, self.swath.height, _EDGE_POINTS)
        ranges = np.array([acquisition.slant_ranges(line, np.array(is_far * self.swath.width)) for line in lines])
        tried = np.broadcast_arrays(lines, ranges, np.linspace(LOWEST, HIGHEST, _TRIED_HEIGHTS)[:, None])
        found = terrain.dem.spot_heights(degrees_of(acquisition.ground(*tried)), progress.part(0, 0))
        if is_far:
            height = found.max() + _SPARE_HEIGHT if len(found) else HIGHEST
        else:
            height = found.min() - _SPARE_HEIGHT if len(found) else LOWEST
        return degrees_of(acquisition.ground(lines, ranges, height))


def _hull(points: np.ndarray) -> ogr.Geometry:
    line = ogr.Geometry(ogr.wkbLineString)
    for x, y in points.tolist():
        line.AddPoint_2D(x, y)
    return line.ConvexHull()


def _centre(degrees: np.ndarray) -> np.ndarray:
    return crs.angles(crs.unit_vectors(degrees, 360).mean(axis=0), 360)
