"""Detecting that an input changed while it was being read, which would mix two images in one result."""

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

Stamps = tuple[tuple[str, str], ...]  # pairs of a file and a fingerprint of its version
# QGIS writes to these merely by showing a layer, and they hold no pixels of the full image.
_VOLATILE_SUFFIXES = (".aux.xml", ".qml", ".ovr", "-wal", "-shm")
# What GDAL adds to a VRT that QGIS has shown.
_VRT_NOTES = re.compile(
    r"<(?:SourceProperties|Metadata)\b[^>]*/>|<(Metadata|Histograms|OverviewList)\b.*?</\1>", re.DOTALL
)


def stamp(files: Iterable[str]) -> Stamps:
    kept = (
        file for file in dict.fromkeys(files) if os.path.isfile(file) and not file.lower().endswith(_VOLATILE_SUFFIXES)
    )
    return tuple((file, fingerprint) for file in kept for fingerprint in _fingerprints(file))


def require_unchanged(stamps: Stamps) -> None:
    for file, _ in set(stamps) - set(stamp(file for file, _ in stamps)):
        raise NoisewiseError(
            f"“{os.path.basename(file)}” changed while it was being read, so the result would mix two versions of it. "
            "Wait until it is written, and run again."
        )


def _fingerprints(file: str) -> list[str]:
    """Fingerprint a file. QGIS rewrites VRTs and databases that it shows, so their content counts, not their time."""
    if file.lower().endswith(DATABASE_SUFFIXES):
        return raster_versions(file)
    status = os.stat(file)
    written = f"{status.st_size} {status.st_mtime_ns}"
    return [_virtual_checksum(file, written) if file.lower().endswith(".vrt") else written]


@lru_cache(maxsize=256)
def _virtual_checksum(file: str, written: str) -> str:
    """Checksum the XML as GDAL would write it, so that a rewrite by GDAL changes nothing."""
    dataset = try_open(file, gdal.OF_RASTER)
    xml = dataset.GetMetadata("xml:VRT") if dataset else None
    return str(zlib.crc32("".join(_VRT_NOTES.sub("", xml[0]).split()).encode("utf-8", "replace"))) if xml else written
