"""Options and outputs of a composite."""

from __future__ import annotations

import calendar
import re
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from enum import IntEnum

from ...base.errors import NoisewiseError
from ..products.options import StackOptions

MAX_SCENES = 400


class Method(IntEnum):
    MEDIAN = 0
    MEDOID = 1
    GREENEST = 2
    NEWEST = 3
    MEAN = 4


class Period(IntEnum):
    ALL = 0
    MONTHS = 1
    QUARTERS = 2
    DATES = 3


@dataclass(frozen=True)
class CompositeOptions:
    method: Method = Method.MEDIAN
    period: Period = Period.ALL
    fill_gaps: bool = True  # in a series, by interpolating in time
    start: str = ""  # the first day, month or year to use, such as 2023-06-01; empty: no limit
    end: str = ""  # the last one
    stack: StackOptions = field(default_factory=StackOptions)

    def __post_init__(self) -> None:
        if (self.first_day or date.min) > (self.last_day or date.max):
            raise NoisewiseError(f"START is {self.start}, which is after END, {self.end}. Change one of them.")

    @property
    def first_day(self) -> date | None:
        return _day("START", self.start, is_last=False)

    @property
    def last_day(self) -> date | None:
        return _day("END", self.end, is_last=True)

    @property
    def needs_dates(self) -> bool:
        return bool(self.period or self.start or self.end or self.method == Method.NEWEST)


@dataclass(frozen=True)
class CompositePaths:
    image: str
    count: str | None = None  # of the clear observations
    report: str | None = None
    json: str | None = None
    geometry: str | None = None  # of Sentinel-1 with a DEM


def _day(name: str, text: str, is_last: bool) -> date | None:
    if not (text := str(text).strip()):
        return None
    if match := re.fullmatch(r"(\d{4})(?:[-/.]?(\d\d)(?:[-/.]?(\d\d))?)?", text):
        with suppress(ValueError):
            year, month = int(match[1]), int(match[2] or (12 if is_last else 1))
            return date(year, month, int(match[3] or (calendar.monthrange(year, month)[1] if is_last else 1)))
    raise NoisewiseError(
        f"{name} cannot be “{text}”. Give a day, a month or a year, as in 2023-06-30, 2023-06 or 2023."
    )
