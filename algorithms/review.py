"""The review of the training areas as a copy of the training layer."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qgis.core import QgsField, QgsGeometry, QgsProcessingFeatureSource, QgsVectorLayer, QgsWkbTypes

from ..core.base.vectors import VectorTable
from .feature_input import each_feature, wkt_of

if TYPE_CHECKING:
    from ..core.shared.supervised.review import Review

_ADDED = {"feature_id": int, "agreement": float, "suggested": str}
_RENAMED = "source_fid"


def reviewed_features(review: Review, source: QgsProcessingFeatureSource, folders: list[QgsVectorLayer]) -> VectorTable:
    """The least agreeing come first, and those that could not be tested last, with no agreement."""
    features = list(each_feature(source, folders))
    # A review may train again, and then gives up what an earlier one added.
    is_review = set(_ADDED) <= set(source.fields().names())
    names = [name for name in source.fields().names() if name.lower() not in (*_ADDED, _RENAMED * is_review)]
    fields: list[tuple[str, Any]] = [(name, _copied(source.fields().field(name))) for name in names]
    verdicts = {area.position: (area.agreement, review.suggested(area)) for area in review.areas}
    order = [*(at for at in verdicts if at is not None), *(at for at in range(len(features)) if at not in verdicts)]
    rows = []
    for at in order:
        own = dict(zip(features[at].fields().names(), features[at].attributes()))  # noqa: B905 (Python 3.9)
        rows.append([*map(own.get, names), features[at].id(), *verdicts.get(at, (None, ""))])
    shapes = [QgsGeometry(features[at].geometry()) for at in order]
    # A shapefile's single type may hold either, and a KML file's folders anything.
    if any(shape.isMultipart() for shape in shapes):
        for shape in shapes:
            shape.convertToMultiType()
    kinds = {QgsWkbTypes.displayString(shape.wkbType()) for shape in shapes if not shape.isNull()}
    crs = next((each.crs() for each in folders if each.crs().isValid()), source.sourceCrs())
    kind, geometries = kinds.pop() if len(kinds) == 1 else "Unknown", [bytes(shape.asWkb()) for shape in shapes]
    return VectorTable(kind, wkt_of(crs), [*fields, *_ADDED.items()], geometries, rows)


def _copied(field: QgsField) -> QgsField:
    """A GeoPackage would take “fid” for its key, and put the features back in that order."""
    copy = QgsField(field)
    if field.name().lower() == "fid":
        copy.setName(_RENAMED)
    return copy
