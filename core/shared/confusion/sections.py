"""The parts of a report that describe a class map and its accuracy, as HTML, JSON and CSV."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.engine.sampling import thumbnail_step
from ...data.geo.grid import Grid
from ...data.labels.census import Census
from ...data.labels.legend import REJECTED_COLOUR, REJECTED_NAME, Legend, MapClass
from ...data.report.maps import map_picture
from ...data.report.page import Cell, Page, number, percent, sentence
from ...data.report.plots import coloured, stretched
from .matrix import Confusion

SQUARE_METRES_IN_A_HECTARE = 10_000
_MOST_NAMED_COLUMNS = 8
_WORTH_STATING = 0.0005
MAP_SIDE, MOST_CONCLUDED = 700, 3
Thumbnail = tuple[np.ndarray, np.ndarray]  # a thumbnail's values and validity


@dataclass(frozen=True)
class MappedAreas:
    """How much of the map each class covers. Rejected pixels, if any, are the last class."""

    classes: tuple[MapClass, ...]
    pixels: np.ndarray
    hectares: np.ndarray | None  # None for a raster with no CRS

    @classmethod
    def of(cls, rejected: int | None, legend: Legend, census: Census) -> MappedAreas:
        classes = legend.classes
        if rejected is not None and rejected in census.pixels:
            classes += (MapClass(rejected, REJECTED_NAME, REJECTED_COLOUR),)
        pixels = np.array([census.pixels.get(entry.code, 0) for entry in classes])
        metres = None if census.areas is None else np.array([census.areas.get(entry.code, 0) for entry in classes])
        return cls(classes, pixels, None if metres is None else metres / SQUARE_METRES_IN_A_HECTARE)

    @property
    def amounts(self) -> np.ndarray:
        return self.pixels if self.hectares is None else self.hectares

    @property
    def unit(self) -> str:
        return "pixels" if self.hectares is None else "hectares"

    @property
    def symbol(self) -> str:
        return "pixels" if self.hectares is None else "ha"

    def with_unit(self, amount: float) -> str:
        return f"{format_area(amount)} {self.symbol}"

    def to_json(self) -> list[dict[str, Any]]:
        hectares = [None] * len(self.classes) if self.hectares is None else self.hectares
        return [
            {"code": entry.code, "name": entry.name, "pixels": pixels, "hectares": area}
            for entry, pixels, area in zip(self.classes, self.pixels, hectares, strict=True)
        ]


def class_cell(entry: MapClass) -> Cell:
    return Cell(entry.name, swatch=entry.colour)


def describe_accuracy(confusion: Confusion) -> str:
    """Summarise the accuracy in a sentence for the log."""
    interval = f" (95% interval {_range(confusion.interval)})" if confusion.interval else ""
    return f"{confusion.overall_accuracy:.1%}{interval}{describe_kappa(confusion)}.{_omissions(confusion)}"


def describe_kappa(confusion: Confusion) -> str:
    """A clause for the log. It is empty where there is only one class, so that kappa is undefined."""
    return f", kappa {confusion.kappa:.3f}" if np.isfinite(confusion.kappa) else ""


def describe_areas(areas: MappedAreas) -> str:
    """The largest classes, in a sentence for a report's opening."""
    largest = [index for index in np.argsort(-areas.amounts, kind="stable")[:MOST_CONCLUDED] if areas.amounts[index]]
    clauses = [
        f"{class_title(areas.classes[i])}{' covers' * (not rank)} {areas.with_unit(areas.amounts[i])}"
        for rank, i in enumerate(largest)
    ]
    return sentence([f"as mapped, {clauses[0]}", *clauses[1:]]) if clauses else "The map is empty."


def class_title(entry: MapClass) -> str:
    return entry.name if entry.is_named else f"class {entry.code}"


def conclude_accuracy(confusion: Confusion, checked: str = "checked pixels") -> str:
    interval = f" (95% interval: {_range(confusion.interval)})" if confusion.interval else ""
    return f"The class is right at {percent(confusion.overall_accuracy)} of the {checked}{interval}."


def add_headline(page: Page, confusion: Confusion, label: str = "Overall accuracy", unmapped: float = 0.0) -> None:
    """Add the main figures to the page. `unmapped` is the share of the image that the map leaves blank."""
    blanks = ("Labelled pixels unmapped", confusion.unmapped_share), ("Image unmapped", unmapped)
    page.headline(
        [
            (label, percent(confusion.overall_accuracy)),
            *([("95% interval", _range(confusion.interval))] if confusion.interval else []),
            *((title, percent(share)) for title, share in blanks if share >= _WORTH_STATING),
            ("Kappa", number(confusion.kappa, ".3f")),
            ("Classes", str(len(confusion.legend) - len(confusion.unmapped))),
            ("Pixels checked", f"{confusion.total:,}"),
        ],
        "Accuracy is the share of the checked pixels that were given their right class. Kappa discounts lucky "
        "guesses: 0 is chance, and 1 is perfect."
        + " The interval treats each polygon as one sample, since its pixels are alike." * bool(confusion.interval)
        + _omissions(confusion),
    )


def add_map(
    page: Page,
    grid: Grid,
    classes: Thumbnail,
    areas: MappedAreas,
    image: Thumbnail | None = None,
    bands: Sequence[int] = (),
) -> None:
    """Add the map's thumbnail and class areas to the page, beside a thumbnail of the image if one is given."""
    codes, valid = classes
    pictures, titles = [coloured(codes[0], valid, {c.code: c.colour for c in areas.classes})], ["Class map"]
    if image is not None:
        pictures.insert(0, stretched(*image))
        titles.insert(0, f"Image (band{'s' * (len(bands) > 1)} {', '.join(map(str, bands))})")
    page.heading("Map")
    page.picture(
        lambda: map_picture(pictures, titles, grid, thumbnail_step(grid.window, MAP_SIDE)),
        f"{grid.width:,} × {grid.height:,} pixels." + " Blank parts have no data." * (not valid.all()),
        [(entry.name, entry.colour) for entry in areas.classes],
    )
    shares = areas.amounts / max(areas.amounts.sum(), 1e-300)
    hectares = [] if areas.hectares is None else [areas.hectares]
    page.table(
        ["Class", "Code", "Pixels", *["Hectares"] * len(hectares), "Share"],
        [
            [
                class_cell(c),
                str(c.code),
                f"{areas.pixels[i]:,}",
                *(format_area(h[i]) for h in hectares),
                percent(shares[i]),
            ]
            for i, c in enumerate(areas.classes)
        ],
        "Areas as mapped, errors included." + ("" if hectares else " The raster has no CRS, so they are in pixels."),
    )


def column_cells(legend: Legend) -> tuple[list[Cell], list[Cell]]:
    """A matrix's row and column labels. Many classes are numbered, so that the columns stay narrow."""
    if len(legend) <= _MOST_NAMED_COLUMNS or all(len(name) <= 3 for name in legend.names):
        cells = [class_cell(entry) for entry in legend.classes]
        return cells, cells
    rows = [Cell(f"{index}. {entry.name}", entry.colour) for index, entry in enumerate(legend.classes, 1)]
    return rows, [Cell(str(index)) for index in range(1, len(legend) + 1)]


def add_confusion(page: Page, confusion: Confusion, unit: str = "pixel") -> None:
    names, columns = column_cells(confusion.legend)
    totals = np.maximum(confusion.reference_totals, 1)

    def row(label: Cell, counts: np.ndarray, own: int) -> list[str | Cell]:
        cells = [
            Cell(f"{count:,}", shade=count / totals[j] * (1 if j == own else -1), strong=j == own)
            for j, count in enumerate(counts)
        ]
        return [label, *cells, f"{counts.sum():,}"]

    rows = [row(name, counts, i) for i, (name, counts) in enumerate(zip(names, confusion.counts, strict=True))]
    if confusion.rejected.any():
        rows.append(row(Cell(REJECTED_NAME, REJECTED_COLOUR), confusion.rejected, -1))
    rows.append(["Total", *(f"{total:,}" for total in confusion.reference_totals), f"{confusion.total:,}"])
    page.table(
        ["Map class", *columns, "Total"],
        rows,
        f"Confusion matrix, in {unit}s. Each row is what the map says; each column is what the reference says.",
        over="Reference class",
    )
    measures = zip(confusion.users_accuracy, confusion.producers_accuracy, confusion.f1, strict=True)
    page.table(
        ["Class", "User’s accuracy", "Producer’s accuracy", "F1"],
        [[name, percent(u), percent(p), number(f1, ".3f")] for name, (u, p, f1) in zip(names, measures, strict=True)],
        f"User’s accuracy: how often a {unit} mapped as the class is that class. Producer’s accuracy: how much "
        "of the class the map found. F1 is their harmonic mean.",
    )


def confusion_json(confusion: Confusion) -> dict[str, Any]:
    measures = zip(confusion.users_accuracy, confusion.producers_accuracy, confusion.f1, strict=True)
    return {
        "overall_accuracy": confusion.overall_accuracy,
        "overall_accuracy_interval_95": confusion.interval,
        "unmapped_reference_share": confusion.unmapped_share,
        "overall_accuracy_with_unmapped": confusion.accuracy_with_unmapped,
        "kappa": confusion.kappa,
        "pixels": confusion.total,
        "classes": [
            {"code": entry.code, "name": entry.name, "users_accuracy": u, "producers_accuracy": p, "f1": f1}
            for entry, (u, p, f1) in zip(confusion.legend.classes, measures, strict=True)
        ],
        "confusion_matrix": {
            "rows": "map",
            "columns": "reference",
            "labels": confusion.legend.names,
            "counts": confusion.counts,
            "rejected": confusion.rejected,
        },
    }


def confusion_csv(confusion: Confusion) -> list[list[Any]]:
    names = confusion.legend.names
    rows = [[name, *counts] for name, counts in zip(names, confusion.counts.tolist(), strict=True)]
    rejected = [[REJECTED_NAME, *confusion.rejected.tolist()]] if confusion.rejected.any() else []
    return [["map (rows) / reference (columns)", *names], *rows, *rejected]


def _range(interval: tuple[float, float]) -> str:
    return f"{100 * interval[0]:.0f}–{interval[1]:.0%}"


def _omissions(confusion: Confusion) -> str:
    names = ", ".join(f"“{name}”" for name in confusion.untested)
    untested = f" It leaves out {names}, which could not be tested." * bool(names)
    if confusion.unmapped_share < _WORTH_STATING:
        return untested
    return (
        f"{untested} The map is blank at {confusion.unmapped_share:.1%} of the labelled pixels; with those as "
        f"errors, the accuracy is {confusion.accuracy_with_unmapped:.1%}."
    )


def format_area(amount: float) -> str:
    return number(amount, ",.0f" if amount >= 1000 or amount % 1 == 0 else ",.1f" if amount >= 10 else ".3g")
