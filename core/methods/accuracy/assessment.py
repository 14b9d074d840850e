"""Assessing a class map against a reference, file to report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ...base.progress import Progress
from ...base.sources import Features, Label, Source
from ...base.summary import summary
from ...data.engine.engine import ReadTile, map_tiles, plan_tiles
from ...data.engine.sampling import thumbnail
from ...data.files.staging import Staging
from ...data.geo.window import Window
from ...data.labels.census import report_unmapped, take_census
from ...data.labels.classmap import NODATA_INDEX, ClassMap, index_classes, open_class_map
from ...data.labels.labels import CLASS, CONTESTED, FeatureLabels, Labels, open_labels, warn_of_contested
from ...data.labels.legend import Legend
from ...data.labels.provenance import NEAR_TRAINING
from ...data.report.data import write_csv, write_json
from ...data.report.page import Page
from ...data.tiles.tile import Tile
from ...shared.confusion import sections
from ...shared.confusion.chance import effective_pixel_count, warn_of_chance
from ...shared.confusion.matching import check_matching, require_matchable
from ...shared.confusion.matrix import Confusion, confusion_of
from . import area_report
from .areas import AdjustedAccuracy, adjust_for_area
from .lattice import LatticeSample, lattice_keys
from .strata import read_design, warn_of_skipped

_SHARED_WITH_TRAINING, _CELL = 0.05, 256
_SAME_CODES = 0.5  # if the map agrees with the sampled one at more of the points, their codes mean the same
_HEAVY_POINT, _MOST_NAMED = 0.2, 5  # of a class's area


@dataclass(frozen=True)
class Assessment:
    confusion: Confusion
    areas: sections.MappedAreas
    adjusted: AdjustedAccuracy

    __repr__ = summary(
        "confusion",
        classes=lambda self: [entry.name for entry in self.areas.classes],
        hectares=lambda self: self.areas.hectares,
    )


def assess_accuracy(
    source: Source,
    reference: Features | Source,
    progress: Progress,
    report: str | None = None,
    json: str | None = None,
    matrix: str | None = None,
    *,
    strata: Sequence[Label] = (),
    stratum_pixels: Sequence[Label] = (),
    numbers: Sequence[Label] = (),
) -> Assessment:
    """Compare a class map with a reference, and return the confusion matrix and the area-adjusted estimates.

    The estimates follow Olofsson et al. (2014). Areas are in hectares, or in pixels for a map with no CRS. `report`,
    `json` and `matrix` name optional HTML, JSON and CSV files.

    For points from `sample_points`, `strata` is the class that the sampled map had at each, `stratum_pixels` is how
    many pixels that class had, and `numbers` is the order in which they were drawn.
    """
    class_map = open_class_map(source, progress)
    design = None
    if strata and isinstance(reference, Features):
        design = read_design(class_map, reference, strata, stratum_pixels, progress)
    labels = open_labels(reference, class_map.image, progress.part(0, 0.1))
    with Staging([report, json, matrix], class_map.image.files + labels.storage.files) as staging:
        census = take_census(class_map, progress.part(0.1, 0.4), with_areas=True)
        legend, unmapped = class_map.legend(list(census.pixels)), report_unmapped(class_map, census, progress)
        require_matchable(legend, labels, source.title)
        confusion, picked = _compare(class_map, legend, labels, progress.part(0.4, 0.75))
        has_its_codes = design and design.agreement > _SAME_CODES
        check_matching(
            replace(confusion, by_code=()) if has_its_codes else confusion, labels.name, source.title, progress
        )
        if not design:  # a random sample is unbiased even where it falls on training areas
            _warn_of_training_areas(class_map, labels, confusion.total, progress.part(0.75, 0.8))
        effective_size = len(labels.shapes.geometries) if isinstance(labels, FeatureLabels) else confusion.total
        if not design:  # random points are independent draws, however patchy the map
            effective_size = min(effective_size, effective_pixel_count(*picked.planes(), confusion.kappa))
        warn_of_chance(confusion, min(effective_size, confusion.total), "The overall accuracy", progress)
        areas = sections.MappedAreas.of(class_map.rejected, legend, census)
        # Strata: the map's classes, reference classes that it lacks, then its rejected pixels.
        mapped = np.zeros(len(confusion.legend) + 1)
        shares = design.sampled_shares(census, progress) if design else {}
        sampled = areas.amounts * [shares.get(entry.code, 1) for entry in areas.classes]
        mapped[: len(legend)], mapped[-1] = sampled[: len(legend)], sampled[len(legend) :].sum()
        if design and isinstance(labels, FeatureLabels):
            warn_of_skipped(design, numbers, progress)
            adjusted = design.adjust(legend, class_map.rejected, labels, confusion.legend, mapped)
        else:
            adjusted = adjust_for_area(np.vstack([confusion.counts, confusion.rejected]), mapped)
        if adjusted.unsampled_area:
            progress.warn(
                "unsampled_classes",
                f"Map classes covering {adjusted.unsampled_area:,.4g} {areas.unit} have no reference pixel, so the "
                "area-adjusted estimates leave them out. Add reference points in every class.",
            )
        if design or (isinstance(labels, FeatureLabels) and confusion.total <= len(labels.shapes.geometries)):
            _warn_of_heavy_points(confusion.legend, adjusted, areas.unit, progress)
        lead = f"Area-adjusted overall accuracy {float(adjusted.overall.value):.1%}. Unweighted sample accuracy"
        counted = f"{confusion.overall_accuracy:.1%}{sections.describe_kappa(confusion)}."
        progress.info(f"{lead if design else 'Overall accuracy'} {counted}")
        if design:
            progress.info(
                area_report.describe_estimates(confusion.legend, adjusted, areas.symbol, len(confusion.legend))
            )
        if report:
            subtitle = f"“{source.title}” against the reference “{labels.name}”"
            page = Page("Accuracy assessment", subtitle, class_map.image)
            if design:
                page.conclude(area_report.describe_estimates(confusion.legend, adjusted, areas.symbol))
                area_report.add_sample_headline(page, confusion, adjusted, areas)
                area_report.add_adjusted(page, confusion.legend, adjusted, mapped, areas.unit, is_random=True)
            else:
                page.conclude(f"{sections.conclude_accuracy(confusion)} {sections.describe_areas(areas)}")
                sections.add_headline(page, confusion, unmapped=unmapped)
            picture = thumbnail(class_map.image, progress.part(0.8, 1), sections.MAP_SIDE)
            sections.add_map(page, class_map.image.grid, picture, areas)
            page.heading("The points as counted, not weighted by area" if design else "Accuracy")
            sections.add_confusion(page, confusion)
            if not design:
                area_report.add_adjusted(page, confusion.legend, adjusted, mapped, areas.unit, is_random=False)
            page.write(staging.path(report), progress)
        if json:
            figures = {"map": source.title, "reference": labels.name, **sections.confusion_json(confusion)}
            figures |= {"areas": areas.to_json(), "unmapped_share": unmapped}
            figures["area_adjusted"] = area_report.adjusted_json(confusion.legend, adjusted, areas.unit)
            write_json(staging.path(json), "assessaccuracy", figures, progress)
        if matrix:
            write_csv(staging.path(matrix), sections.confusion_csv(confusion))
    return Assessment(confusion, areas, adjusted)


def _warn_of_heavy_points(legend: Legend, adjusted: AdjustedAccuracy, unit: str, progress: Progress) -> None:
    areas = zip(legend.names, adjusted.areas.value, strict=True)
    if rare := [f"“{name}”" for name, area in areas if adjusted.heaviest_point > _HEAVY_POINT * area][:_MOST_NAMED]:
        progress.warn(
            "heavy_sample_points",
            f"One point stands for up to {adjusted.heaviest_point:,.3g} {unit}, so a single label could change the "
            f"area of {', '.join(rare)} by over {_HEAVY_POINT:.0%}. Quote the interval with the area. More points in "
            "the large classes would narrow it.",
        )


def _warn_of_training_areas(class_map: ClassMap, labels: Labels, reference_pixels: int, progress: Progress) -> None:
    if (trained := class_map.trained_at) is None:
        return
    positions, reach, hits, near = trained.positions_on(labels.grid), trained.reach, 0, 0
    cells = np.unique(np.concatenate([(positions + step) // _CELL for step in _steps(reach)]), axis=0)
    windows = [
        Window(row, column, _CELL, _CELL).clipped(labels.grid.window) for row, column in (cells * _CELL).tolist()
    ]
    windows = labels.narrow([window for window in windows if window.height > 0 and window.width > 0])
    for window, tile in map_tiles(ReadTile(), [labels], progress, windows):
        padded = window.grown(reach)
        at, marked = positions - (padded.row, padded.column), np.zeros(padded.shape, bool)
        marked[tuple(at[((at >= 0) & (at < padded.shape)).all(axis=1)].T)] = True
        hits += int(tile.valid[marked[window.within(padded)]].sum())
        near += int(tile.valid[ndimage.maximum_filter(marked, 2 * reach + 1)[window.within(padded)]].sum())
    each_stands_for = trained.total / len(trained.points)
    share = min(hits * each_stands_for / reference_pixels, 1)
    # The training positions are only a sample, so this share of the nearby pixels is expected to have one within reach.
    seen = -np.expm1(-2 * max(reach, 1) ** 2 / max(each_stands_for, 1))
    near_share = min(near / seen / reference_pixels, 1)
    remedy = "Assess it on data that took no part in training"
    if share > _SHARED_WITH_TRAINING and hits >= min(3, len(trained.points)):
        progress.warn(
            "reference_overlaps_training",
            f"About {share:.0%} of the pixels of “{labels.name}” lie in the areas that trained "
            f"“{class_map.image.name}”, so the accuracy is too high. {remedy}.",
        )
    elif near_share > NEAR_TRAINING and near >= 3:
        progress.warn(
            "reference_near_training",
            f"About {near_share:.0%} of the pixels of “{labels.name}” lie within {reach} pixels of the areas that "
            f"trained “{class_map.image.name}”, which is as far as its method reaches, so these figures are no "
            f"independent test. {remedy} and lie further from those areas.",
        )


def _steps(reach: int) -> list[tuple[int, int]]:
    """Moves that take a pixel into every cell within its reach."""
    along = [*range(-reach, reach, _CELL), reach]
    return [(down, across) for down in along for across in along]


def _compare(
    class_map: ClassMap, legend: Legend, labels: Labels, progress: Progress
) -> tuple[Confusion, LatticeSample]:
    picked = LatticeSample(labels.grid.window)
    operation, layers = _CountPairs(class_map.image.name, len(labels.legend), picked.side), [class_map.image, labels]
    row_of = {code: row for row, code in enumerate([*legend.codes, class_map.rejected])}
    counts, contested, on_nodata = np.zeros((len(legend) + 1, len(labels.legend)), np.int64), 0, 0
    windows = labels.narrow(plan_tiles(operation, layers))
    for window, (codes, pairs, overlapping, keys) in map_tiles(operation, layers, progress, windows):
        rows = [row_of[code] for code in codes.tolist()]
        counts[rows] += pairs[: len(codes)]
        picked.add(window, keys, rows)
        contested, on_nodata = contested + overlapping, on_nodata + int(pairs[NODATA_INDEX].sum())
    warn_of_contested(contested, labels, progress)
    if on_nodata:
        progress.warn(
            "reference_on_nodata",
            f"{on_nodata:,} reference pixels lie on nodata in the map and were left out. The accuracy holds only for "
            "the mapped part.",
        )
    confusion = confusion_of(legend, labels.legend, counts[:-1], counts[-1])
    return replace(confusion, unmapped_share=on_nodata / max(on_nodata + confusion.total, 1)), picked


@dataclass(frozen=True)
class _CountPairs:
    name: str
    classes: int
    cell_side: int
    halo = 0
    bytes_per_pixel = 48

    def __call__(self, tile: Tile, labels: Tile) -> tuple[np.ndarray, np.ndarray, int, np.ndarray]:
        codes, indices = index_classes(tile, self.name)
        pairs = indices[labels.valid].astype(np.intp) * self.classes + labels.values[CLASS][labels.valid]
        counts = np.bincount(pairs, minlength=(NODATA_INDEX + 1) * self.classes).reshape(-1, self.classes)
        keys = lattice_keys(tile.window, self.cell_side, indices, labels.values[CLASS], labels.valid & tile.valid)
        return codes, counts, int(labels.values[CONTESTED].sum()), keys
