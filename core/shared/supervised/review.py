"""Finding mislabelled training areas and confused classes from the cross-validation predictions."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from osgeo import ogr

from ...base.progress import Progress, Severity
from ...base.vectors import VectorTable
from ...data.geo.geometry import rectangle
from ...data.geo.shapes import geometries_to_map
from ...data.labels.labels import FeatureLabels, Labels
from ...data.labels.legend import Legend
from ...data.report.page import Page, percent
from ..confusion.matrix import Confusion
from ..confusion.sections import class_cell
from .validation import HeldOut

# An area looks mislabelled if nearly all of it is predicted as one other class, while the other areas of both classes
# are mostly predicted correctly.
_LOW_AGREEMENT, _DOMINANT, _KNOWN, _FEWEST_OTHERS, _FEWEST_PIXELS = 0.1, 0.8, 0.75, 3, 5
_CONFUSED, _FAILED = 0.25, 0.2  # shares of a class
_MOST_NAMED, _MOST_LISTED = 5, 12


@dataclass(frozen=True)
class ReviewedArea:
    """A training feature, or one class's pixels in a block of a training raster."""

    position: int | None  # in the training layer
    title: str
    own: int  # class index
    pixels: int  # that were tested
    agreement: float  # the share of them predicted as its own class
    rival: int | None  # the most predicted class, if that is not its own
    rival_share: float
    bounds: tuple[int, int, int, int]  # left, top, right and bottom, in pixels


@dataclass(frozen=True)
class Review:
    legend: Legend
    areas: tuple[ReviewedArea, ...]  # the least agreeing first; those that could not be tested are absent
    mislabelled: tuple[ReviewedArea, ...]

    def suggested(self, area: ReviewedArea) -> str:
        return "" if area.rival is None else self.legend.names[area.rival]

    def table(self, labels: Labels) -> VectorTable:
        """Return the areas' bounding boxes as features, for training labels that came as a raster."""
        boxes: list[ogr.Geometry] = [rectangle(*area.bounds) for area in self.areas]
        rows = [(self.legend.names[a.own], a.pixels, a.agreement, self.suggested(a)) for a in self.areas]
        fields = [("class", str), ("pixels", int), ("agreement", float), ("suggested", str)]
        return VectorTable("Polygon", labels.grid.map_crs, fields, geometries_to_map(boxes, labels.grid), rows)

    def to_json(self) -> list[dict[str, Any]]:
        return [
            {"area": area.title, "class": self.legend.names[area.own], "agreement": area.agreement}
            | {"suggested": self.suggested(area), "looks_mislabelled": area in self.mislabelled}
            for area in self._listed
        ]

    def add_to(self, page: Page) -> None:
        if not self.areas:
            return
        page.heading("Review of the training areas")
        if not self._listed:
            page.text("Every area that could be tested was mostly given its own class by models that did not see it.")
            return
        classes = self.legend.classes
        page.table(
            ["Area", "Class", "Agreement", "Taken for", ""],
            [
                [a.title, class_cell(classes[a.own]), percent(a.agreement), self.suggested(a), flag]
                for a in self._listed
                for flag in ["looks mislabelled" * (a in self.mislabelled)]
            ],
            "Agreement is the share of an area that was given its own class by models that did not see it. A low one "
            "means a wrong label, or a part of the class that no other area shows. OUTPUT_REVIEW lists every area.",
        )

    @property
    def _listed(self) -> list[ReviewedArea]:
        others = (area for area in self.areas if area.rival is not None and area not in self.mislabelled)
        return [*self.mislabelled, *others][:_MOST_LISTED]


def review_training(held_out: HeldOut, labels: Labels) -> Review:
    """Compute each training area's agreement with its held-out predictions."""
    samples, tested = held_out.samples, held_out.tested
    count, weights, positions = len(samples.legend), samples.weights()[tested], samples.positions[tested]
    keys, area_of = np.unique((samples.groups * count + samples.classes)[tested], return_inverse=True)
    groups, classes = np.divmod(keys, count)
    # The last column counts rejected pixels.
    given = np.zeros((len(keys), count + 1))
    np.add.at(given, (area_of, np.minimum(held_out.mapped[tested], count)), weights)
    low, high = np.full((len(keys), 2), 2**31), np.zeros((len(keys), 2), int)
    np.minimum.at(low, area_of, positions[:, ::-1])
    np.maximum.at(high, area_of, positions[:, ::-1] + 1)
    pixels, areas = given.sum(axis=1), []
    for group, own, size, shares, bounds in zip(
        groups, classes, pixels, given[:, :-1] / pixels[:, None], np.hstack([low, high]).tolist(), strict=True
    ):
        position, title = None, f"the block at row {bounds[1]}, column {bounds[0]}"
        if isinstance(labels, FeatureLabels):
            position, title = int(labels.positions[group]), f"feature {labels.ids[group]}"
        rival = int(shares.argmax()) if shares.max() > shares[own] else None
        area = position, title, int(own), round(size), float(shares[own]), rival, float(shares.max()), tuple(bounds)
        areas.append(ReviewedArea(*area))
    areas.sort(key=lambda area: (area.agreement, -area.pixels))
    return Review(samples.legend, tuple(areas), _mislabelled(areas, count) if samples.are_features else ())


def _mislabelled(areas: list[ReviewedArea], count: int) -> tuple[ReviewedArea, ...]:
    classes, agreements = np.array([(area.own, area.agreement) for area in areas]).reshape(-1, 2).T
    sizes, sums = (np.bincount(classes.astype(int), weights, count) for weights in (None, agreements))
    return tuple(
        area
        for area in areas
        if area.rival is not None
        and area.agreement <= _LOW_AGREEMENT
        and area.rival_share >= _DOMINANT
        and area.pixels >= min(_FEWEST_PIXELS, np.median([other.pixels for other in areas[:: len(areas) // 99 + 1]]))
        and sizes[area.own] > _FEWEST_OTHERS
        and sums[area.own] - area.agreement >= _KNOWN * (sizes[area.own] - 1)
        and sums[area.rival] >= _KNOWN * sizes[area.rival]
    )


def warn_of_mislabelled(review: Review, name: str, progress: Progress) -> None:
    if not review.mislabelled:
        return
    named = "; ".join(
        f"{area.title} is labelled “{review.legend.names[area.own]}” but looks like “{review.suggested(area)}”"
        for area in review.mislabelled[:_MOST_NAMED]
    )
    more = len(review.mislabelled) - _MOST_NAMED
    progress.warn(
        "mislabelled_areas",
        f"In “{name}”, {named}{f'; and {more:,} more look mislabelled' * (more > 0)}. A wrong label teaches the wrong "
        "class, so check each against the image. If it is right, add more areas like it.",
        Severity.CRITICAL,
    )


def warn_of_confusion(confusion: Confusion, progress: Progress) -> None:
    """Warn of classes with a very low producer's accuracy, and of pairs that are often confused."""
    names, rates = confusion.legend.names, confusion.counts / np.maximum(confusion.reference_totals, 1)
    failed = [k for k in np.flatnonzero(confusion.reference_totals) if rates[k, k] < _FAILED]
    if failed:
        listed = ", ".join(f"“{names[k]}” ({rates[k, k]:.0%} found)" for k in failed[:_MOST_NAMED])
        progress.warn(
            "classes_failed",
            f"These classes failed on held-out training areas: {listed}{' and more' * (len(failed) > _MOST_NAMED)}. "
            "The map misses most of each. Add areas of them, or merge each with the class that it is taken for.",
        )
    pairs = (max((rates[i, j], j, i), (rates[j, i], i, j)) for i, j in combinations(range(len(names)), 2))
    if confused := sorted((pair for pair in pairs if pair[0] >= _CONFUSED), reverse=True):
        listed = "; ".join(f"{rate:.0%} of “{names[a]}” was taken for “{names[b]}”" for rate, a, b in confused[:3])
        progress.warn(
            "classes_confused",
            f"Some classes are confused on held-out training areas: {listed}. Expect the same in the map. Add areas "
            "of both, add bands or dates, or merge them.",
            Severity.MINOR,
        )


def warn_of_absent_classes(legend: Legend, pixels: Counter[int], progress: Progress) -> None:
    """Warn of classes that the map lacks. `pixels` counts the map's pixels by class code."""
    if absent := ", ".join(f"“{entry.name}”" for entry in legend.classes if not pixels[entry.code]):
        progress.warn(
            "classes_vanished",
            f"These classes vanished: no pixel of the map is {absent}. Add training areas of them, lower CONTEXT or "
            "REJECT, or set PRIORS to equal.",
        )
