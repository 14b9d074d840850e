"""The part of a detector's report that shows its objects."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.progress import Progress
from ...data.engine.sampling import read_window, thumbnail, thumbnail_step
from ...data.geo.crs import is_geographic
from ...data.geo.grid import Grid
from ...data.geo.window import Window
from ...data.raster.image import Image
from ...data.report.maps import MARK_COLOUR, map_picture
from ...data.report.page import MISSING, Drawing, Page, counted, decimal, number
from ...data.report.plots import PAGE_INCHES, new_figure, stretched
from ...data.tiles.tile import Tile
from .detections import Detections
from .objects import LINE_ASPECT, LONGEST_POINT, Objects, measure
from .runs import covered
from .table import object_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LISTED, PICTURED = 100, 12
_CHIP_COLUMNS = 6
_SMALLEST_CHIP, _LARGEST_CHIP = 25, 161
_MAP_SIDE, _MOST_RINGED = 900, 2000


def detection_figures(
    found: Detections, image: Image, value_names: Sequence[str], progress: Progress
) -> dict[str, Any]:
    """Return the entries that every detector's JSON has."""
    strongest = []
    if found.objects:
        columns = object_columns(found.objects.strongest(LISTED), image.grid, value_names, progress)
        strongest = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return {
        "image": image.name,
        "tested_pixels": found.tested,
        "marked_pixels": found.marked,
        "marked_share": found.share,
        "count": found.count,
        "strongest_objects": strongest,
    }


def add_headline(page: Page, found: Detections, false_alarm: float, *more: tuple[str, str]) -> None:
    objects = "too many objects to list" if found.count is None else counted(found.count, "object")
    chance = f"{found.tested * false_alarm:,.1f}"
    page.conclude(
        f"The search found {objects}. It marked {counted(found.marked, 'pixel')}; chance would mark {chance}."
    )
    page.headline(
        [
            ("Objects", MISSING if found.count is None else f"{found.count:,}"),
            ("Pixels marked", f"{found.marked:,}"),
            ("Pixels expected by chance", chance),
            *more,
        ],
        f"A pixel is marked where it stands out from its background, and marked pixels that touch are one object. Of "
        f"the {found.tested:,} pixels tested, plain background would give a share "
        f"of {decimal(false_alarm)} by chance.",
    )


def add_overview(page: Page, found: Detections, image: Image, progress: Progress) -> None:
    """Where the objects lie on the image."""
    places = np.empty((0, 2))
    caption = "The objects are too many to show." if found.objects is None else "No object was found."
    if found.objects:
        columns = measure(found.objects.strongest(_MOST_RINGED), image.grid, progress.part(0, 0))
        places = np.column_stack([columns["column"], columns["row"]])
        which = "every object" if len(found.objects) <= _MOST_RINGED else f"the {_MOST_RINGED:,} strongest objects"
        caption = f"The image, with a ring around {which}. The numbers are those of the list below."
    page.heading("Overview")
    page.picture(overview(image, places, progress), caption)


def overview(image: Image, places: np.ndarray, progress: Progress) -> Drawing:
    """Draw the image in grey, with a ring around each (column, row) and the first few numbered."""
    part = image.grid.mapped
    values, valid = thumbnail(image.with_bands(image.bands[:: -(-len(image.bands) // 3)]), progress, _MAP_SIDE, part)
    picture, step = stretched(values.mean(axis=0, keepdims=True), valid), thumbnail_step(part, _MAP_SIDE)
    ringed = places[:_MOST_RINGED] - (part.column, part.row)
    return lambda: map_picture([picture], [""], image.grid.cropped(part), step, ringed, PICTURED)


def position_headers(grid: Grid) -> list[str]:
    if not grid.map_crs:
        return ["x on the map", "y on the map"]
    return ["Longitude", "Latitude"] if is_geographic(grid.map_crs) else ["Easting", "Northing"]


def position_cells(item: dict[str, Any], grid: Grid) -> list[str]:
    pattern = ".8g" if not grid.map_crs else ".6f" if is_geographic(grid.map_crs) else ".1f"
    return [number(item[name], pattern) for name in ("x", "y")]


def add_objects(page: Page, found: Detections, listed: list[dict[str, Any]], image: Image, progress: Progress) -> None:
    """Add image chips and a table of the strongest objects. `listed` comes from `detection_figures`."""
    if not found.objects:
        return
    listed = listed[:PICTURED]
    page.heading("Strongest objects")
    page.figure(
        _chips(found.objects.strongest(PICTURED), listed, image, progress),
        "Each object outlined on the image, with its number and peak score. Scale and contrast differ between them.",
    )
    units = listed[0]["units"]
    page.table(
        [
            "Object",
            "Kind",
            "Peak score",
            "Pixels",
            f"Length, {units}",
            f"Width, {units}",
            "Bearing, °",
            *position_headers(image.grid),
        ],
        [
            [
                str(item["id"]),
                str(item["kind"]),
                number(item["peak"], ",.1f"),
                f"{item['pixels']:,}",
                *(number(item[name], ",.1f") for name in ("length", "width")),
                number(item["bearing"], ".0f"),
                *position_cells(item, image.grid),
            ]
            for item in listed
        ],
        f"A point is up to {LONGEST_POINT} pixels across. A line is at least {LINE_ASPECT} times as long as wide.",
    )


def _chips(objects: Objects, listed: list[dict[str, Any]], image: Image, progress: Progress) -> Figure:
    sides = np.clip(2 * objects.extents() + 1, _SMALLEST_CHIP, _LARGEST_CHIP).tolist()
    groups, chips = np.split(objects.runs.spans, objects.firsts[1:]), []
    for item, side, spans in zip(listed, sides, groups, strict=True):
        progress.check()
        window = Window(int(item["row"]) - side // 2, int(item["column"]) - side // 2, side, side)
        chips.append(Chip(read_window(image, window), covered(spans, window), f"{item['id']}: {item['peak']:,.1f}"))
    return chip_figure(chips)


@dataclass(frozen=True)
class Chip:
    tile: Tile
    inside: np.ndarray  # the object's pixels
    title: str
    clipped: float = 0.01  # the share of pixels that the stretch turns black, and white


def chip_figure(chips: Sequence[Chip]) -> Figure:
    inches, columns = PAGE_INCHES / _CHIP_COLUMNS, min(len(chips), _CHIP_COLUMNS)
    figure, axes = new_figure(len(chips), columns, inches * columns, inches + 0.25)
    for axis, chip in zip(axes, chips, strict=True):
        brightness = np.ma.array(chip.tile.values.mean(axis=0, dtype=float), mask=~chip.tile.valid)
        shares = chip.clipped, 1 - chip.clipped
        low, high = np.quantile(brightness.compressed(), shares) if chip.tile.valid.any() else (0, 1)
        axis.imshow(brightness, cmap="gray", vmin=low, vmax=high if high > low else None, interpolation="nearest")
        axis.plot(*_edges(chip.inside), color=MARK_COLOUR, linewidth=0.8, scalex=False, scaley=False)
        axis.set_title(chip.title, fontsize=9)
        axis.set_axis_off()
    return figure


def _edges(inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return x and y of the pixel edges around `inside`, as segments separated by NaN."""
    padded = np.pad(inside, 1)
    segments = []
    for axis, step in ((0, (0, 1)), (1, (1, 0))):
        starts = np.argwhere(np.diff(padded, axis=axis)) - step - 0.5
        segments.append(np.stack([starts, starts + step, starts * np.nan], axis=1))
    y, x = np.concatenate(segments).reshape(-1, 2).T
    return x, y
