"""Grouping scenes into observations, and observations into periods."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from ...base.progress import Progress
from ..products.layout import footprint
from .options import CompositeOptions, Period
from .scenes import Scene

_ONE_PASS = timedelta(minutes=10)
_MOST_OVERLAP = 0.5  # of rasters that are tiles


@dataclass(frozen=True)
class Span:
    """One period of a composite."""

    label: str  # as it follows the bands' names; empty if all dates are one period
    middle: float  # in days
    observations: range


def number_observations(scenes: Sequence[Scene], progress: Progress) -> list[int]:
    """Number each scene by its observation. The tiles of one pass are one, so their overlap does not count twice."""
    numbers: list[int] = []
    group, twins = [scenes[0]], ""
    for scene in scenes:
        first = group[0]
        is_one_pass = bool(scene.time and first.time and scene.time - first.time <= _ONE_PASS)
        is_joined = bool(numbers) and is_one_pass
        if is_joined and not scene.download and any(_overlap(scene, other) > _MOST_OVERLAP for other in group):
            is_joined = False
            twins = twins or f"“{first.name}” and “{scene.name}”"
        numbers.append(numbers[-1] + (not is_joined) if numbers else 0)
        group = [*group, scene] if is_joined else [scene]
    if twins:
        progress.warn(
            "same_date_and_place",
            f"{twins} show the same place on the same date, and are combined as two observations. If they are "
            "different bands, such as VV and VH, stack each date's files first.",
        )
    return numbers


def _overlap(scene: Scene, other: Scene) -> float:
    """The share of `other` that `scene` covers."""
    grid = other.grids[0]
    shared = footprint(scene.grids[0], grid)
    return shared.height * shared.width / (grid.height * grid.width)


def plan_periods(days: Sequence[date | None], options: CompositeOptions) -> list[Span]:
    """`days` are those of the observations, in order. Months and quarters with no observation are periods too."""
    known = [day for day in days if day]
    if options.period == Period.ALL:
        return [Span("", 0, range(len(days)))]
    if options.period == Period.DATES:
        bounds = [(day.isoformat(), day, day + timedelta(1)) for day in dict.fromkeys(known)]
    else:
        months = 1 if options.period == Period.MONTHS else 3
        ends = options.first_day or known[0], options.last_day or known[-1]
        first, last = ((day.year * 12 + day.month - 1) // months for day in ends)
        starts = [date(n * months // 12, n * months % 12 + 1, 1) for n in range(first, last + 2)]
        labels = [f"{day:%Y-%m}" if months == 1 else f"{day.year}-Q{day.month // 3 + 1}" for day in starts]
        bounds = list(zip(labels, starts, starts[1:], strict=False))
    return [
        Span(
            label,
            (start.toordinal() + end.toordinal()) / 2,
            range(*(sum(day < at for day in known) for at in (start, end))),
        )
        for label, start, end in bounds
    ]
