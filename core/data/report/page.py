"""Assembling a report, and writing it as HTML or PDF. Callers pass text as it is, unescaped."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, cast

from ...base.about import version
from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.threads import on_threads
from ...base.waiting import in_background
from ..files.dates import describe_dates
from .blocks import Block, Bullets, Cell, Facts, Heading, Headline, Paragraph, Picture, Table, Title, Warnings
from .drawing import FAST_PNG
from .html import as_html, html_document
from .terms import terms_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..geo.grid import Grid
    from ..raster.image import Image

Drawing = Callable[[], tuple[bytes, int]]  # gives a PNG, and its width on the page
MISSING = "–"
_LEADING_WARNINGS = 3


class Page:
    """Add sections in reading order, then `write`. The report is about `image`, or about a `grid` that it made."""

    def __init__(self, title: str, subtitle: str = "", image: Image | None = None, grid: Grid | None = None) -> None:
        self._title, self._subtitle, self._image = title, subtitle, image
        self._grid = grid or (image.grid if image else None)
        self._conclusion = ""
        self._headline: list[Block] = []
        self._blocks: list[Block] = []
        self._drawings: dict[int, Drawing] = {}  # by the index of their block

    def conclude(self, sentence: str) -> None:
        """The result in words, with which the report opens."""
        self._conclusion = sentence

    def headline(self, figures: Iterable[tuple[str, str]], meaning: str = "") -> None:
        """The few (label, value) results that a reader wants first, and what they mean."""
        self._headline = [Headline(list(figures)), Paragraph(meaning, "note")]

    def heading(self, text: str) -> None:
        self._blocks.append(Heading(text))

    def text(self, text: str) -> None:
        self._blocks.append(Paragraph(text))

    def facts(self, pairs: Iterable[tuple[str, str]]) -> None:
        self._blocks.append(Facts(list(pairs)))

    def table(
        self, header: Sequence[str | Cell], rows: Iterable[Sequence[str | Cell]], caption: str = "", over: str = ""
    ) -> None:
        """The first column names the rows. `over` is a label above all the other columns."""
        head, *body = ([Cell(cell) if isinstance(cell, str) else cell for cell in row] for row in (header, *rows))
        self._blocks.append(Table(head, body, caption, over))

    def figure(self, figure: Figure, caption: str) -> None:
        png = io.BytesIO()
        in_background(lambda: figure.savefig(png, format="png", metadata={"Software": None}, pil_kwargs={**FAST_PNG}))
        drawn = png.getvalue(), round(figure.get_figwidth() * 96)
        self.picture(lambda: drawn, caption)

    def picture(self, draw: Drawing, caption: str, key: Iterable[tuple[str, str]] = ()) -> None:
        """All pictures are drawn side by side when the page is written.

        Users' names go in `key`, as (name, colour), where any script can be shown.
        """
        self._drawings[len(self._blocks)] = draw
        self._blocks.append(Picture(caption, list(key)))

    def write(self, path: str, progress: Progress) -> None:
        """Write the page, with the most severe warnings first. The other warnings, notes and terms come last."""
        now, warnings, request = datetime.now().astimezone(), progress.most_severe_first(), progress.request
        leading, further = warnings[:_LEADING_WARNINGS], warnings[_LEADING_WARNINGS:]
        for heading, items in (("Further warnings", further), ("Notes from the run", progress.notes)):
            self._blocks += [Heading(heading), Bullets(list(items))] if items else []
        more = f"“Further warnings”, near the end, has {len(further)} more." * bool(further)
        top = [Paragraph(self._conclusion, "conclusion"), *self._headline]
        top += [Warnings("Read with care", leading, more)] if leading else []
        text = "".join(map(as_html, [Paragraph(f"{self._title}\n{self._subtitle}"), *top, *self._blocks]))
        if terms := terms_in(re.sub(r"<[^>]*>|“[^”]*”", "\n", text)):
            self._blocks += [Heading("Terms"), Facts(terms)]
        self._add_origin(progress, now)
        title = self._title_block(progress, now)
        blocks = [title, *top, *self._with_pictures(progress.part(1, 1))]
        if not str(path).lower().endswith(".pdf"):
            body = "\n".join(map(as_html, blocks))
            Path(path).write_text(html_document(title.text, body), encoding="utf-8", errors="replace")
        elif request.print_pdf:
            request.print_pdf(blocks, path, progress)
        else:
            raise NoisewiseError(f"“{Path(path).name}” cannot be made without QGIS. End the report's name in .html.")

    def _title_block(self, progress: Progress, now: datetime) -> Title:
        request, dates = progress.request, self._grid.dates if self._grid else ()
        subtitle = f"{self._title}: {self._subtitle}".rstrip(": ") if request.title else self._subtitle
        byline = " · ".join(filter(None, (request.author, f"{now:%Y-%m-%d}", f"Noisewise {version()}")))
        acquired = [f"Imagery of {describe_dates(dates)}"] if dates else []
        return Title(request.title or self._title, [subtitle, *acquired, byline])

    def _with_pictures(self, progress: Progress) -> list[Block]:
        blocks = self._blocks.copy()
        for index, (png, width) in zip(self._drawings, on_threads([*self._drawings.values()], progress), strict=True):
            blocks[index] = replace(cast(Picture, blocks[index]), png=png, width=width)
        return blocks

    def _add_origin(self, progress: Progress, now: datetime) -> None:
        request, image = progress.request, self._image
        self.heading("How this report was made")
        self.facts(
            [
                ("Date", f"{now:%Y-%m-%d %H:%M} UTC{now:%z}"),
                ("Version", f"Noisewise {version()}" + (f", in {request.host}" if request.host else "")),
                *(request.inputs or [("Input", image.name if image else "No layer or file")]),
                *(self._grid.description() if self._grid else []),
            ]
        )
        if request.command:
            self.text("This command repeats it:")
            self._blocks += [Paragraph(request.command, "command"), *(Paragraph(c, "note") for c in request.caveats)]


def percent(share: float | None) -> str:
    return MISSING if share is None or not math.isfinite(share) else f"{100 * share:.1f}%"


def number(value: float | None, pattern: str = ".4g") -> str:
    return MISSING if value is None or not math.isfinite(value) else format(value, pattern)


def decimal(value: float) -> str:
    """A small probability in full, since not every reader knows 1e-05."""
    return format(Decimal(f"{value:.3g}"), "f")


def counted(count: int, noun: str) -> str:
    """As in “1 ship”, “1,200 ships” and “no ships”."""
    return f"{count:,} {noun}" if count == 1 else f"{f'{count:,}' if count else 'no'} {noun}s"


def sentence(clauses: Sequence[str]) -> str:
    """Join clauses with commas and “and”, with a capital and a full stop."""
    text = " and ".join(filter(None, (", ".join(clauses[:-1]), clauses[-1])))
    return f"{text[0].upper()}{text[1:]}."
