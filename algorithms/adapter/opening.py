"""Opening layers that QGIS wrongly reports as missing, or explaining why one cannot be used."""

from __future__ import annotations

import csv
import os
import re
from collections import Counter
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

from osgeo import gdal
from qgis.core import QgsMapLayer, QgsProcessingAlgorithm, QgsProcessingContext, QgsRasterLayer, QgsVectorLayer
from qgis.PyQt.QtCore import QUrl

from ...core.base.errors import NoisewiseError
from ...core.base.progress import Progress
from ...core.data.files.gdal_calls import open_dataset, try_open
from ...core.data.files.sidecars import file_of_sub_dataset
from ...core.methods.products.download import kind_of_product

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")
_STACK_BANDS = "“Open a product or stack bands” (stackbands)"
_DELIMITED = "“Add Delimited Text Layer”"


def open_gdal_names(algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any]) -> dict[str, Any]:
    """Open /vsizip/…, NETCDF:… and names with open options as layers, which older QGIS does not."""
    opened = dict(parameters)
    for name, value in parameters.items():
        definition = algorithm.parameterDefinition(name)
        is_gdal_name = isinstance(value, str) and re.match(r"/vsi|[A-Z]\w+:(?!//)|.*\|option:", value)
        if is_gdal_name and definition is not None and definition.type() in ("raster", "source"):
            kind, provider = (QgsRasterLayer, "gdal") if definition.type() == "raster" else (QgsVectorLayer, "ogr")
            layer = kind(value, PurePath(value.partition("|")[0]).stem, provider)
            opened[name] = layer if layer.isValid() else value
    return opened


def require_openable(
    algorithm: QgsProcessingAlgorithm, parameters: dict[str, Any], context: QgsProcessingContext
) -> None:
    """Refuse with the true cause a file that exists and that QGIS would call “not found”."""
    for definition in algorithm.parameterDefinitions():
        value = parameters.get(definition.name())
        for item in value if definition.type() == "multilayer" and isinstance(value, list) else ():
            if not definition.checkValueIsAcceptable([item], context):
                explain_raster(item)
                raise NoisewiseError(
                    f"Cannot open the raster “{item}” given in {definition.name()}. Check the path. QGIS lists a "
                    "sub-dataset or a file in an archive only once it is loaded as a layer."
                )
        if (
            definition.type() in ("raster", "source")
            and value
            and not definition.checkValueIsAcceptable(value, context)
        ):
            (explain_raster if definition.type() == "raster" else explain_features)(value)


def explain_raster(value: Any) -> None:
    """Raise an error that says why QGIS cannot open this raster, unless the file is simply missing."""
    path = file_of_sub_dataset(_path_of(value))
    if not os.path.exists(path):
        return
    name = Path(path).name
    if kind := kind_of_product(path):
        raise _product_refusal(name, kind)
    if not try_open(path, gdal.OF_RASTER):
        if try_open(path, gdal.OF_VECTOR) and not os.path.isdir(path):
            raise NoisewiseError(f"“{name}” holds features or a table, but no raster. Choose a raster.")
        if os.path.isdir(path) or name.lower().endswith((".zip", ".tar", ".gz")):
            raise NoisewiseError(f"“{name}” is a folder or an archive, not one raster. Choose a raster inside it.")
    open_dataset(path, name)


def note_product(layer: QgsRasterLayer, progress: Progress) -> None:
    """Refuse or warn of a satellite product that GDAL has opened directly, without calibration."""
    if not (kind := kind_of_product(_path_of(layer))):
        return
    if not (dataset := try_open(_path_of(layer), gdal.OF_RASTER)) or not dataset.RasterCount:
        raise _product_refusal(layer.name(), kind)
    progress.warn(
        "raw_product",
        f"“{layer.name()}” is a {kind} product read as it is stored: uncalibrated, and with its fill and any cloud. "
        f"Run {_STACK_BANDS} on it first.",
    )


def _product_refusal(name: str, kind: str) -> NoisewiseError:
    return NoisewiseError(
        f"“{name}” is a {kind} product, not one raster. Give it to {_STACK_BANDS} as PRODUCT, and use the result."
    )


def explain_features(value: Any) -> None:
    """Raise an error that says why this gives no features, unless the file is simply missing."""
    path = _path_of(value)
    if not os.path.isfile(path):
        return
    explain_text(path)
    name, dataset = Path(path).name, try_open(path, gdal.OF_VECTOR)
    if path.lower().endswith(_TEXT_SUFFIXES):
        raise NoisewiseError(
            f"No points can be read from “{name}”. Use {_DELIMITED}, naming its X and Y fields and CRS."
        )
    if dataset and dataset.GetLayerCount():
        layers = ", ".join(dataset.GetLayer(index).GetName() for index in range(dataset.GetLayerCount()))
        raise NoisewiseError(f"“{name}” has no such layer, or QGIS cannot read it. Its layers are: {layers}.")
    if try_open(path, gdal.OF_RASTER):
        raise NoisewiseError(f"“{name}” is a raster, but features are needed here.")
    if path.lower().endswith(".shp") and not any(Path(path).with_suffix(s).exists() for s in (".shx", ".SHX")):
        raise NoisewiseError(f"“{name}” lacks its .shx file. Copy all the files of the shapefile together.")
    raise NoisewiseError(f"“{name}” exists, but is damaged or in no format that QGIS reads as features.")


def explain_text(path: str) -> None:
    """Raise an error if a text table is in UTF-16 or begins with a title row."""
    if not path.lower().endswith(_TEXT_SUFFIXES):
        return
    name, start = Path(path).name, b""
    with suppress(OSError), open(path, "rb") as file:
        start = file.read(65536)
    if start.startswith((b"\xff\xfe", b"\xfe\xff")) or b"\0" in start[:200]:
        raise NoisewiseError(f"“{name}” is UTF-16 text. Save it as UTF-8, or use {_DELIMITED} and set its encoding.")
    if skipped := _lines_before_header(start.decode("utf-8-sig", "replace").splitlines()[:50]):
        raise NoisewiseError(
            f"“{name}” begins with a title row or a note, and its field names are on line {skipped + 1}. Delete the "
            f"lines above them, or use {_DELIMITED} and discard {skipped} header line{'s' * (skipped > 1)}."
        )


def _lines_before_header(lines: list[str]) -> int:
    """Count the title lines. They fill fewer cells than the table's rows, even if padded with delimiters."""
    # csv.Sniffer finds no delimiter in a table that has a title row.
    delimiter = max("\t;,", key=lambda mark: sum(mark in line for line in lines))
    try:
        filled = [sum(bool(cell.strip()) for cell in row) for row in csv.reader(lines, delimiter=delimiter)]
    except csv.Error:
        return 0
    usual = Counter(count for count in filled if count).most_common(1)
    return next(index for index, count in enumerate(filled) if count >= usual[0][0]) if usual else 0


def _path_of(value: Any) -> str:
    if hasattr(value, "selectedFeaturesOnly"):
        value = value.source.staticValue()
    text = re.sub("^(delimitedtext|ogr|gdal)://", "", value.source() if isinstance(value, QgsMapLayer) else str(value))
    return QUrl(text).toLocalFile() if text.startswith("file:") else text.partition("|")[0]
