"""Rows of small histograms, drawn with Pillow. A report may hold hundreds, and matplotlib takes 50 ms for each."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .drawing import INK, PAGE_PIXELS, as_png, blank_sheet

_WIDEST, _HEIGHT, _MOST_COLUMNS = 230, 130, 7  # in CSS pixels
_SIDE, _TOP, _BOTTOM = 12, 22, 106
_ZOOM = 3  # Pillow does not smooth lines, but shrinking them does


@dataclass(frozen=True)
class Histogram:
    title: str
    edges: np.ndarray
    heights: np.ndarray
    curve: np.ndarray  # (2, points): x rising, and y


def histogram_strip(panels: Sequence[Histogram], colour: str) -> tuple[bytes, int]:
    """Draw the histograms, and return the PNG and its width on the page."""
    columns = math.ceil(len(panels) / math.ceil(len(panels) / _MOST_COLUMNS))
    width, rows = min(PAGE_PIXELS // columns, _WIDEST), math.ceil(len(panels) / columns)
    sheet, pen = blank_sheet(_ZOOM * width * columns, _ZOOM * _HEIGHT * rows, 10 * _ZOOM)
    for index, panel in enumerate(panels):
        _draw(pen, panel, np.array([index % columns * width, index // columns * _HEIGHT]), width, colour)
    return as_png(sheet.reduce(2), compress_level=3), width * columns


def _draw(pen: Any, panel: Histogram, corner: np.ndarray, width: int, colour: str) -> None:
    x, y = panel.curve
    span, top = (min(panel.edges[0], x[0]), max(panel.edges[-1], x[-1])), max(panel.heights.max(), y.max())

    def points(xs: Any, ys: Any, lower: int = 0) -> list[float]:
        places = np.interp(xs, span, (_SIDE, width - _SIDE)), np.interp(ys, (0, top), (_BOTTOM, _TOP)) + lower
        return (_ZOOM * (np.column_stack(places) + corner)).ravel().tolist()

    pen.text(points(np.mean(span), top, -7), panel.title, INK, anchor="ms")
    pen.polygon(points(panel.edges.repeat(2), np.pad(panel.heights.repeat(2), 1)), colour + "c0")
    pen.line(points(x, y), INK, _ZOOM + 1, "curve")
    pen.line(points(span, (0, 0)), INK, _ZOOM)
    for value in _round_values(*span):
        pen.line(points(value, 0) + points(value, 0, 4), INK, _ZOOM)
        pen.text(points(value, 0, 15), f"{value:.8g}", INK, anchor="ms")


def _round_values(low: float, high: float) -> np.ndarray:
    """Choose up to three tick values, in steps of 1, 2 or 5 times a power of ten."""
    least = max((high - low) / 3, 1e-12 * abs(high), 1e-300)
    power = 10.0 ** math.floor(math.log10(least))
    step = next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power > least)
    return np.arange(math.ceil(low / step), math.floor(high / step) + 1) * step
