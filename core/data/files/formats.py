"""Which GDAL driver writes a raster output."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

from osgeo import gdal

from ...base.errors import NoisewiseError

# These hold every kind of output: classes, floats with nodata, several bands.
_OFFERED = (("GTiff", "tif"), ("GTiff", "tiff"), ("HFA", "img"), ("netCDF", "nc"))
# These would change the values, or point at pixels that are not kept.
_INEXACT = ("JPEG", "WEBP", "MBTiles", "VRT", "PDF")

_chosen: ContextVar[Mapping[str, str] | None] = ContextVar("noisewise_drivers", default=None)


def offered_raster_formats() -> list[tuple[str, str]]:
    """List the drivers and extensions that dialogs offer."""
    return [(driver, extension) for driver, extension in _OFFERED if gdal.GetDriverByName(driver)]


@contextmanager
def use_drivers(drivers: Mapping[str, str]) -> Iterator[None]:
    """Write these paths with these drivers inside the block, whatever their extensions."""
    token = _chosen.set(drivers)
    try:
        yield
    finally:
        _chosen.reset(token)


def driver_for(path: str, chosen: str = "") -> str:
    """The driver that was chosen, or else the extension's. Refuses one that cannot write exact pixels."""
    name, extension = os.path.basename(path), os.path.splitext(path)[1].lower().lstrip(".")
    chosen = chosen or (_chosen.get() or {}).get(path, "") or ("GTiff" if extension in ("tif", "tiff", "") else "")
    drivers = [gdal.GetDriverByName(chosen)] if chosen else map(gdal.GetDriver, range(gdal.GetDriverCount()))
    for driver in filter(None, drivers):
        about = driver.GetMetadata() or {}
        writes = gdal.DCAP_RASTER in about and (gdal.DCAP_CREATE in about or gdal.DCAP_CREATECOPY in about)
        if writes and (chosen or extension in about.get(gdal.DMD_EXTENSIONS, "").split()):
            if driver.ShortName not in _INEXACT:
                return driver.ShortName
            break
    raise NoisewiseError(f"Cannot write “{name}”: {chosen or f'.{extension}'} cannot hold exact pixels. Use .tif.")
