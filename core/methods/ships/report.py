"""The ship detector's report: a map, an image chip of each ship, and their list."""

from __future__ import annotations

import math
from contextlib import closing
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base.progress import Progress
from ...data.engine.sampling import thumbnail, thumbnail_step
from ...data.files.staging import Staging
from ...data.geo.grid import Grid
from ...data.geo.window import Window
from ...data.raster.image import Image
from ...data.report.data import write_json
from ...data.report.maps import MARK_COLOUR, map_picture
from ...data.report.page import Drawing, Page, counted, number, percent
from ...data.tiles.tile import Tile
from ...shared.objects.report import position_cells, position_headers
from .land import LandMask
from .options import ShipPaths
from .radar import Radiometry
from .sea import BLACK_LEVEL, WHITE
from .table import Fleet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LISTED = 480
_COLUMNS, _IN_A_FIGURE, _CHIP, _GUTTER = 8, 48, 128, 20
_NUMBERED, _MAP_SIDE = 60, 1000
_LAND = "#b98a3c"


def write_reports(
    paths: ShipPaths,
    staging: Staging,
    image: Image,
    radar: Radiometry,
    ground: LandMask,
    fleet: Fleet,
    progress: Progress,
) -> None:
    first = fleet.take(np.arange(min(len(fleet), LISTED)))
    columns = first.columns(image.grid)
    listed = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    figures: dict[str, Any] = {
        "image": image.name,
        "bands": [band.number for band in image.bands],
        "resolution_pixels": radar.resolution,
        "land_share": ground.land_share(image.grid.mapped),
        "count": len(fleet),
        "ships": listed,
    }
    if paths.json:
        write_json(staging.path(paths.json), "ships", figures, progress)
    if not paths.report:
        return
    units = "m" if image.grid.map_crs else "pixels"
    page = Page("Ships", f"“{image.name}”", image)
    longest = number(fleet.length.max() if len(fleet) else None, ",.0f")
    size = f" The longest measures {longest} {units}." * bool(len(fleet))
    page.conclude(f"The search found {counted(len(fleet), 'ship')}.{size}")
    page.headline(
        [
            ("Ships", f"{len(fleet):,}"),
            (f"Longest, {units}", longest),
            ("Share of the image taken for land", percent(figures["land_share"])),
        ],
        "A ship's confidence is the probability that it is one, in scenes like those that the detector was trained on.",
    )
    page.heading("Overview")
    key = [("Ship", MARK_COLOUR), *[("Land", _LAND)] * bool(figures["land_share"])]
    page.picture(
        _overview(image, radar, ground, fleet, progress.part(0, 0.1)),
        "The image in its own rows and columns, with every ship.",
        key,
    )
    if len(fleet):
        page.heading("Ships, the surest first")
        if len(fleet) > LISTED:
            page.text(f"These are the first {LISTED}. The layer holds all {len(fleet):,}.")
        for start, part in progress.part(0.1, 1).each(range(0, len(first), _IN_A_FIGURE)):
            some = slice(start, start + _IN_A_FIGURE)
            figure = _chips(image, radar, first.corners[some], listed[some], part)
            page.figure(figure, "Each ship with its number, length and confidence. Every chip has its own scale.")
        _add_list(page, listed, units, image.grid)

    page.write(staging.path(paths.report), progress)


def _add_list(page: Page, listed: list[dict[str, Any]], units: str, grid: Grid) -> None:
    patterns = {"confidence": ".2f", "length": ",.0f", "width": ",.0f", "bearing": ".0f"}
    page.table(
        ["Ship", "Confidence", f"Length, {units}", f"Width, {units}", "Bearing, °", *position_headers(grid)],
        [
            [
                f"{item['id']}{' (moored)' * int(item['moored'])}",
                *(number(item[n], p) for n, p in patterns.items()),
                *position_cells(item, grid),
            ]
            for item in listed
        ],
        "The bearing is that of the hull's axis: radar does not tell bow from stern.",
    )


def _overview(image: Image, radar: Radiometry, ground: LandMask, fleet: Fleet, progress: Progress) -> Drawing:
    from ...data.report.plots import stretched

    part = image.grid.mapped
    step = thumbnail_step(part, _MAP_SIDE)
    values, valid = thumbnail(image, progress, _MAP_SIDE, part)
    means, land = radar.amplitude(Tile(Window(0, 0, *valid.shape), 0, values, valid))[0], ground.land_in(part, step)
    # At least 12 dB from black to white, so that plain speckle does not look like a storm.
    low, high = np.quantile(means[valid], (0.1, 0.99)) if valid.any() else (0, 1)
    picture = stretched(means[None], valid)
    picture[..., :3] = 255 * np.clip((means - 0.6 * low) / max(high, 4 * low, 1e-30), 0, 1)[..., None] ** 0.7
    picture[land, :3] = picture[land, :3] // 2 + np.frombuffer(bytes.fromhex(_LAND[1:]), np.uint8) // 2
    places = fleet.corners.mean(axis=1) - (part.column, part.row)
    return lambda: map_picture([picture], [""], image.grid.cropped(part), step, places, _NUMBERED)


def _chips(
    image: Image, radar: Radiometry, corners: np.ndarray, listed: list[dict[str, Any]], progress: Progress
) -> Figure:
    """One mosaic, which is drawn many times faster than a plot for each."""
    from ...data.report.plots import PAGE_INCHES, new_figure

    rows, across, down = math.ceil(len(listed) / _COLUMNS), _CHIP + 4, _CHIP + _GUTTER
    mosaic = np.full((rows * down, _COLUMNS * across), np.nan)
    figure, (axis,) = new_figure(panel_height=PAGE_INCHES * mosaic.shape[0] / mosaic.shape[1])
    with closing(image.open()) as reader:
        for index, (ring, item) in enumerate(zip(corners, listed, strict=True)):
            progress.check()
            side = max(round(1.6 * np.ptp(ring, axis=0).max()), 32)
            window = Window(round(item["row"] - side / 2), round(item["column"] - side / 2), side, side)
            tile = reader.fetch(window, 0)()
            amplitude = radar.amplitude(tile).mean(axis=0)
            sea, peak = np.quantile(amplitude[tile.valid], (0.3, 0.998))
            if radar.is_quicklook:
                grey = (amplitude - BLACK_LEVEL) / WHITE
            else:
                black = max(sea / 2, peak / 100, 1e-30)
                grey = np.log(np.maximum(amplitude / black, 1)) / math.log(max(peak / black, 2))
            top, left = index // _COLUMNS * down + _GUTTER, index % _COLUMNS * across
            picks = ((np.arange(_CHIP) + 0.5) * side / _CHIP).astype(int)
            mosaic[top : top + _CHIP, left : left + _CHIP] = np.where(tile.valid, grey, np.nan)[picks][:, picks]
            x, y = ((ring[[0, 1, 2, 3, 0]] - (window.column, window.row)) * _CHIP / side + (left, top) - 0.5).T
            axis.plot(x, y, color=MARK_COLOUR, linewidth=0.7)
            size = f"{item['length']:,.0f} {'m' if item['units'] == 'm' else 'px'}"
            axis.text(left, top - 5, f"{item['id']}: {size}, {item['confidence']:.2f}", fontsize=7.5)
    axis.imshow(mosaic, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
    axis.set_axis_off()
    return figure
