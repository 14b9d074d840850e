"""Writing a table of features so that all of them, and their position, can be read back."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsCoordinateTransform,
    QgsCsException,
    QgsFeature,
    QgsFeatureSink,
    QgsFeatureSource,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsProcessingContext,
    QgsProcessingUtils,
    QgsVectorFileWriter,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QMetaType, QVariant

from ...core.base.errors import NoisewiseError
from ...core.base.progress import Progress
from ...core.base.vectors import VectorTable
from ...core.data.files.containers import write_spatialite
from .layer_files import LayerFile, open_vector

if Qgis.QGIS_VERSION_INT >= 33800:
    _FIELD_TYPES = {int: QMetaType.Type.LongLong, float: QMetaType.Type.Double, str: QMetaType.Type.QString}
else:
    _FIELD_TYPES = {int: QVariant.LongLong, float: QVariant.Double, str: QVariant.String}
# These can name a CRS only by its code, and QGIS takes a GeoJSON that names none for degrees.
_CODES_ONLY = (".geojson", ".json", ".gml")


def require_feature_format(path: str) -> None:
    """Refuse an unknown extension, for which QGIS would write a GeoPackage under another name."""
    if not QgsVectorFileWriter.driverForExtension(Path(path).suffix):
        raise NoisewiseError(f"Cannot write “{path}”: {Path(path).suffix} is no format for features. Use .gpkg.")


def layout_of(table: VectorTable) -> tuple[QgsFields, Any, QgsCoordinateReferenceSystem]:
    """Return a table's fields, geometry type and CRS. A field copied from a layer has a `QgsField` as its type."""
    fields = QgsFields()
    for field, kind in table.fields:
        fields.append(kind if isinstance(kind, QgsField) else QgsField(field, _FIELD_TYPES[kind]))
    return fields, QgsWkbTypes.parseType(table.geometry_type), QgsCoordinateReferenceSystem.fromWkt(table.crs)


def fill_sink(
    sink: QgsFeatureSink,
    table: VectorTable,
    destination: str,
    progress: Progress,
    transform: QgsCoordinateTransform | None = None,
) -> None:
    fields = layout_of(table)[0]
    for wkb, row in zip(table.geometries, table.rows):  # noqa: B905 (Python 3.9)
        progress.check()
        feature, geometry = QgsFeature(fields), QgsGeometry()
        geometry.fromWkb(wkb)
        if transform is not None:
            try:
                geometry.transform(transform)
            except QgsCsException:
                raise NoisewiseError(f"The format of “{destination}” cannot hold this CRS. Use .gpkg.") from None
        feature.setGeometry(geometry)
        feature.setAttributes([_attribute(value) for value in row])
        if not sink.addFeature(feature):
            raise NoisewiseError(f"Cannot write “{destination}”: {sink.lastError()}. Check the disk's room.")
    sink.flushBuffer()


def write_feature_file(
    table: VectorTable, file: LayerFile, destination: str, context: QgsProcessingContext, progress: Progress
) -> None:
    """Write `file`, which stands in for `destination`. A sink reports no loss, so the file is read back."""
    fields, kind, crs = layout_of(table)
    path, name = Path(file.path), Path(destination).name

    def write(target: Path, transform: QgsCoordinateTransform | None = None) -> None:
        own = crs if transform is None else transform.destinationCrs()
        options = {"layerName": file.layer} if file.layer else {}
        sink, _ = QgsProcessingUtils.createFeatureSink(str(target), context, fields, kind, own, options)
        fill_sink(sink, table, destination, progress, transform)

    if path.suffix.lower() == ".sqlite":
        # As QGIS writes it, this format has no CRS.
        write(between := path.with_suffix(".gpkg"))
        write_spatialite(str(between), file.path)
        between.unlink()
    else:
        write(path)
    count, found, is_indexed = _read_back(path)
    if len(table.rows) and count != len(table.rows):
        raise NoisewiseError(f"Cannot write “{destination}”: features are missing from it. Check the disk's room.")
    if len(table.rows) and found is None and not {"x", "y"} <= {field for field, _ in table.fields}:
        progress.warn(
            "format_loses_shapes", f"The format of “{name}” keeps the fields but not the shapes. GeoPackage keeps both."
        )
    if not len(table.rows) or found is None:
        return
    # The spatial index is built as the file closes, where a failure goes unreported.
    if path.suffix.lower() == ".gpkg" and not is_indexed:
        raise NoisewiseError(f"Cannot write “{destination}”: its spatial index is missing. Check the disk's room.")
    is_coded = path.suffix.lower() in _CODES_ONLY
    if is_coded and crs.isValid() and not _is_same(found, crs):
        degrees = QgsCoordinateReferenceSystem("EPSG:4326")
        if (transform := QgsCoordinateTransform(crs, degrees, context.transformContext())).isValid():
            for part in list(path.parent.iterdir()):
                part.unlink()
            write(path, transform)
            progress.info(f"The format of “{name}” cannot name this CRS, so its shapes are in WGS 84 degrees.")
            return
    if crs.isValid() and (not found.isValid() or (is_coded and not _is_same(found, crs))):
        progress.warn("format_loses_crs", f"The format of “{name}” does not keep its CRS. GeoPackage does.")
    elif not crs.isValid() and is_coded and found.isValid():
        progress.warn(
            "format_assumes_degrees", f"The image has no CRS, but programs will take “{name}” for degrees. Use .gpkg."
        )


def _read_back(path: Path) -> tuple[int, QgsCoordinateReferenceSystem | None, bool]:
    """The number of features, their CRS (None for a plain table), and whether they have a spatial index."""
    layer = open_vector(str(path))
    is_indexed = layer.hasSpatialIndex() == QgsFeatureSource.SpatialIndexPresence.SpatialIndexPresent
    return layer.featureCount(), layer.crs() if layer.isSpatial() else None, is_indexed


def _is_same(first: QgsCoordinateReferenceSystem, second: QgsCoordinateReferenceSystem) -> bool:
    return first.isValid() and (first == second or first.toProj() == second.toProj())


def _attribute(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
