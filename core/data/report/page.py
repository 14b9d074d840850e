"""A report as one self-contained HTML page. All text is escaped here, so callers pass it as it is."""

from __future__ import annotations

import base64
import io
import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from html import escape
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING

from ...base.about import version
from ...base.progress import Progress
from ...base.threads import on_threads
from ...base.waiting import in_background
from .drawing import FAST_PNG
from .terms import terms_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..raster.image import Image

Drawing = Callable[[], tuple[bytes, int]]  # gives a PNG, and its width on the page
MISSING = "–"
_LEADING_WARNINGS = 3
_LETTERS_ON_A4 = 95  # across a table, at its usual size of type


@dataclass(frozen=True)
class Cell:
    """A table cell with more than text."""

    text: str
    swatch: str = ""  # #rrggbb, shown before the text
    shade: float = 0.0  # -1 (bad) to 1 (good)
    strong: bool = False


class Page:
    """Add sections in reading order, then `write`. `image` is the raster that the report is about."""

    def __init__(self, title: str, subtitle: str = "", image: Image | None = None) -> None:
        self._title, self._subtitle, self._image = title, subtitle, image
        self._headline = ""
        self._parts: list[str] = []
        self._drawings: dict[int, Drawing] = {}  # by the index of their part

    def headline(self, figures: Iterable[tuple[str, str]], meaning: str = "") -> None:
        """The few (label, value) results that a reader wants first, and what they mean."""
        cards = "".join(f"<div><b>{escape(value)}</b><span>{escape(label)}</span></div>" for label, value in figures)
        self._headline = f'<div class="headline">{cards}</div>{_note(meaning)}'

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def facts(self, pairs: Iterable[tuple[str, str]]) -> None:
        items = "".join(f"<dt>{escape(name)}</dt><dd>{escape(value)}</dd>" for name, value in pairs)
        self._parts.append(f"<dl>{items}</dl>")

    def table(
        self, header: Sequence[str | Cell], rows: Iterable[Sequence[str | Cell]], caption: str = "", over: str = ""
    ) -> None:
        """The first column names the rows. `over` is a label above all the other columns."""
        rows = list(rows)
        head = f'<tr><td></td><th class="over" colspan="{len(header) - 1}">{escape(over)}</th></tr>' if over else ""
        head += "<tr>" + "".join(_cell(cell, "th") for cell in header) + "</tr>"
        body = "".join(
            "<tr>" + _cell(row[0], "th") + "".join(_cell(cell, "td") for cell in row[1:]) + "</tr>" for row in rows
        )
        # Paper cannot scroll, so a wide table is printed smaller.
        fit = min(_LETTERS_ON_A4 / _least_width([header, *rows]), 1)
        self._parts.append(
            f'<div class="table{" long" * (len(rows) > 24)}" style="--fit:{fit:.2f}"><div class="scroll">'
            f"<table><thead>{head}</thead><tbody>{body}</tbody></table></div>{_note(caption)}</div>"
        )

    def figure(self, figure: Figure, caption: str) -> None:
        png = io.BytesIO()
        in_background(lambda: figure.savefig(png, format="png", metadata={"Software": None}, pil_kwargs={**FAST_PNG}))
        drawn = png.getvalue(), round(figure.get_figwidth() * 96)
        self.picture(lambda: drawn, caption)

    def picture(self, draw: Drawing, caption: str, key: Iterable[tuple[str, str]] = ()) -> None:
        """All pictures are drawn side by side when the page is written.

        Users' names go in `key`, as (name, colour), where the browser can show any script.
        """
        entries = "".join(f"<span>{_swatch(colour)}{escape(name)}</span>" for name, colour in key)
        self._drawings[len(self._parts)] = draw
        self._parts.append(
            f'<figure><img alt="{escape(caption)}">'
            + (f'<div class="key">{entries}</div>' if entries else "")
            + f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def write(self, path: str, progress: Progress) -> None:
        """Write the page, with the most severe warnings first. The other warnings, notes and terms come last."""
        now, warnings = datetime.now().astimezone(), progress.most_severe_first()
        leading, further = warnings[:_LEADING_WARNINGS], warnings[_LEADING_WARNINGS:]
        self._add_list("Further warnings", further)
        self._add_list("Notes from the run", progress.notes)
        more = _note(f"“Further warnings”, near the end, has {len(further)} more." * bool(further))
        top = [
            f"<header><h1>{escape(self._title)}</h1><p>{escape(self._subtitle)}</p>"
            f"<p>{now:%Y-%m-%d} · Noisewise {escape(version())}</p></header>",
            self._headline,
            f'<div class="warnings"><b>Read with care</b>{_list(leading)}{more}</div>' * bool(leading),
        ]
        if terms := terms_in(re.sub(r"<[^>]*>|“[^”]*”", "\n", "".join(top + self._parts))):
            self.heading("Terms")
            self.facts(terms)
        self._add_origin(progress, now)
        body = "\n".join(top + self._with_pictures(progress.part(1, 1)))
        Path(path).write_text(html_document(self._title, body), encoding="utf-8", errors="replace")

    def _with_pictures(self, progress: Progress) -> list[str]:
        parts = self._parts.copy()
        for index, (png, width) in zip(self._drawings, on_threads([*self._drawings.values()], progress), strict=True):
            source = "data:image/png;base64," + base64.b64encode(png).decode()
            parts[index] = parts[index].replace("<img", f'<img src="{source}" width="{width}"', 1)
        return parts

    def _add_list(self, heading: str, items: Sequence[str]) -> None:
        if items:
            self.heading(heading)
            self._parts.append(_list(items))

    def _add_origin(self, progress: Progress, now: datetime) -> None:
        request, image = progress.request, self._image
        self._parts.append('<section class="origin">')
        self.heading("How this report was made")
        self.facts(
            [
                ("Date", f"{now:%Y-%m-%d %H:%M} UTC{now:%z}"),
                ("Version", f"Noisewise {version()}" + (f", in {request.host}" if request.host else "")),
                *(request.inputs or [("Input", image.name if image else "No layer or file")]),
                *(image.grid.description() if image else []),
            ]
        )
        if request.command:
            self.text("This command repeats it:")
            self._parts += [f'<pre class="command">{escape(request.command)}</pre>', *map(_note, request.caveats)]
        self._parts.append("</section>")


def html_document(title: str, body: str) -> str:
    """A whole page in the reports' style around `body`, which is HTML."""
    style = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{style}</style></head>\n<body>{body}</body></html>\n"
    )


def percent(share: float | None) -> str:
    return MISSING if share is None or not math.isfinite(share) else f"{100 * share:.1f}%"


def number(value: float | None, pattern: str = ".4g") -> str:
    return MISSING if value is None or not math.isfinite(value) else format(value, pattern)


def decimal(value: float) -> str:
    """A small probability in full, since not every reader knows 1e-05."""
    return format(Decimal(f"{value:.3g}"), "f")


def _least_width(rows: Sequence[Sequence[str | Cell]]) -> int:
    """Estimate a table's least width in letters, from each column's longest word and its margins."""
    texts = ([cell if isinstance(cell, str) else cell.text for cell in row] for row in rows)
    columns = zip_longest(*texts, fillvalue="")
    return 10 + sum(max(map(len, " ".join(column).split()), default=0) + 2 for column in columns)


def _cell(cell: str | Cell, tag: str) -> str:
    cell = Cell(cell) if isinstance(cell, str) else cell
    text = f"<b>{escape(cell.text)}</b>" if cell.strong else escape(cell.text)
    tint = "46,139,87" if cell.shade > 0 else "204,68,51"
    style = f' style="background:rgba({tint},{0.08 + 0.42 * abs(cell.shade):.2f})"' if cell.shade else ""
    return f"<{tag}{style}>{_swatch(cell.swatch)}{text}</{tag}>"


def _swatch(colour: str) -> str:
    return f'<i class="swatch" style="background:{escape(colour)}"></i>' if colour else ""


def _list(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>' if text else ""
