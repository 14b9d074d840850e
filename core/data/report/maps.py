"""Pictures of a raster as maps, with a scale bar and the direction of north."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..geo.grid import Grid
from .drawing import FAST_PNG, INK, PAGE_PIXELS, as_png, blank_sheet

MARK_COLOUR = "#ff2d55"
_NUMBER_COLOUR = "#ffd60a"
_ZOOM = 1.5  # the picture's pixels to one of the page's; the sizes below are in the picture's
_MOST_HEIGHT, _LEAST_WIDTH, _MARGIN, _TITLE, _FOOT, _FONT = 800, 360, 14, 32, 44, 19
_FINER = 4  # Pillow does not smooth lines, but shrinking them does


def map_picture(
    pictures: Sequence[np.ndarray],
    titles: Sequence[str],
    grid: Grid,
    step: float,
    places: np.ndarray | None = None,
    numbered: int = 0,
) -> tuple[bytes, int]:
    """A PNG, and its width on the page, of RGBA pictures of every `step`th pixel of `grid` side by side.

    Each (column, row) of `places` is ringed on the first, and the first so many are `numbered`.
    """
    from PIL import Image

    size = grid.pixel_metres()
    size = size if size and all(0 < side < math.inf for side in size) else None
    stretch = size[1] / size[0] if size else 1.0
    aspect = stretch * grid.height / grid.width
    exact_width = min(_ZOOM * PAGE_PIXELS / len(pictures) - 2 * _MARGIN, _MOST_HEIGHT / aspect)
    width, height = max(round(exact_width), 1), max(round(exact_width * aspect), 1)
    panel, top = max(width + 2 * _MARGIN, _LEAST_WIDTH), _TITLE if any(titles) else _MARGIN
    sheet, pen = blank_sheet(panel * len(pictures), top + height + _FOOT, _FONT)
    left, foot = (panel - width) // 2, top + height + _FOOT // 2
    for index, (picture, title) in enumerate(zip(pictures, titles, strict=True)):
        shown = 0, 0, min(grid.width / step, picture.shape[1]), min(grid.height / step, picture.shape[0])
        scaled = Image.fromarray(picture).resize((width, height), Image.NEAREST, shown)
        sheet.paste(scaled, (index * panel + left, top), scaled)
        pen.text(((index + 0.5) * panel, top - 9), title, INK, anchor="ms")
    pixels, label = scale_bar(grid.width, size[0] if size else None)
    _add_scale_bar(pen, _MARGIN, foot, pixels * width / grid.width, label)
    if size and (steps := grid.ground_steps()) is not None:
        column, row = np.linalg.pinv(steps[0]) @ (0, 1)
        _add_north(sheet, pen, sheet.width - _MARGIN, foot, math.atan2(row * stretch, column))
    if places is not None:
        _mark(sheet, pen, places * (width / grid.width, height / grid.height) + (left, top), numbered)
    return as_png(sheet, **FAST_PNG), round(sheet.width / _ZOOM)


def scale_bar(width: int, pixel_metres: float | None) -> tuple[float, str]:
    """A round length of up to a third of `width` pixels: in pixels, and in words."""
    most = width * pixel_metres / 3 if pixel_metres else max(width / 3, 1)
    power = 10.0 ** math.floor(math.log10(most))
    length = max((digit * power for digit in (2, 5) if digit * power <= most), default=power)
    if not pixel_metres:
        return length, f"{length:,g} pixel{'s' * (length > 1)}"
    return length / pixel_metres, f"{length / 1000:,g} km" if length >= 1000 else f"{length:g} m"


def _add_scale_bar(pen: Any, left: int, y: int, length: float, label: str) -> None:
    """Draw the scale bar below the picture, where it hides nothing."""
    right = left + max(round(length), 1) - 1
    pen.rectangle((left, y - 1, right, y + 2), INK)
    for x in (left, right):
        pen.line((x, y - 5, x, y + 6), INK)
    pen.text((right + 12, y), label, INK, anchor="lm")


def _add_north(sheet: Any, pen: Any, right: int, y: int, angle: float) -> None:
    """`angle` runs clockwise from the right of the page."""
    side = 28
    arrow = np.array([-12 - 1j, 3 - 1j, 2 - 5j, 13, 2 + 5j, 3 + 1j, -12 + 1j]) * np.exp(1j * angle)
    sheet.paste(INK, (right - side, y - side // 2), _stencil(side, arrow))
    pen.text((right - side - 4, y), "North", INK, anchor="rm")


def _mark(sheet: Any, pen: Any, places: np.ndarray, numbered: int) -> None:
    radius, circle = 8 if len(places) <= 200 else 4, np.exp(2j * np.pi * np.linspace(0, 1, 33))
    ring = _stencil(2 * radius + 2, np.concatenate([(radius + 1) * circle, (radius - 1) * circle[::-1]]))
    for corner in np.rint(places - radius - 1).astype(int).tolist():
        sheet.paste(MARK_COLOUR, tuple(corner), ring)
    font = pen.font.font_variant(size=15)
    # The first goes on top, and none over the sheet's edge.
    for number, (x, y) in reversed(list(enumerate(places[:numbered].tolist(), 1))):
        at = min(x + 9, sheet.width - 4 - font.getlength(str(number))), max(y - 9, 14)
        box = pen.textbbox(at, str(number), font, anchor="ls")
        pen.rectangle((box[0] - 2, box[1] - 2, box[2] + 1, box[3] + 1), INK + "c0")
        pen.text(at, str(number), _NUMBER_COLOUR, font, anchor="ls")


def _stencil(side: int, outline: np.ndarray) -> Any:
    """A square mask of a polygon whose corners are x + iy from its centre."""
    from PIL import Image, ImageDraw

    mask = Image.new("L", (_FINER * side, _FINER * side))
    corners = _FINER * (np.column_stack([outline.real, outline.imag]) + side / 2)
    ImageDraw.Draw(mask).polygon(corners.ravel().tolist(), 255)
    return mask.reduce(_FINER)
