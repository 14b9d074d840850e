"""Preselecting layers and fields, where the project has one obvious choice."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime
from typing import Any

from qgis.core import QgsProject, QgsRasterLayer, QgsVectorLayer, QgsWkbTypes

from ....core.base.errors import NoisewiseError
from ....core.data.files.dates import acquisition_time, time_in
from ....core.data.files.gdal_calls import open_dataset
from ....core.methods.accuracy.sample_options import REFERENCE_FIELD
from ..feature_input import is_sample

_CLASS_NAMES = (
    r"class",
    r"(class|label|land_?cover|cover|land_?use|lulc|category)(es|s)?(_?name)?|classe|clase|klasse|класс",
    r"(class|label|lc)_?(id|code|value)",
)
_ID_NAMES = r"(ogc_)?fid|(object|g)?id|(shape_)?(area|leng(th)?)"
_PARCELS = r"parcel|field|lpis"
_TRAINING, _REFERENCE = r"train", r"refer|valid|truth|(?<![a-z])test"


def training_layer(project: QgsProject) -> QgsVectorLayer | None:
    layers = [layer for layer in _drawn_layers(project) if not is_sample(layer)]
    layers = [layer for layer in layers if layer.geometryType() != QgsWkbTypes.GeometryType.LineGeometry]
    others = [layer for layer in layers if not _is_named(layer, _REFERENCE)]
    return _only(
        [layer for layer in layers if _is_named(layer, _TRAINING)] or [layer for layer in others if _named_field(layer)]
    )


def parcel_layer(project: QgsProject) -> QgsVectorLayer | None:
    layers = [
        each for each in _drawn_layers(project) if each.geometryType() == QgsWkbTypes.GeometryType.PolygonGeometry
    ]
    layers = [layer for layer in layers if layer.fields().lookupField("disagrees") < 0]
    return _only([layer for layer in layers if _is_named(layer, _PARCELS)] or layers)


def reference_layer(project: QgsProject, takes_samples: bool) -> QgsVectorLayer | None:
    """Choose the reference layer. A possible training layer is never chosen, since it would inflate the accuracy."""
    layers = _drawn_layers(project)
    samples = [layer for layer in layers if is_sample(layer) and takes_samples]
    named = [layer for layer in layers if _is_named(layer, _REFERENCE) and not _is_named(layer, _TRAINING)]
    return _only(samples or [layer for layer in named if not is_sample(layer)])


def class_field(layer: QgsVectorLayer) -> str | None:
    """Choose the field that is named like a class field, or else the only one that is no id, area or length."""
    if is_sample(layer):
        return REFERENCE_FIELD
    return _named_field(layer) or _only([name for name in layer.fields().names() if not _is(name, _ID_NAMES)])


def raster_layer(project: QgsProject, offered: Any, wants_classes: bool) -> QgsRasterLayer | None:
    """Choose a better raster than the active layer that QGIS has `offered`, which is often the last result."""
    rasters, fitting = _rasters(project, wants_classes)
    if offered is None:
        return _only(fitting or rasters)
    is_wrong = offered in rasters and offered not in fitting
    if is_wrong and (wants_classes or offered.renderer().type() == "paletted"):
        return _only(fitting)
    return None


def two_dates(project: QgsProject, wants_classes: bool) -> list[QgsRasterLayer]:
    """Choose the project's only two such rasters, the earlier first. Without dates, that is the lower in the legend."""
    _, fitting = _rasters(project, wants_classes)
    if len(fitting) != 2:
        return []
    upper, lower = map(_time_of, fitting)
    return fitting if upper and lower and upper < lower else fitting[::-1]


def _rasters(project: QgsProject, wants_classes: bool) -> tuple[list[QgsRasterLayer], list[QgsRasterLayer]]:
    """All the raster files from the legend's top down, and those that are drawn as the wanted kind."""
    rasters = [layer for layer in project.layerTreeRoot().layerOrder() if isinstance(layer, QgsRasterLayer)]
    rasters = [layer for layer in rasters if layer.providerType() == "gdal" and layer.renderer()]
    kinds = ("paletted",) if wants_classes else ("multibandcolor", "singlebandgray")
    return rasters, [layer for layer in rasters if layer.renderer().type() in kinds]


def _time_of(layer: QgsRasterLayer) -> datetime | None:
    with suppress(NoisewiseError):
        return acquisition_time(open_dataset(layer.source(), layer.name())) or time_in(layer.name())
    return None


def _drawn_layers(project: QgsProject) -> list[QgsVectorLayer]:
    layers = [layer for layer in project.mapLayers().values() if isinstance(layer, QgsVectorLayer)]
    return [layer for layer in layers if layer.isValid() and layer.isSpatial()]


def _named_field(layer: QgsVectorLayer) -> str | None:
    matches = ([name for name in layer.fields().names() if _is(name, pattern)] for pattern in _CLASS_NAMES)
    return _only(next(filter(None, matches), []))


def _is_named(layer: QgsVectorLayer, pattern: str) -> bool:
    return bool(re.search(pattern, layer.name().lower()))


def _is(name: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, name.lower()))


def _only(items: list[Any]) -> Any:
    return items[0] if len(items) == 1 else None
