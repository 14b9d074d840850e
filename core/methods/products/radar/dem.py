"""An elevation model: where its pixels lie, and what its heights are measured from."""

from __future__ import annotations

from contextlib import closing, suppress
from dataclasses import dataclass, replace

import numpy as np
from osgeo import osr

from ....base.errors import NoisewiseError
from ....base.progress import Progress, Severity
from ....base.sources import Source
from ....data.files.gdal_calls import quiet_gdal
from ....data.geo import crs
from ....data.geo.grid import Grid
from ....data.geo.window import Window
from ....data.raster.image import Image
from ....data.raster.opening import open_image
from ....data.tiles.tile import Tile
from ..options import DemHeights

LOWEST, HIGHEST = -500.0, 9000.0  # metres; any other value is an untagged void
_EGM96 = "EPSG:4326+5773"
_FEET = {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048, "us survey foot": 1200 / 3937}
_INSTALL = "Install PROJ's grids: the package proj-data, or `projsync --source-id us_nga` for EGM96 and EGM2008."


@dataclass(frozen=True)
class Dem:
    image: Image  # of one band, in metres, on a grid whose CRS is horizontal
    datums: tuple[str, ...]  # compound CRSs, of which the first that PROJ can convert counts; none for the ellipsoid

    def geoid(self, degrees: np.ndarray) -> np.ndarray:
        """The ellipsoidal height of the DEM's zero."""
        heights = np.zeros(degrees.shape[:-1])
        for datum in self.datums:
            if (unknown := heights == 0).any():
                heights[unknown] = _undulations(datum, degrees[unknown])
        return heights

    def heights(self, tile: Tile) -> np.ndarray:
        """With NaN for voids."""
        values = tile.values[0]
        return np.where(tile.valid & (values >= LOWEST) & (values <= HIGHEST), values, np.float32(np.nan))

    def spot_heights(self, degrees: np.ndarray, progress: Progress) -> np.ndarray:
        """The heights that it has at any of these places."""
        pixels = pixels_of(self.image.grid, degrees).reshape(2, -1).T.round()
        spots = [
            Window(int(row), int(column), 1, 1) for row, column in pixels if self.image.grid.window.holds(row, column)
        ]
        with closing(self.image.open()) as reader:
            found = np.array([self.heights(reader.fetch(spot, 0)()).item() for spot, _ in progress.each(spots)])
        return found[~np.isnan(found)]

    def report_datum(self, degrees: np.ndarray, progress: Progress) -> None:
        """Say how its heights are converted, at a place that it covers."""
        name, found = self.image.name, [float(_undulations(datum, degrees[None])[0]) for datum in self.datums]
        own = crs.reference(self.datums[0]).GetAttrValue("VERT_DATUM") if self.datums else "WGS 84 ellipsoid"
        if not found or found[0]:
            progress.info(f"The heights of “{name}” are taken to be above the {own}.")
        elif found[-1]:
            progress.warn(
                "geoid_substituted",
                f"PROJ lacks the grid of the {own}, so the heights of “{name}” were converted with EGM96. That is "
                f"usually within 2 m, which moves the image by under 6 m. {_INSTALL}",
                Severity.MINOR,
            )
        else:
            progress.warn(
                "geoid_missing",
                f"PROJ lacks the grid of the {own}, so the heights of “{name}” were used as ellipsoidal. They are then "
                "wrong by the geoid's height, which is about 50 m in Europe and at most 106 m. The image is moved "
                f"across the track by 1 to 3 times that, and opposite passes do not line up. {_INSTALL}",
            )


def open_dem(source: Source, heights: DemHeights, progress: Progress) -> Dem:
    image = open_image(replace(source, bands=source.bands[:1] or (1,)), progress, as_stored=True)
    if not crs.geographic_of(image.grid.map_crs):
        raise NoisewiseError(f"The DEM “{image.name}” has no CRS, so it cannot be placed. Assign its CRS first.")
    system, band = crs.reference(image.grid.map_crs), image.bands[0]
    metres = _FEET.get(band.unit.lower(), system.GetTargetLinearUnits("VERT_CS") if system.IsCompound() else 1.0)
    if system.IsProjected() and system.GetLinearUnits() != 1 and not (band.unit or system.IsCompound()):
        progress.warn(
            "assumed_height_unit",
            f"The CRS of “{image.name}” is not in metres, and it gives no unit for its heights. They were taken as "
            "metres. If they are feet, the image is far from its place: multiply them by 0.3048 first.",
        )
    band = replace(band, scale=band.scale * metres, offset=band.offset * metres, palette=None)
    datums = (*[image.grid.map_crs] * system.IsCompound(), osr.GetUserInputAsWKT(_EGM96))
    is_ellipsoidal = heights == DemHeights.ELLIPSOID or (system.GetAxesCount() == 3 and not system.IsCompound())
    grid = replace(image.grid, crs=crs.horizontal(image.grid.map_crs))
    return Dem(replace(image, grid=grid, bands=(band,), as_stored=False), () if is_ellipsoidal else datums)


def pixels_of(grid: Grid, degrees: np.ndarray) -> np.ndarray:
    """(2, …) rows and columns, in which whole numbers are the centres of pixels."""
    pixels = grid.to_pixels(crs.converter(crs.wgs84(), grid.map_crs)(degrees.reshape(-1, 2)))
    return pixels.T[::-1].reshape(2, *degrees.shape[:-1]) - 0.5


def degrees_at(grid: Grid, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The reverse of `pixels_of`."""
    points = grid.to_map(np.stack([columns, rows], axis=-1) + 0.5)
    return crs.converter(grid.map_crs, crs.wgs84())(points).reshape(*rows.shape, 2)


def degrees_over(grid: Grid) -> np.ndarray:
    """(n, 2) places all over a grid, from edge to edge."""
    return crs.converter(grid.map_crs, crs.wgs84())(grid.to_map(grid.lattice(17)))


def _undulations(datum: str, degrees: np.ndarray) -> np.ndarray:
    """Without its grid, PROJ fails or leaves a height as it is, so 0 means unknown."""
    points = crs.converter(crs.wgs84(), crs.horizontal(datum))(degrees)
    with quiet_gdal(), suppress(RuntimeError):
        ellipsoidal = crs.reference(osr.GetUserInputAsWKT("EPSG:4326"))
        ellipsoidal.PromoteTo3D()
        if conversion := osr.CreateCoordinateTransformation(crs.reference(datum), ellipsoidal):
            return np.nan_to_num(np.array(conversion.TransformPoints(points.tolist()))[:, 2], posinf=0, neginf=0)
    return np.zeros(len(degrees))
