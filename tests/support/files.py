"""Making and reading real files, with GDAL alone."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np
from osgeo import gdal, gdal_array, ogr, osr

ROOT = Path(__file__).resolve().parents[2]
DATA = Path(os.environ.get("NOISEWISE_DATA") or ROOT.parent / "shared" / "data")
TRANSFORM = (500_000.0, 10.0, 0.0, 4_000_000.0, 0.0, -10.0)
CRS = "EPSG:32631"


def write_raster(path, array, nodata=None, transform=TRANSFORM, crs=CRS, options=(), driver="GTiff"):
    """Write (rows, columns) or (bands, rows, columns), and return the path as text."""
    planes = array[None] if array.ndim == 2 else array
    kind = gdal_array.NumericTypeCodeToGDALTypeCode(planes.dtype.type)
    if driver == "GTiff" and len(planes) > 1 and not any("PHOTOMETRIC" in option for option in options):
        options = [*options, "PHOTOMETRIC=MINISBLACK"]
    height, width = planes.shape[1:]
    dataset = gdal.GetDriverByName(driver).Create(str(path), width, height, len(planes), kind, list(options))
    if transform:
        dataset.SetGeoTransform(transform)
    if crs:
        dataset.SetProjection(osr.GetUserInputAsWKT(crs))
    for number in range(1, len(planes) + 1):
        if nodata is not None:
            dataset.GetRasterBand(number).SetNoDataValue(float(nodata))
    dataset.WriteArray(planes if len(planes) > 1 else planes[0])
    dataset.FlushCache()
    return str(path)


def read_raster(path) -> np.ndarray:
    return gdal.Open(str(path)).ReadAsArray()


def read_json(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def box(row, column, height, width, transform=TRANSFORM):
    """WKT of a rectangle of pixels."""
    corners = [(0, 0), (width, 0), (width, height), (0, height), (0, 0)]
    points = [gdal.ApplyGeoTransform(transform, column + x, row + y) for x, y in corners]
    return "POLYGON ((" + ", ".join(f"{x!r} {y!r}" for x, y in points) + "))"


def write_features(path, features, crs=CRS, field="class"):
    """Write (WKT, label) pairs to a GeoPackage, and return the path as text."""
    labels = [label for _, label in features if label is not None]
    kind = {int: ogr.OFTInteger64, float: ogr.OFTReal}.get(type(labels[0]) if labels else str, ogr.OFTString)
    shapes = [ogr.CreateGeometryFromWkt(wkt) if wkt else None for wkt, _ in features]
    kinds = {shape.GetGeometryType() for shape in shapes if shape}
    store = ogr.GetDriverByName("GPKG").CreateDataSource(str(path))
    reference = osr.SpatialReference(osr.GetUserInputAsWKT(crs)) if crs else None
    layer = store.CreateLayer(Path(path).stem, reference, kinds.pop() if len(kinds) == 1 else ogr.wkbUnknown)
    layer.CreateField(ogr.FieldDefn(field, kind))
    layer.StartTransaction()
    for shape, (_, label) in zip(shapes, features, strict=True):
        feature = ogr.Feature(layer.GetLayerDefn())
        feature.SetGeometry(shape)
        if label is not None:
            feature.SetField(field, label)
        layer.CreateFeature(feature)
    layer.CommitTransaction()
    return str(path)


def read_features(path):
    """Each feature as a dict of its fields, with its OGR geometry under "geometry"."""
    store = ogr.Open(str(path))
    return [{**feature.items(), "geometry": feature.GetGeometryRef().Clone()} for feature in store.GetLayer()]


def files_in(folder):
    """The names in a folder, without the statistics that QGIS saves beside any raster that it opens."""
    return sorted(path.name for path in Path(folder).iterdir() if not path.name.endswith(".aux.xml"))


def pdf_pages(path):
    """Each page's words, as Poppler reads them."""
    text = subprocess.run(["pdftotext", "-layout", str(path), "-"], capture_output=True, check=True).stdout.decode()
    return [" ".join(page.split()) for page in text.split("\f")[:-1]]


def band_items(path, number=1):
    """A band's metadata, with its unit."""
    dataset = gdal.Open(str(path))
    band = dataset.GetRasterBand(number)
    return {"unit": band.GetUnitType(), **band.GetMetadata()}
