"""The report on parcels: a map, their classes, the agreement with the declarations, and the doubtful ones."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ...base.progress import Progress
from ...base.sources import Features
from ...data.files.staging import Staging
from ...data.geo.geometry import convert_runs, coordinate_runs
from ...data.geo.shapes import Shapes
from ...data.geo.window import Window
from ...data.raster.image import Image
from ...data.report.data import write_json
from ...data.report.maps import MARK_COLOUR, map_picture
from ...data.report.page import Page, counted, percent
from ...data.report.plots import coloured
from ...shared.confusion import sections
from ...shared.confusion.matrix import Confusion
from ...shared.patches.patches import row_sizes
from .options import ParcelPaths
from .verdicts import Verdicts

_LISTED, _MOST_RINGED, _NO_CLASS = 100, 500, "#d5dde1"


def write_reports(
    paths: ParcelPaths,
    staging: Staging,
    image: Image,
    parcels: Features,
    shapes: Shapes,
    verdicts: Verdicts,
    accuracy: Confusion | None,
    has_model: bool,
    progress: Progress,
) -> None:
    flagged = np.flatnonzero(verdicts.disagrees == 1)
    flagged = flagged[np.argsort(-verdicts.confidence[flagged], kind="stable")]
    counts = np.bincount(verdicts.predicted + 1, minlength=len(verdicts.legend) + 1)[1:]
    notes = {note.value: count for note, count in Counter(verdicts.notes.tolist()).items() if note.value}
    listed: list[dict[str, Any]] = [
        {
            "feature_id": parcels.ids[at] if parcels.ids else at + 1,
            "declared": verdicts.declared_legend.names[verdicts.declared[at]],
            "predicted": verdicts.legend.names[verdicts.predicted[at]],
            "confidence": verdicts.confidence[at],
        }
        for at in flagged[:_LISTED].tolist()
    ]
    if paths.json:
        figures = {"image": image.name, "layer": parcels.name, "parcels": len(verdicts.notes), "parcel_notes": notes}
        figures |= {"predicted": dict(zip(verdicts.legend.names, counts, strict=True))}
        figures |= {"disagreeing": len(flagged), "surest_disagreements": listed}
        figures |= (
            {("checked" if k == "pixels" else k): v for k, v in sections.confusion_json(accuracy).items()}
            if accuracy
            else {}
        )
        write_json(staging.path(paths.json), "classifyparcels", figures, progress)
    if not paths.report:
        return
    page, checked = (
        Page("Parcel classification", f"“{parcels.name}” in “{image.name}”", image),
        (verdicts.disagrees >= 0).sum(),
    )
    doubts = f" The declared class looks wrong in {len(flagged):,} of the {checked:,} that could be checked."
    page.conclude(f"{counts.sum():,} of {counted(len(verdicts.notes), 'parcel')} have a class.{doubts * bool(checked)}")
    cards = [("Parcels with a class", f"{counts.sum():,}")]
    if accuracy:
        cards += [("Agreement with the declarations", percent(accuracy.overall_accuracy))]
        cards += [("Declarations that look wrong", f"{len(flagged):,}")]
    judge = (
        "A saved model classified the pixels."
        if has_model
        else "Each declared parcel was judged by models that did not see it."
    )
    page.headline(cards, f"{judge} A flag is a reason to look at a parcel, and no proof.")
    _add_map(page, image, shapes, verdicts, progress)
    areas = np.bincount(verdicts.predicted + 1, verdicts.areas, len(counts) + 1)[1:] * row_sizes(image.grid).mean()
    page.table(
        ["Predicted class", "Parcels", "Hectares" if image.grid.map_crs else "Pixels"],
        [
            [sections.class_cell(entry), f"{count:,}", sections.format_area(area)]
            for entry, count, area in zip(verdicts.legend.classes, counts, areas, strict=True)
        ],
    )
    if notes:
        page.table(["Note", "Parcels"], [[note, f"{count:,}"] for note, count in notes.items()])
    if accuracy:
        page.heading("Agreement with the declared classes")
        page.text(f"{sections.conclude_accuracy(accuracy, 'declared parcels')} That takes the declarations as true.")
        sections.add_confusion(page, accuracy, "parcel")
    if listed:
        page.heading("Declarations that look wrong, the surest first")
        page.table(
            ["Feature id", "Declared", "Predicted", "Confidence"],
            [[str(row["feature_id"]), row["declared"], row["predicted"], f"{row['confidence']:.2f}"] for row in listed],
            f"These are the first {_LISTED}; the layer marks all {len(flagged):,}." * (len(flagged) > _LISTED),
        )
    page.write(staging.path(paths.report), progress)


def _add_map(page: Page, image: Image, shapes: Shapes, verdicts: Verdicts, progress: Progress) -> None:
    """The parcels are drawn at the picture's own resolution, which may be finer or coarser than the image's."""
    (left, top), (right, bottom) = np.floor(shapes.bounds[:, :2].min(axis=0)), np.ceil(shapes.bounds[:, 2:].max(axis=0))
    part = Window(int(top), int(left), int(bottom - top) + 1, int(right - left) + 1).clipped(image.grid.window)
    step, origin = max(part.shape) / sections.MAP_SIDE, np.array([part.column, part.row])
    canvas = Window(0, 0, *(int(np.ceil(side / step)) for side in part.shape))
    drawn = np.full(canvas.shape, -1)
    for start, _ in progress.each(range(0, len(shapes.geometries), 5000)):
        buffers = [bytearray(wkb) for wkb in shapes.geometries[start : start + 5000]]
        convert_runs([run for wkb in buffers for run in coordinate_runs(wkb)], lambda points: (points - origin) / step)
        burnt = replace(shapes, geometries=tuple(map(bytes, buffers))).burn(canvas, np.arange(len(buffers)))
        drawn = np.where(burnt < 0, drawn, burnt + start)
    predicted, is_flagged = verdicts.predicted[shapes.positions], verdicts.disagrees[shapes.positions] == 1
    picture = coloured(predicted[drawn], drawn >= 0, {-1: _NO_CLASS, **dict(enumerate(verdicts.legend.colours))})
    if len(shapes.geometries) < drawn.size / 100:
        picture[1:, 1:][(drawn[1:, 1:] != drawn[:-1, 1:]) | (drawn[1:, 1:] != drawn[1:, :-1]), :3] //= 2
    rows, columns = np.nonzero(is_flagged[drawn] & (drawn >= 0))
    owners = drawn[rows, columns]
    middles = [np.flatnonzero(owners == each) for each in np.unique(owners)[:_MOST_RINGED]]
    places = np.reshape([(columns[own[len(own) // 2]], rows[own[len(own) // 2]]) for own in middles], (-1, 2)) * step
    key = [*zip(verdicts.legend.names, verdicts.legend.colours, strict=True)]
    key += [("No class", _NO_CLASS)] * bool((predicted < 0).any()) + [("Ringed: looks wrong", MARK_COLOUR)] * bool(
        middles
    )
    page.heading("Map")
    page.picture(
        lambda: map_picture([picture], [""], image.grid.cropped(part), step, places), "The predicted classes.", key
    )
