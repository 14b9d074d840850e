"""Recovering the strata and weights of a labelled sample from its fields, and checking that it is still random."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress, Severity
from ...base.sources import Features, Label
from ...data.engine.engine import map_tiles, plan_tiles
from ...data.labels.census import Census
from ...data.labels.classmap import ClassMap
from ...data.labels.labels import FeatureLabels, open_labels
from ...data.labels.legend import Legend, label_key
from ...data.tiles.tile import Tile
from .areas import AdjustedAccuracy, adjust_by_strata, adjust_for_area
from .sample_options import MAP_FIELD, REFERENCE_FIELD, SIZE_FIELD

_SLACK = 0.01  # of a stratum
_MOST_SKIPPED = 0.05
_OFF_CENTRE = 0.1  # pixels; formats round coordinates

# A stratum is a class code of the sampled map and its pixel count, or 0 if that was not recorded. The count tells apart
# merged samples of different parts of a map.
Stratum = tuple[int | str, int]


@dataclass(frozen=True)
class SamplingDesign:
    """A stratified sample, laid over the map to assess. The dictionaries are keyed by position in the layer."""

    sample: Features
    strata: dict[int, Stratum]  # of each point that was drawn
    mapped: dict[int, int]  # the assessed map's code at each of those that lie on it
    is_on_grid: bool  # whether its pixels are those of the sampled map

    @cached_property
    def agreement(self) -> float:
        """The share of the points at which the two maps have the same code."""
        return float(np.mean([label_key(code) == self.strata[point][0] for point, code in self.mapped.items()]))

    def adjust(
        self, legend: Legend, rejected: int | None, labels: FeatureLabels, joint: Legend, mapped_areas: np.ndarray
    ) -> AdjustedAccuracy:
        """Estimate accuracies and areas. `mapped_areas` has the classes of `joint`, and then the rejected pixels."""
        drawn, on_map = Counter(self.strata.values()), Counter(self.strata[point] for point in self.mapped)
        index_of = {stratum: index for index, stratum in enumerate(on_map)}
        row_of = {code: row for row, code in enumerate(legend.codes)} | {rejected: len(joint)}
        columns = [joint.find(entry) for entry in labels.legend.classes]
        counts, rows = np.zeros((len(on_map), len(joint) + 1, len(joint)), np.int32), np.zeros(len(on_map), int)
        for point, code in self.mapped.items():
            rows[index_of[self.strata[point]]] = row_of[code]
        # Two draws that were merged may hold the same point.
        labelled = zip(labels.positions.tolist(), labels.classes.tolist(), strict=True)
        distinct = {self.sample.geometries[point]: (point, own) for point, own in labelled if point in self.mapped}
        for point, own in distinct.values():
            if (column := columns[own]) is not None:
                counts[index_of[self.strata[point]], row_of[self.mapped[point]], column] += 1
        pixels = np.array([max(stratum[1], 1) * count / drawn[stratum] for stratum, count in on_map.items()])
        if self.agreement < 1:
            return adjust_by_strata(counts, mapped_areas.sum() * pixels / pixels.sum(), mapped_areas.sum())
        if len(set(rows)) == len(rows):
            return adjust_for_area(counts.sum(axis=0), mapped_areas)
        areas = mapped_areas[rows] * pixels / np.bincount(rows, pixels)[rows]
        return adjust_by_strata(counts, areas, mapped_areas.sum(), rows)

    def sampled_shares(self, census: Census, progress: Progress) -> dict[int, float]:
        """Return the share of each code's pixels that was in the sampling frame, for codes not wholly in it."""
        drawn, on_map = Counter(self.strata.values()), Counter(map(self.strata.get, self.mapped))
        if not all(size for _, size in drawn):
            return {}
        # If the assessment excludes part of the sampled map, the share of points that remain estimates the share of
        # area.
        reached: dict[int | str | None, np.ndarray] = {}  # the fewest, likeliest and most pixels
        for (code, size), count in drawn.items():
            kept = on_map[code, size] / count
            margin = 3 * np.sqrt(kept * (1 - kept) / count) * np.array([-1, 0, 1])
            reached[code] = reached.get(code, 0) + size * np.clip(kept + margin, 0, 1)
        (fewest, likeliest, most), total = np.sum(list(reached.values()), axis=0), sum(census.pixels.values())
        is_short, is_other = most < (1 - _SLACK) * total, self.agreement < 1
        if not self.is_on_grid:
            progress.warn(
                "sample_on_other_grid",
                f"“{self.sample.name}” was drawn on other pixels than this map's. The estimates hold if it was drawn "
                "from all of this map's ground, which could not be checked.",
            )
            return {}
        if (is_short and is_other) or (fewest > (1 + _SLACK) * total and len(drawn) > len(reached)):
            progress.warn(
                "sample_area_differs",
                f"The points of “{self.sample.name}” stand for {likeliest / total:.0%} of this map, so the estimates "
                "may be biased. Leave out the same pixels as when it was drawn, or use one sample of the whole map.",
                Severity.CRITICAL,
            )
        shares = {
            code: own[1] / pixels
            for code, pixels in census.pixels.items()
            if not is_other and (own := reached.get(label_key(code))) is not None and own[2] < (1 - _SLACK) * pixels
        }
        if shares:
            covered = sum(pixels * shares.get(code, 1) for code, pixels in census.pixels.items())
            progress.warn(
                "sample_covers_part",
                f"“{self.sample.name}” was drawn from only {covered / total:.0%} of this map, so the accuracy and the "
                "estimated areas are those of that part alone. Leave out the same pixels as when it was drawn, or "
                "sample the whole map.",
                Severity.CRITICAL,
            )
        return shares


def read_design(
    class_map: ClassMap, sample: Features, codes: Sequence[Label], sizes: Sequence[Label], progress: Progress
) -> SamplingDesign | None:
    """Build the design from each point's stratum code and size. Return None if they give no usable weights."""
    if all(label_key(label) is None for label in sample.labels):
        raise NoisewiseError(
            f"No point of “{sample.name}” is labelled yet. Choose each one's class in the field “{REFERENCE_FIELD}”, "
            "and save the layer."
        )
    keys = zip(map(label_key, codes), map(_count, sizes or [None] * len(codes)), strict=True)
    strata = {point: (code, size) for point, (code, size) in enumerate(keys) if code is not None}
    places = cast(
        FeatureLabels,
        open_labels(replace(sample, labels=(1,) * len(codes)), class_map.image, progress.part(0, 0).quiet()),
    )
    operation, layers, found = _CodesAtPoints(), (class_map.image, places), {}
    if (places.shapes.bounds[:, :2] == places.shapes.bounds[:, 2:]).all():
        for _, part in map_tiles(operation, layers, progress.part(0, 0), places.narrow(plan_tiles(operation, layers))):
            found.update(part)
    pixels, within = np.divmod(places.shapes.bounds[:, [1, 0]], 1)
    at = zip(places.positions.tolist(), map(tuple, pixels.astype(int).tolist()), strict=True)
    mapped = {point: found[pixel] for point, pixel in at if point in strata and pixel in found}
    design = SamplingDesign(sample, strata, mapped, bool(np.median(np.abs(within - 0.5)) < _OFF_CENTRE))
    has_labels = any(label_key(sample.labels[point]) is not None for point in mapped)
    if not has_labels or (design.agreement < 1 and not all(size for _, size in strata.values())):
        progress.warn(
            "not_a_random_sample",
            f"“{sample.name}” is not a sample of “{class_map.image.name}” as it was drawn, so the area-adjusted "
            f"estimates are biased. Keep its shapes as points, with the fields “{MAP_FIELD}” and “{SIZE_FIELD}”.",
        )
        return None
    if added := len(codes) - len(strata):
        progress.warn(
            "points_added_to_sample",
            f"{added:,} points of “{sample.name}” have no “{MAP_FIELD}”, so they were not drawn at random. They are in "
            "the confusion matrix, but were left out of the area-adjusted estimates.",
        )
    if design.agreement < 1:
        progress.info(
            f"“{sample.name}” was drawn from another map, which differs at {1 - design.agreement:.1%} of its points. "
            "Each point is weighted by the stratum that it was drawn from."
        )
    return design


def warn_of_skipped(design: SamplingDesign, numbers: Sequence[Label], progress: Progress) -> None:
    """Warn of gaps in the labelled points. They are numbered at random, so only stopping early is unbiased."""
    numbered = {point: _count(number) for point, number in enumerate(numbers) if point in design.strata}
    labelled = {numbered.get(point, 0) for point in design.mapped if label_key(design.sample.labels[point]) is not None}
    last = max(labelled)
    needless = {number for point, number in numbered.items() if point not in design.mapped and number <= last}
    if (skipped := last - len((labelled | needless) - {0})) > _MOST_SKIPPED * last:
        progress.warn(
            "sample_partly_labelled",
            f"{skipped:,} of the first {last:,} points of “{design.sample.name}” are unlabelled, deleted or filtered "
            "out. If they lie in one part of the map, or were the hard ones, the estimates are biased and their "
            "intervals do not hold. Label the points in the order of their numbers.",
            Severity.CRITICAL,
        )


def _count(value: Label) -> int:
    """Parse a count, or return 0. `label_key` is not used, because a count may exceed its largest number."""
    try:
        return max(int(float(value or 0)), 0)
    except (ValueError, OverflowError):
        return 0


class _CodesAtPoints:
    halo = 0
    bytes_per_pixel = 1

    def __call__(self, tile: Tile, places: Tile) -> dict[tuple[int, ...], int]:
        both = tile.valid & places.valid
        pixels = np.argwhere(both) + np.array([tile.window.row, tile.window.column])
        return dict(zip(map(tuple, pixels.tolist()), tile.values[0][both].astype(np.int64).tolist(), strict=True))
