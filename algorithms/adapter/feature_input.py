"""A layer of features as plain data, with its CRS."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from typing import Any

from osgeo import gdal, ogr
from qgis.core import (
    QgsCategorizedSymbolRenderer,
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsFeatureRequest,
    QgsProcessingContext,
    QgsProcessingFeatureSource,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QUrl, QUrlQuery, QVariant

from ...core.base.errors import NoisewiseError
from ...core.base.progress import Progress
from ...core.base.sources import Label
from ...core.data.files.gdal_calls import try_open
from ...core.data.labels.legend import label_key
from ...core.methods.accuracy.sample_options import MAP_FIELD, REFERENCE_FIELD
from .layer_files import LayerFile, open_vector
from .opening import explain_text


def require_geometry(source: QgsProcessingFeatureSource, layer: QgsVectorLayer | None, title: str) -> None:
    is_text = layer is not None and layer.providerType() == "delimitedtext"
    is_empty = source.fields().isEmpty() and (is_text or source.featureCount() <= 0)
    if not is_empty and source.wkbType() != QgsWkbTypes.Type.NoGeometry:
        return
    if layer is not None:
        explain_text(LayerFile.of(layer).path)
    if is_empty:
        raise NoisewiseError(
            f"“{title}” is empty or could not be read. For a CSV, check its delimiter, encoding and header row, and "
            "the names of its X and Y fields."
        )
    raise NoisewiseError(
        f"“{title}” is a table with no geometry. Add a CSV with “Add Delimited Text Layer”, naming its "
        "X and Y fields and CRS."
    )


def warn_of_rows_without_position(layer: QgsVectorLayer, title: str, progress: Progress) -> None:
    """QGIS drops the rows of a text table whose coordinates it cannot read. Without geometry, it counts them all."""
    if layer.providerType() != "delimitedtext" or layer.subsetString():
        return
    url = QUrl.fromEncoded(layer.source().encode())
    query = QUrlQuery(url)
    for key in ("xField", "yField", "zField", "mField", "wktField", "geomType", "spatialIndex"):
        query.removeAllQueryItems(key)
    query.addQueryItem("geomType", "none")
    url.setQuery(query)
    rows = QgsVectorLayer(bytes(url.toEncoded()).decode(), "", "delimitedtext").featureCount()
    if (lost := rows - layer.dataProvider().featureCount()) > 0:
        progress.warn(
            "rows_without_position",
            f"{lost:,} of the {rows:,} rows of “{title}” have no readable position and were skipped. Check their "
            "coordinates and the decimal separator.",
        )


def other_folders(layer: QgsVectorLayer, title: str, progress: Progress) -> list[QgsVectorLayer]:
    """Open the other folders of a KML file, since QGIS reads only one. Warn of other layers in other formats."""
    file = LayerFile.of(layer)
    is_whole_file = layer.providerType() == "ogr" and not re.search(r"\|(layername|layerid|subset)=", layer.source())
    dataset = try_open(file.path, gdal.OF_VECTOR) if is_whole_file else None
    parts = [dataset.GetLayer(index) for index in range(dataset.GetLayerCount())] if dataset else []
    others = {i: part.GetName() for i, part in enumerate(parts) if i and part.GetGeomType() != ogr.wkbNone}
    if not others:
        return []
    first, names = parts[0].GetName(), ", ".join(f"“{name}”" for name in list(others.values())[:8])
    if not file.path.lower().endswith((".kml", ".kmz")):
        progress.warn(
            "first_layer_only",
            f"Only the first layer of “{title}” was read, “{first}”; it also holds {names}. To choose, add the layer "
            f"to the project, or write |layername={first} after the path.",
        )
        return []
    progress.info(f"All folders of “{title}” were read: “{first}”, {names}.")
    return [open_vector(f"{layer.source()}|layerid={index}", name) for index, name in others.items()]


def each_feature(source: QgsProcessingFeatureSource, more: list[QgsVectorLayer]) -> Iterator[QgsFeature]:
    # Invalid geometry is repaired later, so QGIS must not refuse or drop it here.
    yield from source.getFeatures(QgsFeatureRequest(), QgsProcessingFeatureSource.Flag.FlagSkipGeometryValidityChecks)
    for layer in more:
        yield from layer.getFeatures()


def crs_of(source: QgsProcessingFeatureSource, folders: list[QgsVectorLayer]) -> QgsCoordinateReferenceSystem:
    """The first folder of a KML file may be empty, and so have no CRS."""
    return next((each.crs() for each in folders if each.crs().isValid()), source.sourceCrs())


def is_sample(source: QgsVectorLayer | QgsProcessingFeatureSource) -> bool:
    """Whether it has the fields that `samplepoints` writes."""
    return all(source.fields().lookupField(name) >= 0 for name in (MAP_FIELD, REFERENCE_FIELD))


def label_of(feature: QgsFeature, field: str) -> Label:
    index = feature.fields().lookupField(field)
    value = feature[index] if index >= 0 else None
    if is_null(value):
        return None
    return value if type(value) in (int, float, str) else str(value)


def category_colours(layer: QgsVectorLayer, context: QgsProcessingContext) -> Callable[[QgsFeature], str] | None:
    """The colour that the layer's categorised style gives a feature. None for any other style."""
    is_loaded = context.project() is not None and context.project().mapLayer(layer.id()) is not None
    if (
        not is_loaded
        and layer.providerType() == "ogr"
        and not isinstance(layer.renderer(), QgsCategorizedSymbolRenderer)
    ):
        # Processing opens a path without the style that is saved with it.
        layer = open_vector(layer.source(), with_style=True)
    renderer = layer.renderer()
    if not isinstance(renderer, QgsCategorizedSymbolRenderer):
        return None
    field, colours = renderer.classAttribute().strip('"'), {}
    for category in renderer.categories():
        # Merged categories hold a list.
        for value in category.value() if isinstance(category.value(), list) else [category.value()]:
            if not is_null(value) and category.symbol() is not None:
                colours[label_key(value)] = category.symbol().color().name()
    return lambda feature: colours.get(label_key(label_of(feature, field)), "")


def is_null(value: Any) -> bool:
    return value is None or (isinstance(value, QVariant) and value.isNull())


def wkt_of(crs: QgsCoordinateReferenceSystem) -> str:
    """Return WKT, or "" for no CRS. That includes GeoPackage's placeholder, which QGIS takes for a real CRS."""
    wkt = crs.toWkt(QgsCoordinateReferenceSystem.WktVariant.WKT_PREFERRED_GDAL) if crs.isValid() else ""
    return "" if re.search("Undefined.(geographic|Cartesian).SRS", wkt, re.IGNORECASE) else wkt


def chosen_operation(
    context: QgsProcessingContext, source: QgsCoordinateReferenceSystem, target: QgsCoordinateReferenceSystem
) -> str:
    """The datum transformation that the project sets for this pair, as a PROJ string; empty if it sets none."""
    transforms = context.transformContext()
    operation = transforms.calculateCoordinateOperation(source, target)
    if not operation or not transforms.mustReverseCoordinateOperation(source, target):
        return operation
    head, *steps = operation.split("+step")
    inverted = [step.replace("+inv ", "") if "+inv " in step else f" +inv {step}" for step in reversed(steps or [head])]
    return "+step".join([head if steps else "+proj=pipeline ", *(f"{step} " for step in inverted)]).strip()
