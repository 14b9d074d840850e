"""When an image was acquired, from its metadata or from a name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from datetime import datetime

from osgeo import gdal

DATES_ITEM = "NOISEWISE_DATES"
# The items in which GDAL's drivers, STAC exports and Earth Engine give the time.
_TIME_ITEMS = (
    *("ACQUISITIONDATETIME", "PRODUCT_START_TIME", "ACQUISITION_START_TIME", "SENSING_TIME"),
    *("DATE_ACQUIRED", "ACQUISITION_DATE", "DATETIME"),
)
_CLOCK = r"(?:[T _-]?([01]\d|2[0-3])[:-]?([0-5]\d)[:-]?([0-5]\d))?"
_CALENDAR = re.compile(rf"(?<!\d)((?:19[7-9]|20\d)\d)([-_./]?)([01]\d)\2([0-3]\d){_CLOCK}(?!\d)", re.IGNORECASE)
_DAY_OF_YEAR = re.compile(r"(?:\.A|\.|doy)(20\d\d[0-3]\d\d)(?:\.|T\d{6}|_)")  # of MODIS and HLS
# What follows a band's own name in a series, as in “B04 2023-08”.
SERIES_SUFFIX = re.compile(r"[ _](\d{4}-(?:\d\d(?:-\d\d(?: \d\d:\d\d)?)?|Q[1-4])|\(\d+\))$")


def time_in(text: str) -> datetime | None:
    """The first date in a text such as a file's name, with its time of day if that follows."""
    for match in _CALENDAR.finditer(text):
        year, _, *rest = match.groups()
        with suppress(ValueError):
            return datetime(int(year), *(int(part) for part in rest if part))  # type: ignore[arg-type]
    with suppress(ValueError):
        return datetime.strptime(day[1], "%Y%j") if (day := _DAY_OF_YEAR.search(text)) else None
    return None


def time_of_series_band(name: str) -> datetime | None:
    """The date that ends a band's name. A month or a quarter stands for its middle."""
    if period := re.search(r"[ _](\d{4})-(?:Q([1-4])|(0[1-9]|1[0-2]))$", name):
        return datetime(int(period[1]), int(period[3] or 3 * int(period[2]) - 1), 15)
    return time_in(suffix[0]) if (suffix := SERIES_SUFFIX.search(name)) else None


def acquisition_time(dataset: gdal.Dataset) -> datetime | None:
    """The one time that the metadata gives. None for a stack of several dates."""
    items = _items(dataset)
    own = items.get(DATES_ITEM, "")
    texts = [own] if own else [items.get(name, "") for name in _TIME_ITEMS]
    return None if "," in own else next(filter(None, map(time_in, texts)), None)


def dates_of(dataset: gdal.Dataset) -> tuple[str, ...]:
    """The acquisition dates as YYYY-MM-DD, in order: from the metadata, or else from the bands' names."""
    if own := _items(dataset).get(DATES_ITEM):
        return as_dates(map(time_in, own.split(",")))
    names = (dataset.GetRasterBand(number).GetDescription() for number in range(1, dataset.RasterCount + 1))
    return as_dates([acquisition_time(dataset)]) or as_dates(map(time_in, names))


def as_dates(times: Iterable[datetime | None]) -> tuple[str, ...]:
    return tuple(sorted({time.date().isoformat() for time in times if time}))


def describe_dates(dates: tuple[str, ...]) -> str:
    return ", ".join(dates) if len(dates) <= 4 else f"{len(dates)} dates from {dates[0]} to {dates[-1]}"


def _items(dataset: gdal.Dataset) -> Mapping[str, str]:
    found = {**(dataset.GetMetadata() or {}), **(dataset.GetMetadata("IMAGERY") or {})}
    return {name.upper().removeprefix("NC_GLOBAL#").removeprefix("GDAL_"): text for name, text in found.items()}
