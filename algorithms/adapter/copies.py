"""Results that are a copy of the user's layer, with more fields."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from qgis.core import QgsFeature, QgsField, QgsGeometry, QgsProcessingFeatureSource, QgsVectorLayer, QgsWkbTypes

from ...core.base.vectors import Batches, VectorTable
from .feature_input import crs_of, each_feature, wkt_of

if TYPE_CHECKING:
    from ...core.shared.supervised.review import Review

_ADDED = {"feature_id": int, "agreement": float, "suggested": str}
# A GeoPackage would take “fid” for its key, and put the features back in that order.
_RESERVED = "fid", "geom"


def with_own_fields(
    table: VectorTable, source: QgsProcessingFeatureSource, folders: list[QgsVectorLayer]
) -> VectorTable:
    """Put a layer's own fields before those of a table that has a row for each of its features, in their order."""
    names = source.fields().names()
    own = [_values(feature, names) for feature in each_feature(source, folders)]
    rows = Batches(len(own), lambda start, end: [[*own[at], *table.rows[at]] for at in range(start, end)])
    return replace(table, fields=[*_own_fields(source, dict(table.fields)), *table.fields], rows=rows)


def reviewed_features(review: Review, source: QgsProcessingFeatureSource, folders: list[QgsVectorLayer]) -> VectorTable:
    """Copy the training features with their agreement, lowest first. Untested features come last, with none."""
    features, names = list(each_feature(source, folders)), source.fields().names()
    findings = {area.position: (area.agreement, review.suggested(area)) for area in review.areas}
    order = [*(at for at in findings if at is not None), *(at for at in range(len(features)) if at not in findings)]
    rows = [[*_values(features[at], names), features[at].id(), *findings.get(at, (None, ""))] for at in order]
    kind, shapes = _of_one_type([QgsGeometry(features[at].geometry()) for at in order])
    fields = [*_own_fields(source, _ADDED), *_ADDED.items()]
    return VectorTable(kind, wkt_of(crs_of(source, folders)), fields, [bytes(shape.asWkb()) for shape in shapes], rows)


def _values(feature: QgsFeature, names: list[str]) -> list[Any]:
    """By name, since the folders of a KML file may differ in their fields."""
    return list(map(dict(zip(feature.fields().names(), feature.attributes())).get, names))  # noqa: B905 (Python 3.9)


def _own_fields(source: QgsProcessingFeatureSource, added: Iterable[str]) -> list[tuple[str, Any]]:
    """List the layer's fields, adding the prefix “source_” to any whose name is reserved."""
    reserved = {*_RESERVED, *added}
    taken, fields = {*reserved, *map(str.lower, source.fields().names())}, []
    for field in map(QgsField, source.fields()):
        if field.name().lower() in reserved:
            while field.name().lower() in taken:
                field.setName(f"source_{field.name()}")
            taken.add(field.name().lower())
        fields.append((field.name(), field))
    return fields


def _of_one_type(shapes: list[QgsGeometry]) -> tuple[str, list[QgsGeometry]]:
    """Convert the geometries to one type, as most formats need. A mix of points and polygons becomes points."""
    drawn = [shape for shape in shapes if not shape.isNull()]
    if len({shape.type() for shape in drawn}) > 1:
        return _of_one_type([shape.pointOnSurface() for shape in shapes])
    if len({shape.wkbType() for shape in drawn}) > 1:
        for shape in drawn:
            shape.convertToStraightSegment()
            shape.convertToMultiType()
            shape.get().dropZValue()
            shape.get().dropMValue()
    return QgsWkbTypes.displayString(drawn[0].wkbType()), shapes
