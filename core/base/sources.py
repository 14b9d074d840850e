"""The inputs of workflows, as plain data that needs neither GDAL nor QGIS."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Union

from .summary import summary

Label = Union[int, float, str, None]  # noqa: UP007 (the toolbox must load on QGIS's Python 3.9)
StyledClass = tuple[int, str, str]  # code, name, #rrggbb


@dataclass(frozen=True)
class Features:
    """Geometries as WKB, with a class label each where classes matter."""

    geometries: tuple[bytes, ...]
    labels: tuple[Label, ...] = ()
    name: str = "features"
    crs: str = ""  # WKT; empty: the raster's
    operation: str = ""  # a PROJ string from that CRS to the raster's; empty: PROJ's own choice
    names: tuple[Label, ...] = ()  # for each feature, what its numbered class is called
    colours: tuple[str, ...] = ()  # for each feature, #rrggbb or nothing
    ids: tuple[int, ...] = ()  # by which messages name the features; empty: numbered from 1

    __repr__ = summary(
        "name", count=lambda self: len(self.geometries), classes=lambda self: list(dict.fromkeys(self.labels)) or None
    )


@dataclass(frozen=True)
class Source:
    """A raster that GDAL can open, and which of its pixels count."""

    path: str
    bands: tuple[int, ...] = ()  # numbered from 1; empty: all but alpha, bad and nearly empty bands
    nodata: float | None = None  # besides the file's own
    exclude: Features | None = None
    name: str = ""  # for messages; empty: the file's name
    crs: str = ""  # WKT in place of the file's own
    nodata_ranges: tuple[tuple[int, float, float], ...] = ()  # band, lowest, highest
    open_options: tuple[str, ...] = ()  # GDAL's, as KEY=VALUE
    classes: tuple[StyledClass, ...] = ()  # of a class map, as its style shows them
    exclude_buffer: float = 0.0  # metres around `exclude`
    mask: Source | None = None  # a raster of pixels to leave out, on any grid
    mask_values: tuple[float, ...] = ()  # the values that do so; empty: all but 0
    extent: Features | None = None  # only the rectangle of pixels around these is mapped
    mask_bits: tuple[int, ...] = ()  # counted from 0: a pixel is also left out where the mask has any of them

    @property
    def title(self) -> str:
        return self.name or os.path.basename(self.path)
