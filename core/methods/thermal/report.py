"""The thermal detector's report: a map, image chips of the surest objects, and their list."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...base.progress import Progress
from ...data.engine.sampling import read_window
from ...data.files.staging import Staging
from ...data.geo.window import Window
from ...data.raster.image import Image
from ...data.report.data import write_json
from ...data.report.page import Page, counted, number
from ...shared.objects.report import LISTED, PICTURED, Chip, chip_figure, overview, position_cells, position_headers
from .frames import Frame
from .options import ThermalPaths
from .search import Spot
from .table import spot_columns

_CHIP_SIDE = 41


def write_reports(
    paths: ThermalPaths,
    staging: Staging,
    image: Image,
    frames: Sequence[Frame],
    spots: Sequence[Spot],
    defects: Sequence[Spot],
    progress: Progress,
) -> None:
    columns = spot_columns(spots[:LISTED], image.grid)
    listed = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    figures: dict[str, Any] = {
        "image": image.name,
        "frames": [frame.number for frame in frames],
        "count": len(spots),
        "objects": listed,
        "defect_count": len(defects),
        "defects": [{"column": spot.x, "row": spot.y} for spot in defects[:LISTED]],
    }
    if paths.json:
        write_json(staging.path(paths.json), "thermal", figures, progress)
    if not paths.report:
        return
    page, is_stack = Page("Thermal objects", f"“{image.name}”", image), len(frames) > 1
    stack = [("Frames", f"{len(frames):,}"), ("Sensor defects dropped", f"{len(defects):,}")]
    page.conclude(f"The search found {counted(len(spots), 'small object')} in {counted(len(frames), 'frame')}.")
    page.headline(
        [("Objects", f"{len(spots):,}"), *stack * is_stack],
        "An object's confidence is the probability that it is a small target, in frames like the simulated ones that "
        "the detector was trained on.",
    )
    page.heading("Overview")
    page.picture(
        overview(
            next(frame.image for frame in frames if frame.step),
            np.reshape([(spot.x, spot.y) for spot in spots], (-1, 2)),
            progress.part(0, 0.5),
        ),
        ("The first frame, with the objects of all frames." if is_stack else "The frame, with its objects.")
        if spots
        else "No object was found.",
    )
    if spots:
        images = {frame.number: frame.image for frame in frames}
        chips = [_chip(images[spot.band], spot, rank) for rank, spot in enumerate(spots[:PICTURED], 1)]
        page.heading("Objects, the surest first")
        page.figure(chip_figure(chips), "Each object with its number and confidence. Contrast differs between them.")
        _add_list(page, listed, image, len(spots))
    if defects:
        page.heading("Dropped as defects of the sensor")
        page.table(
            ["Column", "Row", "Confidence"],
            [[f"{spot.x:.1f}", f"{spot.y:.1f}", f"{spot.confidence:.2f}"] for spot in defects[:LISTED]],
            "These stay at the same pixels in most frames.",
        )
    page.write(staging.path(paths.report), progress)


def _chip(image: Image, spot: Spot, rank: int) -> Chip:
    window = Window(int(spot.y), int(spot.x), 1, 1).grown(_CHIP_SIDE // 2 + 12 * (spot.pixels.shape[1] > 60))
    inside, pixels = np.zeros(window.shape, bool), spot.pixels - [[window.row], [window.column]]
    inside[tuple(pixels.clip(0, window.height - 1))] = True
    return Chip(read_window(image, window), inside, f"{rank}: {spot.confidence:.2f}", clipped=0)


def _add_list(page: Page, listed: list[dict[str, Any]], image: Image, count: int) -> None:
    patterns = {"id": "d", "confidence": ".2f", "contrast": ".3g", "size": ",d", "band": "d"}
    page.table(
        ["Object", "Confidence", "Contrast", "Pixels", "Band", *position_headers(image.grid)],
        [[*(number(item[n], p) for n, p in patterns.items()), *position_cells(item, image.grid)] for item in listed],
        "Contrast is that of the object's extreme pixel against its surroundings, in the image's own unit."
        + f" These are the first {LISTED}; the layer holds all {count:,}." * (count > LISTED),
    )
