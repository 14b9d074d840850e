"""Printing a report's blocks as an A4 PDF with Qt, which needs no browser and uses the fonts of the computer.

Qt's rich text knows only a part of HTML, and breaks pages poorly. So each block is laid out alone, and placed whole.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import Any

from qgis.PyQt.QtCore import QBuffer, QIODevice, QMarginsF, QRectF, QUrl
from qgis.PyQt.QtGui import QFont, QFontMetrics, QImage, QPageSize, QPainter, QPdfWriter, QTextDocument, QTextOption

from ...core.base.about import version
from ...core.base.progress import Progress
from ...core.data.report import blocks as b

# In pixels of 1/96 inch.
_WIDTH, _HEIGHT, _LEFT, _TOP = 680, 990, 57, 57
_GAP, _TALLEST_PICTURE, _TYPE = 8, 480, 12
_INTERVAL = re.compile(r"\(\S+ to \S+\)")
_STYLE = """
body, td, th, p, li { color: #1f2a30; } p, ul { margin-top: 0; margin-bottom: 0; }
.title { font-size: 25px; font-weight: bold; color: #17465c; } .muted { color: #56656d; }
.heading { font-size: 16px; font-weight: bold; color: #17465c; }
.conclusion { font-size: 15px; font-weight: bold; } .note { font-size: 11px; color: #56656d; }
.figure { font-size: 19px; font-weight: bold; color: #17465c; } .command { font-size: 9px; font-family: monospace; }
"""


def print_pdf(blocks: Sequence[b.Block], path: str, progress: Progress) -> None:
    pages = _paginate([block for block in blocks if getattr(block, "text", None) != ""], progress)
    title = blocks[0].text if isinstance(blocks[0], b.Title) else ""
    _warn_of_missing_letters([document for page in pages for _, document in page], progress)
    # Qt reports no failure to write a file, so Python writes it.
    buffer = QBuffer()
    buffer.open(QIODevice.OpenModeFlag.WriteOnly)
    writer = QPdfWriter(buffer)
    writer.setPageSize(QPageSize(QPageSize.PageSizeId.A4))
    writer.setPageMargins(QMarginsF(0, 0, 0, 0))
    writer.setResolution(96)
    writer.setTitle(title)
    writer.setCreator(f"Noisewise {version()}")
    painter = QPainter(writer)
    try:
        for number, page in enumerate(pages, 1):
            if number > 1:
                writer.newPage()
            footer = _document(f'<p class="note" align="right">{escape(title[:100])} · {number} / {len(pages)}</p>')
            for top, document in (*page, (_HEIGHT + 14, footer)):
                progress.check()
                painter.save()
                painter.translate(_LEFT, _TOP + top)
                painter.scale(*[_scale(document)] * 2)
                document.drawContents(painter, QRectF())
                painter.restore()
    finally:
        painter.end()
    Path(path).write_bytes(bytes(buffer.data()))


def _warn_of_missing_letters(documents: Sequence[QTextDocument], progress: Progress) -> None:
    fonts, used = QFontMetrics(documents[0].defaultFont()), {c for each in documents for c in each.toPlainText()}
    if missing := sorted(c for c in used if c.isalpha() and not fonts.inFontUcs4(ord(c))):
        progress.warn(
            "font_missing",
            f"No font on this computer has the letters “{''.join(missing[:12])}”, so the PDF shows boxes for them. "
            "Install a font for that script, such as Noto Sans, or end the report's name in .html.",
        )


def _paginate(blocks: Sequence[b.Block], progress: Progress) -> list[list[tuple[float, QTextDocument]]]:
    """Each page's documents with their distance from its top. A heading stays with what follows it."""
    pages: list[list[tuple[float, QTextDocument]]] = [[]]
    top, waiting = 0.0, []
    for block in blocks:
        for document in _fitting_a_page(block):
            progress.check()
            waiting.append(document)
            if isinstance(block, b.Heading):
                top += 2 * _GAP * bool(top)
                continue
            if top and top + sum(_height(each) + _GAP for each in waiting) > _HEIGHT:
                pages.append([])
                top = 0
            for each in waiting:
                pages[-1].append((top, each))
                top += _height(each) + _GAP
            waiting = []
    return pages


def _fitting_a_page(block: b.Block) -> Iterator[QTextDocument]:
    """Lay a block out, in halves if it is a long table or list, so that little of a page stays empty."""
    document = _lay_out(block)
    name = {b.Table: "rows", b.Bullets: "items", b.Facts: "pairs"}.get(type(block), "")
    items = getattr(block, name, ())
    if len(items) < 2 or _height(document) <= _HEIGHT * (0.9 if name == "rows" else 0.3):
        yield document
        return
    whole: Any = block
    first, second = (replace(whole, **{name: part}) for part in (items[: len(items) // 2], items[len(items) // 2 :]))
    yield from _fitting_a_page(replace(first, caption="") if isinstance(first, b.Table) else first)
    yield from _fitting_a_page(second)


def _scale(document: QTextDocument) -> float:
    """What is too wide or too tall is printed smaller, so that nothing is cut off."""
    return min(_WIDTH / document.size().width(), 0.93 * _HEIGHT / max(document.size().height(), 1), 1)


def _height(document: QTextDocument) -> float:
    return document.size().height() * _scale(document)


def _lay_out(block: b.Block) -> QTextDocument:
    if isinstance(block, b.Picture):
        image = QImage.fromData(block.png)
        width = min(block.width, _WIDTH, _TALLEST_PICTURE * image.width() / image.height())
        key = " &nbsp; ".join(f"<nobr>{_swatch(colour)}{escape(name)}</nobr>" for name, colour in block.key)
        tag = f'<img src="picture" width="{width:.0f}" height="{width * image.height() / image.width():.0f}">'
        return _document(f"<p>{tag}</p>{f'<p>{key}</p>' * bool(key)}{_text(block.caption, 'note')}", image=image)
    return _document(_rich_text(block), keeps_words=isinstance(block, b.Table))


def _document(html: str, image: QImage | None = None, keeps_words: bool = False) -> QTextDocument:
    """With `keeps_words`, it grows wider than the page rather than break a word."""
    document, font, wrapping = QTextDocument(), QFont("Helvetica"), QTextOption()
    font.setStyleHint(QFont.StyleHint.SansSerif)
    font.setPixelSize(_TYPE)
    font.setHintingPreference(QFont.HintingPreference.PreferNoHinting)
    modes = QTextOption.WrapMode
    wrapping.setWrapMode(modes.WordWrap if keeps_words else modes.WrapAtWordBoundaryOrAnywhere)
    document.setDefaultFont(font)
    document.setDefaultTextOption(wrapping)
    document.setUseDesignMetrics(True)
    document.setDocumentMargin(0)
    document.setIndentWidth(18)
    document.setDefaultStyleSheet(_STYLE)
    if image is not None:
        document.addResource(QTextDocument.ResourceType.ImageResource, QUrl("picture"), image)
    document.setHtml(html)
    document.setTextWidth(_WIDTH)
    return document


def _rich_text(block: b.Block) -> str:
    if isinstance(block, b.Title):
        return _text(block.text, "title") + "".join(_text(line, "muted") for line in block.lines)
    if isinstance(block, b.Heading):
        return _box(_text(block.text, "heading"), "padding-bottom: 3px; border-bottom: 1px solid #d5dde1")
    if isinstance(block, b.Paragraph):
        text = _text(block.text, block.kind)
        return _box(text, "padding: 8px; background-color: #eef4f6") if block.kind == "command" else text
    if isinstance(block, b.Headline):
        cards = (_text(value, "figure") + _text(label, "note") for label, value in block.figures)
        cells = '<td width="8"></td>'.join(f'<td bgcolor="#eef4f6" style="padding: 8px">{card}</td>' for card in cards)
        return f'<table width="100%" cellspacing="0"><tr>{cells}</tr></table>'
    if isinstance(block, b.Facts):
        rows = (f'<td width="28%" class="muted">{escape(k)}</td><td>{escape(v)}</td>' for k, v in block.pairs)
        return f'<table width="100%" cellspacing="0" cellpadding="2">{"".join(f"<tr>{r}</tr>" for r in rows)}</table>'
    if isinstance(block, b.Warnings):
        inside = f"<b>{escape(block.title)}</b>{_list(block.items)}{_text(block.note, 'note')}"
        return _box(inside, "padding: 8px; background-color: #fff4e2; border-left: 4px solid #c46a00")
    return _table(block) if isinstance(block, b.Table) else _list(getattr(block, "items", ()))


def _table(table: b.Table) -> str:
    def row(cells: Sequence[b.Cell], is_header: bool) -> str:
        return "<tr>" + "".join(_cell(cell, index == 0, is_header) for index, cell in enumerate(cells)) + "</tr>"

    over = f'<tr><td></td><th colspan="{len(table.header) - 1}">{escape(table.over)}</th></tr>' * bool(table.over)
    rows = over + row(table.header, True) + "".join(row(cells, False) for cells in table.rows)
    return f'<table cellspacing="0" style="border-collapse: collapse">{rows}</table>{_text(table.caption, "note")}'


def _cell(cell: b.Cell, is_first: bool, is_header: bool) -> str:
    text = _INTERVAL.sub(lambda match: match[0].replace(" ", "&nbsp;"), escape(cell.text))
    text = f"<b>{text}</b>" if cell.strong or is_header else text
    style = f"padding: 3px 7px; border-bottom: 1px solid {'#9fb1ba' if is_header else '#e3e9ec'}"
    *colour, opacity = cell.tint
    tint = bytes(round(255 + opacity * (part - 255)) for part in colour).hex() if cell.shade else "ffffff"
    place = f'align="{"left" if is_first else "right"}" valign="{"bottom" if is_header else "top"}"'
    return f'<td {place} bgcolor="#{tint}" style="{style}">{_swatch(cell.swatch)}{text}</td>'


def _text(text: str, kind: str) -> str:
    return f'<p class="{kind}">{escape(text)}</p>' * bool(text)


def _box(inside: str, style: str) -> str:
    return f'<table width="100%" style="border-collapse: collapse"><tr><td style="{style}">{inside}</td></tr></table>'


def _list(items: Sequence[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def _swatch(colour: str) -> str:
    return f'<span style="color: {escape(colour)}">■</span>&nbsp;' if colour else ""
