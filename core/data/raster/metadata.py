"""Keeping Noisewise's band metadata in formats that would lose it."""

from __future__ import annotations

import base64
import textwrap
from contextlib import suppress
from itertools import count, takewhile

from osgeo import gdal

# These lose a band's metadata, or take what is in braces for a list, so ours goes on the dataset in base 64.
MANGLING_DRIVERS = ("GPKG", "netCDF")
_PREFIX, _NAME_ITEM, _UNIT_ITEM = "NOISEWISE_", "NOISEWISE_NAME", "NOISEWISE_UNIT"
_LONGEST_ITEM = 4000  # netCDF cuts longer ones short


def move_to_dataset(dataset: gdal.Dataset) -> None:
    """Put each band's own items, with its name and unit, where those drivers keep them."""
    for band in map(dataset.GetRasterBand, range(1, dataset.RasterCount + 1)):
        own = {name: text for name, text in band.GetMetadata().items() if name.startswith(_PREFIX)}
        for name in own:
            band.SetMetadataItem(name, None)
        for name, text in (own | {_NAME_ITEM: band.GetDescription(), _UNIT_ITEM: band.GetUnitType()}).items():
            coded = base64.b64encode(text.encode()).decode().rstrip("=")
            for index, part in enumerate(textwrap.wrap(coded, _LONGEST_ITEM)):
                dataset.SetMetadataItem(_key(dataset, band, name, index), part)


def own_item(dataset: gdal.Dataset, band: gdal.Band, name: str) -> str | None:
    """Read one of our metadata items, wherever the format keeps it."""
    keys = (_key(dataset, band, name, index) for index in count())
    found = (dataset.GetMetadataItem(key) or dataset.GetMetadataItem(f"NC_GLOBAL#GDAL_{key}") for key in keys)
    if coded := "".join(takewhile(bool, found)):
        with suppress(ValueError):
            return base64.b64decode(coded + "==").decode()
    return band.GetMetadataItem(name)


def name_and_unit(dataset: gdal.Dataset, band: gdal.Band) -> tuple[str, str]:
    name, unit = band.GetDescription(), band.GetUnitType() or ""
    # Another program's copy inherits the items, though it may have reordered the bands.
    if dataset.GetDriver().ShortName not in MANGLING_DRIVERS:
        return name, unit
    return own_item(dataset, band, _NAME_ITEM) or name, own_item(dataset, band, _UNIT_ITEM) or unit


def _key(dataset: gdal.Dataset, band: gdal.Band, name: str, index: int) -> str:
    place = f"_{band.GetBand()}_OF_{dataset.RasterCount}" if dataset.RasterCount > 1 else ""
    return f"{name}{place}_{index:03}"
