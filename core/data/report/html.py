"""A report's blocks as one self-contained HTML page. All text is escaped here."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from html import escape
from pathlib import Path

from .blocks import Block, Bullets, Cell, Facts, Heading, Headline, Paragraph, Picture, Table, Title, Warnings

_LETTERS_ON_A4 = 95  # across a table, at its usual size of type


def html_document(title: str, body: str) -> str:
    """A whole page in the reports' style around `body`, which is HTML."""
    style = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{style}</style></head>\n<body>{body}</body></html>\n"
    )


def as_html(block: Block) -> str:
    match block:
        case Title(text, lines):
            return f"<header><h1>{escape(text)}</h1>{''.join(f'<p>{escape(line)}</p>' for line in lines)}</header>"
        case Heading(text):
            return f"<h2>{escape(text)}</h2>"
        case Paragraph(text, kind):
            return _paragraph(text, kind)
        case Headline(figures):
            cards = "".join(
                f"<div><b>{escape(value)}</b><span>{escape(label)}</span></div>" for label, value in figures
            )
            return f'<div class="headline">{cards}</div>'
        case Facts(pairs):
            return f"<dl>{''.join(f'<dt>{escape(name)}</dt><dd>{escape(value)}</dd>' for name, value in pairs)}</dl>"
        case Bullets(items):
            return _list(items)
        case Warnings(title, items, note):
            return f'<div class="warnings"><b>{escape(title)}</b>{_list(items)}{_paragraph(note)}</div>'
        case Table():
            return _table(block)
        case Picture():
            return _picture(block)


def _paragraph(text: str, kind: str = "note") -> str:
    tag, attribute = "pre" if kind == "command" else "p", f' class="{kind}"' * bool(kind)
    return f"<{tag}{attribute}>{escape(text)}</{tag}>" * bool(text)


def _table(table: Table) -> str:
    over = f'<tr><td></td><th class="over" colspan="{len(table.header) - 1}">{escape(table.over)}</th></tr>'
    head = over * bool(table.over) + "<tr>" + "".join(_cell(cell, "th") for cell in table.header) + "</tr>"
    body = "".join(f"<tr>{_cell(row[0], 'th')}{''.join(_cell(c, 'td') for c in row[1:])}</tr>" for row in table.rows)
    # Paper cannot scroll, so a wide table is printed smaller.
    fit = min(_LETTERS_ON_A4 / table.least_width, 1)
    return (
        f'<div class="table{" long" * (len(table.rows) > 24)}" style="--fit:{fit:.2f}"><div class="scroll">'
        f"<table><thead>{head}</thead><tbody>{body}</tbody></table></div>{_paragraph(table.caption)}</div>"
    )


def _picture(picture: Picture) -> str:
    source, caption = "data:image/png;base64," + base64.b64encode(picture.png).decode(), escape(picture.caption)
    entries = "".join(f"<span>{_swatch(colour)}{escape(name)}</span>" for name, colour in picture.key)
    return (
        f'<figure><img src="{source}" width="{picture.width}" alt="{caption}">'
        + f'<div class="key">{entries}</div>' * bool(entries)
        + f"<figcaption>{caption}</figcaption></figure>"
    )


def _cell(cell: Cell, tag: str) -> str:
    text = f"<b>{escape(cell.text)}</b>" if cell.strong else escape(cell.text)
    style = ' style="background:rgba({},{},{},{:.2f})"'.format(*cell.tint) if cell.shade else ""
    return f"<{tag}{style}>{_swatch(cell.swatch)}{text}</{tag}>"


def _swatch(colour: str) -> str:
    return f'<i class="swatch" style="background:{escape(colour)}"></i>' if colour else ""


def _list(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"
