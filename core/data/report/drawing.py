"""Pictures drawn with Pillow, where matplotlib's axes would add only time. matplotlib brings Pillow and the font."""

from __future__ import annotations

import io
import zlib
from pathlib import Path
from typing import Any

INK = "#1f2a30"
PAGE_PIXELS = 864  # the page's width in CSS pixels
# A search for longer repeats finds few in a noisy picture, at several times the cost.
FAST_PNG = {"compress_type": zlib.Z_RLE}


def blank_sheet(width: int, height: int, font_size: int) -> tuple[Any, Any]:
    """Return a white Pillow image, and an `ImageDraw` for it that blends translucent colours."""
    # Imported late, as in `plots`.
    import matplotlib
    from PIL import Image, ImageDraw, ImageFont

    sheet = Image.new("RGB", (width, height), "white")
    pen = ImageDraw.Draw(sheet, "RGBA")
    pen.font = ImageFont.truetype(str(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf")), font_size)
    return sheet, pen


def as_png(sheet: Any, **options: Any) -> bytes:
    png = io.BytesIO()
    sheet.save(png, "PNG", **options)
    return png.getvalue()
