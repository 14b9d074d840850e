"""Class names and colours in a raster's attribute table, which ArcGIS keeps in a .vat.dbf beside it."""

from __future__ import annotations

import os
import re
from typing import Any

from osgeo import gdal

from ..files.gdal_calls import try_open

# Column titles that may hold class names, the likeliest first.
_NAME_TITLES = ("class.?name", "name", "label", "class", "cover", "categor", "legend", "desc", "type")
_COLOUR_TITLES = ("red", "green", "blue")


def read_attribute_table(band: gdal.Band, path: str) -> tuple[dict[int, str], dict[int, str]]:
    """Return each code's name, and its colour as #rrggbb."""
    columns = _own_columns(band.GetDefaultRAT()) or _dbase_columns(path)
    if "value" not in columns:
        return {}, {}
    # A table of ranges, or a histogram of floats, lists no classes.
    if not all(isinstance(value, int | float) and float(value).is_integer() for value in columns["value"]):
        return {}, {}
    codes = [int(value) for value in columns["value"]]
    texts = [title for title, cells in columns.items() if any(_is_name(cell) for cell in cells)]
    titles = [title for pattern in _NAME_TITLES for title in texts if re.search(pattern, title)] or texts
    cells = columns[titles[0]] if titles else []
    names = {code: cell.strip() for code, cell in zip(codes, cells, strict=False) if cell and cell.strip()}
    return names, _colours(codes, [columns.get(title, ()) for title in _COLOUR_TITLES])


def _is_name(cell: Any) -> bool:
    return isinstance(cell, str) and not re.fullmatch(r"[\d.,\s-]*|#[0-9a-fA-F]{6,8}", cell)


def _colours(codes: list[int], channels: list[Any]) -> dict[int, str]:
    levels = [level for channel in channels for level in channel]
    if not levels or not all(isinstance(level, int | float) and 0 <= level <= 255 for level in levels):
        return {}
    gain = 255 if max(levels) <= 1 else 1
    return {code: "#" + bytes(round(v * gain) for v in rgb).hex() for code, *rgb in zip(codes, *channels, strict=False)}


def _own_columns(table: gdal.RasterAttributeTable | None) -> dict[str, list[Any]]:
    if table is None or not table.GetRowCount():
        return {}
    rows, columns = range(table.GetRowCount()), {}
    for index in range(table.GetColumnCount()):
        cell = table.GetValueAsString if table.GetTypeOfCol(index) == gdal.GFT_String else table.GetValueAsDouble
        title = {gdal.GFU_Name: "class_name", gdal.GFU_MinMax: "value"}.get(table.GetUsageOfCol(index))
        columns[title or table.GetNameOfCol(index).lower()] = [cell(row, index) for row in rows]
    is_binned, first, step = table.GetLinearBinning()
    # With no column of codes, as in an Erdas file, each row stands for the next.
    columns.setdefault("value", [first + row * step if is_binned else row for row in rows])
    return columns


def _dbase_columns(raster: str) -> dict[str, list[Any]]:
    beside = (start + ending for start in (raster, os.path.splitext(raster)[0]) for ending in (".vat.dbf", ".VAT.DBF"))
    path = next(filter(os.path.isfile, beside), None)
    dataset = try_open(path, gdal.OF_VECTOR) if path else None
    if dataset is None or not dataset.GetLayerCount():
        return {}
    layer = dataset.GetLayer(0)
    rows = [[row.GetField(index) for index in range(row.GetFieldCount())] for row in layer]
    return {field.GetName().lower(): [row[index] for row in rows] for index, field in enumerate(layer.schema)}
