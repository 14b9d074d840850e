"""The parts of a report as plain data, which `html` and the PDF printer each lay out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest


@dataclass(frozen=True)
class Cell:
    """A table cell with more than text."""

    text: str
    swatch: str = ""  # #rrggbb, shown before the text
    shade: float = 0.0  # -1 (bad) to 1 (good)
    strong: bool = False

    @property
    def tint(self) -> tuple[int, int, int, float]:
        """The red, green, blue and opacity of its background."""
        return (*((46, 139, 87) if self.shade > 0 else (204, 68, 51)), 0.08 + 0.42 * abs(self.shade))


@dataclass(frozen=True)
class Title:
    text: str
    lines: Sequence[str]


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    kind: str = ""  # or "note", "conclusion" or "command"


@dataclass(frozen=True)
class Headline:
    figures: Sequence[tuple[str, str]]  # label and value


@dataclass(frozen=True)
class Facts:
    pairs: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Warnings:
    title: str
    items: Sequence[str]
    note: str


@dataclass(frozen=True)
class Table:
    header: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]
    caption: str
    over: str  # a label above all columns but the first

    @property
    def least_width(self) -> int:
        """An estimate in letters, from each column's longest word and its margins."""
        columns = zip_longest(*([cell.text for cell in row] for row in (self.header, *self.rows)), fillvalue="")
        return 10 + sum(max(map(len, " ".join(column).split()), default=0) + 2 for column in columns)


@dataclass(frozen=True)
class Picture:
    caption: str
    key: Sequence[tuple[str, str]]  # name and colour
    png: bytes = b""
    width: int = 0  # in CSS pixels


Block = Title | Heading | Paragraph | Headline | Facts | Bullets | Warnings | Table | Picture
