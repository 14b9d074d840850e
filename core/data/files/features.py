"""Vector files as plain data, for programs that have no QGIS."""

from __future__ import annotations

import math
import os
from pathlib import Path

from osgeo import gdal, ogr, osr

from ...base.errors import NoisewiseError
from ...base.sources import Features
from ...base.vectors import VectorTable
from .gdal_calls import gdal_errors, memory_vectors
from .staging import Staging

_REMEDY = "Check that it is a whole vector file."
# A CSV's points, under the names that people give their columns.
_CSV_OPTIONS = ["X_POSSIBLE_NAMES=x,lon,long,longitude,easting", "Y_POSSIBLE_NAMES=y,lat,latitude,northing"]
_FIELD_TYPES = {int: ogr.OFTInteger64, float: ogr.OFTReal, str: ogr.OFTString}
_WRITTEN = {
    ".gpkg": "-f GPKG",
    ".fgb": "-f FlatGeobuf -lco SPATIAL_INDEX=NO",  # an index would reorder the features
    ".shp": '-f "ESRI Shapefile" -lco ENCODING=UTF-8',
    ".geojson": "-f GeoJSON",
}


def read_features(
    path: str | os.PathLike[str], field: str = "", layer: str = "", name_field: str = "", crs: str = ""
) -> Features:
    """The features of any vector file that GDAL reads, with the classes in `field`.

    They keep their CRS, and each workflow reprojects them to its raster. `crs`, such as "EPSG:4326", is for a file
    that names none. `layer` is needed where the file has several, except in a KML, whose folders are all read.
    """
    path = os.fspath(path)
    title = layer or os.path.basename(path)
    with gdal_errors(f"Cannot read “{title}”", _REMEDY):
        options = _CSV_OPTIONS if path.lower().endswith(".csv") else []
        dataset = gdal.OpenEx(path, gdal.OF_VECTOR, open_options=options)
        if dataset is None:
            raise RuntimeError("GDAL finds no features there")
        parts = _choose_layers(dataset, layer, path)
        geometries, columns = [], {name: [] for name in (field, name_field) if name}  # type: ignore[var-annotated]
        ids = []
        for part in parts:
            indices = [_field_index(part, name, title) for name in columns]
            for feature in part:
                shape = feature.GetGeometryRef()
                ids.append(feature.GetFID())
                geometries.append(bytes(shape.ExportToIsoWkb()) if shape else b"")
                for index, column in zip(indices, columns.values(), strict=True):
                    value = feature.GetField(index)
                    column.append(value if value is None or type(value) in (int, float, str) else str(value))
        labels, names = (tuple(columns.get(name, ())) for name in (field, name_field))
        return Features(tuple(geometries), labels, title, _wkt_of(parts[0], crs), names=names, ids=tuple(ids))


def write_features(table: VectorTable, path: str | os.PathLike[str]) -> None:
    """Write a result's features as .gpkg, .fgb, .shp or .geojson, which has them in degrees if they have a CRS."""
    target = Path(path)
    if (options := _WRITTEN.get(target.suffix.lower())) is None:
        raise NoisewiseError(f"Cannot write “{target.name}”. Use one of: {', '.join(_WRITTEN)}.")
    options += " -t_srs CRS:84" * bool(table.crs and target.suffix.lower() == ".geojson")
    with Staging([str(target)]) as staging, gdal_errors(f"Cannot write “{target.name}”", "Check the disk's room."):
        memory = gdal.GetDriverByName(memory_vectors().GetDriver().GetName())
        kind = getattr(ogr, f"wkb{table.geometry_type}")
        store = memory.Create("", 0, 0, 0, gdal.GDT_Unknown)  # VectorTranslate takes no OGR data source
        crs = osr.SpatialReference(table.crs)
        crs.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
        layer = store.CreateLayer(target.stem, crs if table.crs else None, kind)
        layer.CreateFields([ogr.FieldDefn(name, _FIELD_TYPES[kind]) for name, kind in table.fields])
        for wkb, row in zip(table.geometries, table.rows, strict=True):
            feature = ogr.Feature(layer.GetLayerDefn())
            feature.SetGeometry(ogr.CreateGeometryFromWkb(wkb) if wkb else None)
            for index, ((_, as_type), value) in enumerate(zip(table.fields, row, strict=True)):
                if value is not None and (as_type is str or math.isfinite(value)):
                    feature.SetField(index, as_type(value))
                else:  # GeoJSON would drop a field that is merely unset
                    feature.SetFieldNull(index)
            layer.CreateFeature(feature)
        gdal.VectorTranslate(staging.path(str(target)), store, options=options).FlushCache()


def _choose_layers(dataset: gdal.Dataset, name: str, path: str) -> list[ogr.Layer]:
    found = [
        part for part in map(dataset.GetLayer, range(dataset.GetLayerCount())) if part.GetGeomType() != ogr.wkbNone
    ]
    title, chosen = os.path.basename(path), [part for part in found if name in ("", part.GetName())]
    if not found:
        raise NoisewiseError(f"“{title}” has no geometry. A CSV needs columns named x and y, or lon and lat, or WKT.")
    if not chosen or (len(chosen) > 1 and not path.lower().endswith((".kml", ".kmz"))):
        raise NoisewiseError(f"Choose a layer of “{title}”: {', '.join(part.GetName() for part in found)}.")
    return [part for part in chosen if part.GetFeatureCount()] or chosen


def _field_index(layer: ogr.Layer, name: str, title: str) -> int:
    if (index := layer.GetLayerDefn().GetFieldIndex(name)) < 0:
        known = ", ".join(each.GetName() for each in layer.schema)
        raise NoisewiseError(f"“{title}” has no field “{name}”. Choose one of: {known}.")
    return index


def _wkt_of(layer: ogr.Layer, given: str) -> str:
    if given:
        if not isinstance(wkt := osr.GetUserInputAsWKT(given), str):
            raise NoisewiseError(f"“{given}” is no CRS that GDAL knows. Give one such as EPSG:4326.")
        return wkt
    own = layer.GetSpatialRef()
    # A GeoPackage with no CRS names a placeholder.
    return own.ExportToWkt(["FORMAT=WKT2"]) if own and not (own.GetName() or "").startswith("Undefined") else ""
