"""The table in which QGIS keeps the styles of a GeoPackage's or SQLite database's layers."""

from __future__ import annotations

from contextlib import suppress

from osgeo import gdal, ogr

from .gdal_calls import quiet_gdal, succeed

_TABLE = "layer_styles"
_TEXTS = (
    *("f_table_catalog", "f_table_schema", "f_table_name", "f_geometry_column"),
    *("styleName", "styleQML", "styleSLD", "description", "owner", "ui"),
)


def only_style(database: gdal.Dataset) -> str:
    """The QML in a database that holds one style; empty if it holds none."""
    table = _find(database)
    return "" if table is None else next((row["styleQML"] for row in table), "")


def put_style(database: gdal.Dataset, layer: ogr.Layer, qml: str) -> None:
    """Make it the layer's default, in place of our earlier one. The user's other styles stay."""
    table, name = _find(database), f"Noisewise {layer.GetName()}"
    table = _create(database) if table is None else table
    for row in [row for row in table if (row["f_table_name"] or "").lower() == layer.GetName().lower()]:
        row["useAsDefault"] = 0
        is_ours = (row["styleName"] or "").lower() == name.lower()
        succeed(table.DeleteFeature(row.GetFID()) if is_ours else table.SetFeature(row))
    row = ogr.Feature(table.GetLayerDefn())
    for field, text in zip(_TEXTS, ("", "", layer.GetName(), layer.GetGeometryColumn(), name, qml), strict=False):
        row[field] = text
    row["useAsDefault"] = 1
    succeed(table.CreateFeature(row))


def _find(database: gdal.Dataset) -> ogr.Layer | None:
    # SQLite's driver finds a plain table only by its name, and may report its absence as an error.
    with quiet_gdal(), suppress(RuntimeError):
        return database.GetLayerByName(_TABLE)
    return None


def _create(database: gdal.Dataset) -> ogr.Layer:
    table = database.CreateLayer(_TABLE, None, ogr.wkbNone, ["FID=id", *["LAUNDER=NO"] * _is_sqlite(database)])
    is_default, time = ogr.FieldDefn("useAsDefault", ogr.OFTInteger), ogr.FieldDefn("update_time", ogr.OFTDateTime)
    is_default.SetSubType(ogr.OFSTBoolean)
    time.SetDefault("CURRENT_TIMESTAMP")
    for field in (*(ogr.FieldDefn(name, ogr.OFTString) for name in _TEXTS), is_default, time):
        succeed(table.CreateField(field))
    return table


def _is_sqlite(database: gdal.Dataset) -> bool:
    return bool(database.GetDriver().ShortName == "SQLite")
