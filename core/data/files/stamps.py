"""Noticing that an input changed while it was being read, which would splice two images into one result."""

from __future__ import annotations

import os
import re
import zlib
from collections.abc import Iterable
from functools import lru_cache

from osgeo import gdal

from ...base.errors import NoisewiseError
from .containers import DATABASE_SUFFIXES, raster_versions
from .gdal_calls import try_open

Stamps = tuple[tuple[str, str], ...]  # each file, with each mark of its version
# QGIS writes to these merely by showing a layer, and they hold no pixels of the full image.
_RESTLESS = (".aux.xml", ".qml", ".ovr", "-wal", "-shm")
# What GDAL adds to a VRT that QGIS has shown.
_VRT_NOTES = re.compile(
    r"<(?:SourceProperties|Metadata)\b[^>]*/>|<(Metadata|Histograms|OverviewList)\b.*?</\1>", re.DOTALL
)


def stamp(files: Iterable[str]) -> Stamps:
    kept = (file for file in dict.fromkeys(files) if os.path.isfile(file) and not file.lower().endswith(_RESTLESS))
    return tuple((file, mark) for file in kept for mark in _marks(file))


def require_unchanged(stamps: Stamps) -> None:
    for file, _ in set(stamps) - set(stamp(file for file, _ in stamps)):
        raise NoisewiseError(
            f"“{os.path.basename(file)}” changed while it was being read, so the result would mix two versions of it. "
            "Wait until it is written, and run again."
        )


def _marks(file: str) -> list[str]:
    """QGIS rewrites a VRT or a database that it shows, so those are known by what they hold and not by their time."""
    if file.lower().endswith(DATABASE_SUFFIXES):
        return raster_versions(file)
    status = os.stat(file)
    written = f"{status.st_size} {status.st_mtime_ns}"
    return [_virtual_checksum(file, written) if file.lower().endswith(".vrt") else written]


@lru_cache(maxsize=256)
def _virtual_checksum(file: str, written: str) -> str:
    """Of the XML as GDAL would write it, so that a rewriting changes nothing."""
    dataset = try_open(file, gdal.OF_RASTER)
    xml = dataset.GetMetadata("xml:VRT") if dataset else None
    return str(zlib.crc32("".join(_VRT_NOTES.sub("", xml[0]).split()).encode("utf-8", "replace"))) if xml else written
