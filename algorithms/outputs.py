"""An algorithm's destinations and results, and how they appear in QGIS."""

from __future__ import annotations

import math
import os
import re
from contextlib import ExitStack
from typing import Any

from qgis.core import (
    Qgis,
    QgsCoordinateReferenceSystem,
    QgsFeature,
    QgsField,
    QgsFields,
    QgsGeometry,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsVectorLayer,
    QgsWkbTypes,
)
from qgis.PyQt.QtCore import QMetaType, QVariant

from ..core.errors import NoisewiseError
from ..core.progress import Progress
from ..core.staging import Staging, refuse_clashes
from ..core.vectors import VectorTable
from .styles import Style, save_beside

if Qgis.QGIS_VERSION_INT >= 33800:
    _FIELD_TYPES = {int: QMetaType.Type.LongLong, float: QMetaType.Type.Double, str: QMetaType.Type.QString}
else:
    _FIELD_TYPES = {int: QVariant.LongLong, float: QVariant.Double, str: QVariant.String}


class Outputs(ExitStack):
    """Resolves each destination once, since a temporary one gets a new name at every call."""

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        input_files: list[str],
        progress: Progress,
    ) -> None:
        super().__init__()
        self._algorithm, self._parameters, self._context = algorithm, dict(parameters), context
        self._progress = progress
        self.results: dict[str, Any] = {}
        self._vector_files: dict[str, str] = {}
        for definition in algorithm.destinationParameterDefinitions():
            name = definition.name()
            if definition.flags() & definition.Flag.FlagOptional and not parameters.get(name):
                continue
            if definition.type() == "sink" and (
                table := re.fullmatch(r"(.+\.gpkg)\|layername=(.+)", str(parameters.get(name)))
            ):
                self._parameters[name] = "ogr:dbname='{}' table=\"{}\" (geom)".format(*table.groups())
            if definition.type() == "fileDestination":
                path = algorithm.parameterAsFileOutput(self._parameters, name, context)
            else:
                path = algorithm.parameterAsOutputLayer(self._parameters, name, context)
            if path:
                self.results[name] = path
                if definition.type() == "sink":
                    self._note_sink(name, path)
        files = [path for name, path in self.results.items() if self._is_file(name)]
        refuse_clashes(files, input_files)
        # Vector files are written here, not by the workflow, so they are staged here too.
        self._staging = self.enter_context(Staging(self._vector_files.values(), input_files))

    def wanted(self, name: str) -> bool:
        return name in self.results

    def path(self, name: str) -> str:
        """The file for an output that is always made."""
        if name not in self.results:
            raise NoisewiseError(f"{name} is empty. Give a file name, or TEMPORARY_OUTPUT.")
        return self.results[name]

    def optional_path(self, name: str) -> str | None:
        """The file for an output, or None if it was not asked for."""
        return self.results.get(name)

    def numbers(self, **values: float | str | None) -> None:
        """Set number and text outputs. Those that are None or NaN are left out."""
        for name, value in values.items():
            if value is not None and value == value:
                self.results[name] = value.item() if hasattr(value, "item") else value

    def style(self, name: str, style: Style) -> None:
        """Style an output if it was made: when QGIS loads it now, and for a raster whenever it is opened."""
        if name not in self.results:
            return
        destination = self.results[name]
        if self._algorithm.parameterDefinition(name).type() == "rasterDestination":
            save_beside(destination, style)
        if self._context.willLoadLayerOnCompletion(destination):
            self._context.layerToLoadOnCompletionDetails(destination).setPostProcessor(_Styler(style))

    def features(self, name: str, table: VectorTable | None, style: Style) -> None:
        """Write a table of features to the sink `name`, if it was asked for."""
        if name not in self.results or table is None:
            self._forget(name)
            return
        fields = QgsFields()
        for field, kind in table.fields:
            fields.append(QgsField(field, _FIELD_TYPES[kind]))
        layout = fields, QgsWkbTypes.parseType(table.geometry_type), QgsCoordinateReferenceSystem.fromWkt(table.crs)
        if name in self._vector_files:
            staged = self._staging.path(self._vector_files[name])
            sink, _ = QgsProcessingUtils.createFeatureSink(staged, self._context, *layout)
        else:
            sink, self.results[name] = self._algorithm.parameterAsSink(self._parameters, name, self._context, *layout)
        for wkb, row in zip(table.geometries, table.rows):  # noqa: B905 (Python 3.9)
            self._progress.check()
            feature, geometry = QgsFeature(fields), QgsGeometry()
            geometry.fromWkb(wkb)
            feature.setGeometry(geometry)
            feature.setAttributes([_attribute(value) for value in row])
            if not sink.addFeature(feature):
                raise NoisewiseError(f"Cannot write “{self.results[name]}”: {sink.lastError()}. Check the disk's room.")
        sink.flushBuffer()
        del sink  # closes the file
        if name in self._vector_files:
            _require_whole(staged, len(table.rows), self.results[name])
        self.style(name, style)

    def _note_sink(self, name: str, destination: str) -> None:
        drive, rest = os.path.splitdrive(destination)
        is_plain_file = ":" not in rest and "|" not in rest and os.path.splitext(rest)[1]
        if (
            is_plain_file
            and self._parameters.get(name) != "TEMPORARY_OUTPUT"
            and not _is_temporary(self._parameters.get(name))
        ):
            self._vector_files[name] = drive + rest
        else:
            # Asking for its path has put it on the list to load; the sink will do so under its real id.
            self._stop_loading(destination)

    def _is_file(self, name: str) -> bool:
        return name in self._vector_files or self._algorithm.parameterDefinition(name).type() != "sink"

    def _forget(self, name: str) -> None:
        self._stop_loading(self.results.pop(name, ""))

    def _stop_loading(self, destination: str) -> None:
        to_load = self._context.layersToLoadOnCompletion()
        if to_load.pop(destination, None) is not None:
            self._context.setLayersToLoadOnCompletion(to_load)


class _Styler(QgsProcessingLayerPostProcessorInterface):
    # QGIS keeps only the C++ half; without a Python reference the override is lost before it runs.
    _waiting: list[_Styler] = []  # noqa: RUF012

    def __init__(self, style: Style) -> None:
        super().__init__()
        self._style = style
        self._waiting.append(self)

    def postProcessLayer(self, layer: Any, _context: object, _feedback: object) -> None:
        self._style(layer)
        layer.triggerRepaint()


def _require_whole(path: str, count: int, destination: str) -> None:
    """A sink reports no failure of its last writes, so the file is read back."""
    layer = QgsVectorLayer(path, "", "ogr", QgsVectorLayer.LayerOptions(False))
    if count and layer.featureCount() != count:
        raise NoisewiseError(f"Cannot write “{destination}”: features are missing from it. Check the disk's room.")


def _is_temporary(value: Any) -> bool:
    return hasattr(value, "sink") and value.sink.staticValue() == "TEMPORARY_OUTPUT"


def _attribute(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
