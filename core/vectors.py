"""Vector results as plain data, for the caller to put in any layer or file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class VectorTable:
    geometry_type: str  # "Point", "LineString", "Polygon", or one of those after "Multi"
    crs: str  # WKT; empty if the raster has none
    fields: Sequence[tuple[str, type]]  # int, float or str; names of at most 10 letters fit a shapefile
    geometries: Sequence[bytes]  # WKB
    rows: Sequence[Sequence[Any]]  # None or NaN for NULL
