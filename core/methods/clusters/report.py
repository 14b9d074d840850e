"""The report on clusters: their map, their spectra and a few image chips of each."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import ndimage

from ...base.progress import Progress
from ...data.files.staging import Staging
from ...data.labels.legend import Legend
from ...data.raster.image import Image
from ...data.report.data import write_json
from ...data.report.drawing import FAST_PNG, INK, as_png, blank_sheet
from ...data.report.page import Page
from ...data.report.plots import new_figure, stretched
from ...shared.confusion import sections
from ...shared.supervised.map_statistics import MapStatistics
from ...shared.supervised.samples import Samples
from .areas import AREAS_OF_A_CLUSTER, Area
from .options import ClusterPaths

_SIDE, _ZOOM, _GAP, _LABEL = 48, 3, 8, 130  # a chip's side in the image's pixels, and the rest in the picture's
_ROWS, _MOST_NAMED_BANDS = 4, 16  # the clusters in one picture


def write_reports(
    paths: ClusterPaths,
    staging: Staging,
    image: Image,
    samples: Samples,
    statistics: MapStatistics,
    areas: Sequence[Area],
    progress: Progress,
) -> None:
    legend, bands = samples.legend, samples.values[:, : len(image.bands)]
    quartiles = np.array(
        [np.quantile(bands[samples.classes == k], (0.25, 0.5, 0.75), axis=0) for k in range(len(legend))]
    )
    mapped = sections.MappedAreas.of(None, legend, statistics.tally.census())
    if paths.json:
        figures = {"image": image.name, "bands": [band.number for band in image.bands], "areas": mapped.to_json()}
        write_json(staging.path(paths.json), "clusterimage", {**figures, "medians": quartiles[:, 1]}, progress)
    if not paths.report:
        return
    page = Page("Clusters", f"Of “{image.name}”", image)
    page.conclude(f"The image falls into {len(legend)} clusters. {sections.describe_areas(mapped)}")
    page.headline(
        [("Clusters", str(len(legend))), ("Mapped", mapped.with_unit(mapped.amounts.sum()))],
        "A cluster is ground that looks alike. One cover may be several clusters, and one cluster several covers.",
    )
    pictures = [(each.values, each.valid) for each in (statistics.classes, statistics.image)]
    sections.add_map(page, statistics.grid, pictures[0], mapped, pictures[1], statistics.bands)
    _add_spectra(page, image, legend, quartiles)
    _add_chips(page, legend, areas, statistics.summariser.shown)
    page.write(staging.path(paths.report), progress)


def _add_spectra(page: Page, image: Image, legend: Legend, quartiles: np.ndarray) -> None:
    figure, (axis,) = new_figure()
    numbers = np.arange(1, len(image.bands) + 1)
    is_few = len(numbers) <= _MOST_NAMED_BANDS
    for entry, (lower, median, upper) in zip(legend.classes, quartiles, strict=True):
        axis.fill_between(numbers, lower, upper, color=entry.colour, alpha=0.15, linewidth=0)
        axis.plot(numbers, median, color=entry.colour, marker="o" * is_few, markersize=4, label=str(entry.code))
    if is_few:
        axis.set_xticks(numbers)
        axis.set_xticklabels([(band.name[:14] or str(band.number)).replace("$", r"\$") for band in image.bands])
    axis.set(xlabel="Band", ylabel="Value")
    axis.legend(title="Cluster", ncol=-(-len(legend) // 13), fontsize=8, loc="upper left", bbox_to_anchor=(1, 1))
    page.heading("Spectra")
    page.figure(figure, "Each cluster's median in every band. The shading holds half of its pixels.")


def _add_chips(page: Page, legend: Legend, areas: Sequence[Area], shown: list[int]) -> None:
    values, valid, masks = (
        np.concatenate(parts, axis=-1) for parts in zip(*(_chip(a, shown) for a in areas), strict=True)
    )
    strip = stretched(values, valid).repeat(_ZOOM, 0).repeat(_ZOOM, 1)
    inside = masks.repeat(_ZOOM, 0).repeat(_ZOOM, 1)
    strip[ndimage.binary_dilation(inside, iterations=2) & ~inside] = 255, 214, 10, 255
    chips = np.split(strip, len(areas), axis=1)
    page.heading("Typical areas")
    for start in range(0, len(legend), _ROWS):
        rows = [
            (entry.name, entry.colour, [chip for chip, area in zip(chips, areas, strict=True) if area.cluster == index])
            for index, entry in list(enumerate(legend.classes))[start : start + _ROWS]
        ]
        caption = f"Each chip is {_SIDE} pixels wide. The outlined areas are those of OUTPUT_AREAS."
        page.picture(partial(_draw_chips, rows), caption * (start + _ROWS >= len(legend)))


def _chip(area: Area, shown: list[int]) -> list[np.ndarray]:
    tile = area.tile
    top, left = ((side - _SIDE) // 2 for side in tile.valid.shape)
    planes = tile.values[shown], tile.valid, np.pad(area.pixels, tile.halo)
    return [plane[..., top : top + _SIDE, left : left + _SIDE] for plane in planes]


def _draw_chips(rows: Sequence[tuple[str, str, Sequence[np.ndarray]]]) -> tuple[bytes, int]:
    from PIL import Image as Picture

    pitch = _SIDE * _ZOOM + _GAP
    sheet, pen = blank_sheet(_LABEL + AREAS_OF_A_CLUSTER * pitch, len(rows) * pitch, 19)
    for row, (name, colour, chips) in enumerate(rows):
        pen.rectangle((_LABEL - 22, row * pitch, _LABEL - _GAP, (row + 1) * pitch - _GAP), colour)
        pen.text((0, (row + 0.5) * pitch), name, INK, anchor="lm")
        for column, chip in enumerate(map(Picture.fromarray, chips)):
            sheet.paste(chip, (_LABEL + column * pitch, row * pitch), chip)
    return as_png(sheet, **FAST_PNG), round(sheet.width / 1.5)
