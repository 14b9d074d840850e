"""Files that can hold several layers: what replacing one would lose, and writing one layer of a database."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from contextlib import suppress

from osgeo import gdal, ogr

from ...base.errors import NoisewiseError
from .gdal_calls import gdal_errors, quiet_gdal, succeed, try_open

DATABASE_SUFFIXES = (".gpkg", ".sqlite", ".db")
_SMALLEST_PAGE = 512  # bytes: a shorter file holds nothing of a database
FEATURES, RASTER, OTHER = "features", "raster", "other"
_OWN_TABLES = re.compile(r"(gpkg_|gpkgext_|rtree_|sqlite_).*|layer_styles", re.IGNORECASE)
_SPATIALITE_TABLES = re.compile(
    r"(sqlite_|(views_|virts_)?geometry_columns|spatial_ref_sys|vector_layers).*|layer_styles|spatialite_history|"
    r"geom_cols_ref_sys|data_licenses|sql_statements_log|SpatialIndex|ElementaryGeometries|KNN2?",
    re.IGNORECASE,
)
# The table in which QGIS keeps the styles of a database's layers.
_STYLE_TABLE = "layer_styles"
_STYLE_FIELDS = (
    *("f_table_catalog", "f_table_schema", "f_table_name", "f_geometry_column"),
    *("styleName", "styleQML", "styleSLD", "description", "owner", "ui"),
)


def contents(path: str) -> dict[str, str]:
    """The kind of each thing that the file holds, by name. Empty for a file that is no container.

    A database that cannot be read is refused, since nobody can tell what it holds.
    """
    suffix = os.path.splitext(path)[1].lower()
    if not os.path.isfile(path):
        return {}
    if suffix in DATABASE_SUFFIXES:
        return _database_contents(path)
    if suffix in (".kml", ".kmz", ".gml", ".xlsx", ".ods", ".zip") and (dataset := try_open(path, gdal.OF_VECTOR)):
        return dict.fromkeys(_layer_names(dataset), FEATURES)
    if suffix == ".nc" and (dataset := try_open(path, gdal.OF_RASTER)):
        # GDAL writes the bands of one raster as Band1, Band2 and so on.
        return {re.sub(r"^Band\d+$", "Band", name.rsplit(":")[-1]): RASTER for name, _ in dataset.GetSubDatasets()}
    return {}


def view_queries(path: str) -> dict[str, str]:
    """The SQL of each view in a database, by its name in lower case."""
    dataset = try_open(path, gdal.OF_VECTOR) if path.lower().endswith(DATABASE_SUFFIXES) else None
    if dataset is None:
        return {}
    with gdal_errors(f"Cannot read “{path}”", "Close it elsewhere, or choose another file name."):
        return {
            row[0].lower(): row[1] for row in _rows(dataset, "SELECT name, sql FROM sqlite_master WHERE type='view'")
        }


def raster_versions(path: str) -> list[str]:
    """Each raster of a GeoPackage, with the time at which its pixels were last written."""
    dataset = try_open(path)
    if dataset is None or dataset.GetDriver().ShortName != "GPKG":
        return []
    query = (
        "SELECT table_name || ' ' || last_change FROM gpkg_contents WHERE data_type IN ('tiles', '2d-gridded-coverage')"
    )
    with gdal_errors(f"Cannot read “{path}”", "Wait until it is written, and run again."):
        return [version for (version,) in _rows(dataset, query)]


def is_in_use(path: str) -> bool:
    """Whether a program has this database open. It would go on writing to a file that was swapped under it."""
    return path.lower().endswith(DATABASE_SUFFIXES) and os.path.isfile(path) and os.path.exists(path + "-wal")


def copy_layer(source: str, target: str, replaced: Iterable[str] = ()) -> None:
    """Put the only layer of `source` into the database `target`, in place of its namesake and of `replaced`.

    Its style goes with it. It is one transaction, so a failure changes nothing.
    """
    with gdal_errors(f"Cannot write “{target}”", "Check that the disk has room and that no program is editing it."):
        origin, database = gdal.OpenEx(source, gdal.OF_VECTOR), gdal.OpenEx(target, gdal.OF_VECTOR | gdal.OF_UPDATE)
        if origin is None or database is None:
            raise RuntimeError("it cannot be opened for writing")
        layer = origin.GetLayer(0)
        going = {name.lower() for name in (*replaced, layer.GetName())}
        succeed(database.StartTransaction())
        try:
            for index, name in reversed(list(enumerate(_layer_names(database)))):
                if name.lower() in going:
                    succeed(database.DeleteLayer(index))
            copy = _copy_features(layer, database)
            if qml := _only_style(origin):
                _put_style(database, copy, qml)
            succeed(database.CommitTransaction())
        except BaseException:
            database.RollbackTransaction()
            raise
        finally:
            del database


def write_style(path: str, qml: str) -> None:
    """Give the only layer of a database its default style, and read that back."""
    with gdal_errors(f"Cannot write “{os.path.basename(path)}”", "Check that the disk has room."):
        database = gdal.OpenEx(path, gdal.OF_VECTOR | gdal.OF_UPDATE)
        try:
            _put_style(database, database.GetLayer(0), qml)
        finally:
            del database
        if _only_style(gdal.OpenEx(path, gdal.OF_VECTOR)) != qml:
            raise RuntimeError("its style is missing")


def write_spatialite(source: str, target: str) -> None:
    """Write a new SpatiaLite database with the layers of `source`."""
    with gdal_errors(f"Cannot write “{os.path.basename(target)}”", "Check that the disk has room, or use .gpkg."):
        options = ["SPATIALITE=YES", "INIT_WITH_EPSG=NO"]
        if gdal.VectorTranslate(target, source, format="SQLite", datasetCreationOptions=options) is None:
            raise RuntimeError("GDAL cannot write SpatiaLite")


def _copy_features(layer: ogr.Layer, database: gdal.Dataset) -> ogr.Layer:
    options = [f"GEOMETRY_NAME={layer.GetGeometryColumn()}"]
    copy = database.CreateLayer(layer.GetName(), layer.GetSpatialRef(), layer.GetGeomType(), options)
    if copy is None:
        raise RuntimeError("the layer cannot be made")
    for field in layer.schema:
        succeed(copy.CreateField(field))
    for feature in layer:
        row = ogr.Feature(copy.GetLayerDefn())
        row.SetFrom(feature)
        succeed(copy.CreateFeature(row))
    succeed(copy.SyncToDisk())
    return copy


def _layer_names(dataset: gdal.Dataset) -> list[str]:
    return [dataset.GetLayer(index).GetName() for index in range(dataset.GetLayerCount())]


def _database_contents(path: str) -> dict[str, str]:
    """Read through GDAL, which sees the write-ahead log and network paths as QGIS does."""
    remedy = "It may hold other layers, so it was not replaced. Close it elsewhere, or choose another file name."
    dataset = try_open(path, gdal.OF_VECTOR) or try_open(path, gdal.OF_VECTOR | gdal.OF_RASTER)
    if dataset is None or dataset.GetDriver().ShortName not in ("GPKG", "SQLite"):
        if os.path.getsize(path) < _SMALLEST_PAGE and not os.path.exists(path + "-wal"):
            return {}
        # An empty GeoPackage opens only for writing.
        dataset = try_open(path, gdal.OF_VECTOR | gdal.OF_UPDATE)
        if dataset is None or dataset.GetDriver().ShortName not in ("GPKG", "SQLite"):
            raise NoisewiseError(f"Cannot read what the output “{path}” holds. {remedy}")
    with gdal_errors(f"Cannot read what the output “{path}” holds", remedy):
        tables = [name for (name,) in _rows(dataset, "SELECT name FROM sqlite_master WHERE type IN ('table', 'view')")]
        if "gpkg_contents" not in tables:
            return _sqlite_contents(dataset, tables)
        kinds = {row[0]: row[1] for row in _rows(dataset, "SELECT table_name, data_type FROM gpkg_contents")}
    known = {"features": FEATURES, "tiles": RASTER, "2d-gridded-coverage": RASTER}
    return {name: known.get(kinds.get(name, ""), OTHER) for name in tables if not _OWN_TABLES.fullmatch(name)}


def _sqlite_contents(dataset: gdal.Dataset, tables: list[str]) -> dict[str, str]:
    """Classify the tables of a SQLite database. OGR's layers would omit those with no geometry."""
    has_geometry = "geometry_columns" in tables
    columns = _rows(dataset, "SELECT f_table_name, f_geometry_column FROM geometry_columns") if has_geometry else []
    layers = {table.lower() for table, _ in columns}
    indices = {
        f"idx_{table}_{column}{part}".lower()
        for table, column in columns
        for part in ("", "_rowid", "_node", "_parent")
    }
    return {
        name: FEATURES if name.lower() in layers else OTHER
        for name in tables
        if name.lower() not in indices and not _SPATIALITE_TABLES.fullmatch(name)
    }


def _rows(dataset: gdal.Dataset, query: str) -> list[tuple[str, ...]]:
    result = dataset.ExecuteSQL(query)
    if result is None:
        raise RuntimeError("the database is locked or damaged")
    try:
        return [tuple(map(row.GetFieldAsString, range(row.GetFieldCount()))) for row in result]
    finally:
        dataset.ReleaseResultSet(result)


def _only_style(database: gdal.Dataset) -> str:
    """Read the QML from a database that holds one style. It is empty if there is none."""
    table = _find_style_table(database)
    return "" if table is None else next((row["styleQML"] for row in table), "")


def _put_style(database: gdal.Dataset, layer: ogr.Layer, qml: str) -> None:
    """Store the layer's default style, replacing our earlier one and keeping the user's."""
    table, name = _find_style_table(database), f"Noisewise {layer.GetName()}"
    table = _create_style_table(database) if table is None else table
    for row in [row for row in table if (row["f_table_name"] or "").lower() == layer.GetName().lower()]:
        row["useAsDefault"] = 0
        is_ours = (row["styleName"] or "").lower() == name.lower()
        succeed(table.DeleteFeature(row.GetFID()) if is_ours else table.SetFeature(row))
    row = ogr.Feature(table.GetLayerDefn())
    for field, text in zip(
        _STYLE_FIELDS, ("", "", layer.GetName(), layer.GetGeometryColumn(), name, qml), strict=False
    ):
        row[field] = text
    row["useAsDefault"] = 1
    succeed(table.CreateFeature(row))


def _find_style_table(database: gdal.Dataset) -> ogr.Layer | None:
    # SQLite's driver finds a plain table only by its name, and may report its absence as an error.
    with quiet_gdal(), suppress(RuntimeError):
        return database.GetLayerByName(_STYLE_TABLE)
    return None


def _create_style_table(database: gdal.Dataset) -> ogr.Layer:
    is_sqlite = database.GetDriver().ShortName == "SQLite"
    table = database.CreateLayer(_STYLE_TABLE, None, ogr.wkbNone, ["FID=id", *["LAUNDER=NO"] * is_sqlite])
    is_default, time = ogr.FieldDefn("useAsDefault", ogr.OFTInteger), ogr.FieldDefn("update_time", ogr.OFTDateTime)
    is_default.SetSubType(ogr.OFSTBoolean)
    time.SetDefault("CURRENT_TIMESTAMP")
    for field in (*(ogr.FieldDefn(name, ogr.OFTString) for name in _STYLE_FIELDS), is_default, time):
        succeed(table.CreateField(field))
    return table
