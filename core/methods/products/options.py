"""What to take from a product."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import IntEnum

from ...base.checks import require_range
from ...base.errors import NoisewiseError
from ...base.sources import Source
from ...data.geo.crs import parse_crs
from ...shared.spectral.indices import require_indices

MAX_CLOUD_BUFFER = 5000


class DemHeights(IntEnum):
    AUTOMATIC = 0  # as the file's CRS says, or else above the geoid
    ELLIPSOID = 1


class Backscatter(IntEnum):
    SIGMA = 0
    GAMMA = 1  # terrain-flattened


@dataclass(frozen=True)
class StackOptions:
    band_names: tuple[str, ...] = ()  # of a product; empty: its usual set
    clouds: bool = True  # leave out cloud and shadow
    resolution: float = 0.0  # metres; 0: the finest of the bands
    cloud_buffer: float = 0.0  # metres around cloud and shadow that are left out too
    indices: tuple[str, ...] = ()  # such as NDVI, added as bands
    crs: str = ""  # of the output, such as EPSG:32633; empty: the product's own grid, or with a DEM its UTM zone
    # These are for Sentinel-1.
    dem: Source | str | None = None
    dem_heights: DemHeights = DemHeights.AUTOMATIC
    backscatter: Backscatter = Backscatter.SIGMA
    remove_noise: bool = False
    decibels: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.resolution < math.inf:
            raise NoisewiseError("RESOLUTION must be a pixel size in metres, or 0 for the finest.")
        require_range("CLOUD_BUFFER", self.cloud_buffer, 0, MAX_CLOUD_BUFFER)
        require_indices(self.indices)
        parse_crs(self.crs)
        if self.backscatter == Backscatter.GAMMA and not self.dem:
            raise NoisewiseError("BACKSCATTER is γ⁰, which needs the terrain. Give a DEM, or choose σ⁰.")

    def require_dem_for(self, geometry: object) -> None:
        if geometry and not self.dem:
            raise NoisewiseError("OUTPUT_GEOMETRY needs the terrain. Give a DEM, or skip that output.")
