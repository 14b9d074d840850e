"""Checks that a reference's classes can be matched with a map's."""

from __future__ import annotations

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.labels.labels import FeatureLabels, Labels
from ...data.labels.legend import Legend
from .matrix import Confusion


def check_matching(confusion: Confusion, reference_name: str, map_name: str, progress: Progress) -> None:
    """Refuse a reference that shares no class with the map, and warn of any class that the map lacks."""
    if not confusion.total:
        raise NoisewiseError(
            f"No label of “{reference_name}” lies on a valid pixel of “{map_name}”. Check their extents and nodata."
        )
    known = len(confusion.legend) - len(confusion.unmapped)
    unmapped = ", ".join(f"“{name}”" for name in confusion.unmapped[:12])
    if not confusion.reference_totals[:known].any():
        raise NoisewiseError(
            f"No class of “{reference_name}” ({unmapped}) matches a class of “{map_name}” "
            f"({', '.join(confusion.legend.names[:known][:12])}). "
            "Choose a class field that holds the map's names or codes."
        )
    if confusion.by_code:
        progress.warn(
            "matched_by_code",
            f"Only one of “{map_name}” and “{reference_name}” names its classes, so they were matched by code: "
            f"{', '.join(confusion.by_code)}. Text labels are numbered alphabetically, so check that both sides mean "
            "the same by each code.",
        )
    if unmapped:
        progress.warn(
            "class_not_in_map",
            f"“{map_name}” has no class {unmapped}, so those reference pixels count as errors. Check that both use "
            "the same names or codes.",
        )


def require_matchable(legend: Legend, labels: Labels, map_name: str) -> None:
    """Refuse text labels against a map without class names, unless their alphabetical numbers are the map's codes."""
    is_text = isinstance(labels, FeatureLabels) and any(entry.is_named for entry in labels.legend.classes)
    if is_text and not any(entry.is_named for entry in legend.classes) and legend.codes != labels.legend.codes:
        raise NoisewiseError(
            f"No class of “{labels.name}” matches “{map_name}”, which has codes but no names. "
            "Choose a class field that holds those codes."
        )
