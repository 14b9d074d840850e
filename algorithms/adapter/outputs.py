"""An algorithm's destinations and results, and how they appear in QGIS."""

from __future__ import annotations

import os
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsDataSourceUri,
    QgsProcessingAlgorithm,
    QgsProcessingContext,
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
)
from qgis.PyQt import sip

from ...core.base.errors import NoisewiseError
from ...core.base.progress import Progress
from ...core.base.vectors import VectorTable
from ...core.data.files.formats import driver_for, use_drivers
from ...core.data.files.guards import refuse_inputs
from ...core.data.files.sidecars import has_raster_twin, same_file
from ...core.data.files.staging import Staging
from .feature_files import fill_sink, layout_of, require_feature_format, write_feature_file
from .inputs import Inputs
from .labelling import refuse_labelled
from .layer_files import LayerFile, ReadLayer, reads_table
from .loaded import LoadedLayers, move_into_order
from .style_files import remove_shared_style, stage_feature_style, stage_raster_style
from .styles import Style, grey

# These extensions name a format. Any other, such as .txt or .model, is accepted for any file.
_KNOWN_SUFFIXES = (
    *(".html", ".json", ".csv", ".geojson", ".pdf", ".doc", ".docx", ".odt", ".xls", ".xlsx", ".ods", ".zip"),
    *(".png", ".jpg", ".tif", ".tiff", ".img", ".nc", ".vrt", ".shp", ".gpkg", ".sqlite", ".qgs", ".qgz", ".qml"),
)


class Outputs(ExitStack):
    """Resolves each destination once, since a temporary one gets a new name at every call.

    All files are staged together with their styles, and published when the block ends.
    """

    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        given: Inputs,
        progress: Progress,
    ) -> None:
        super().__init__()
        self._algorithm, self._parameters, self._context = algorithm, parameters, context
        self._progress = progress
        self.results: dict[str, Any] = {}
        self._files: dict[str, LayerFile] = {}
        self._rasters: list[str] = []
        self._styled_features: list[str] = []
        self._styles: dict[str, Style] = {}
        for definition in algorithm.destinationParameterDefinitions():
            self._resolve(definition)
        layers = given.layers()
        for name, destination in self.results.items():
            _refuse_input_layer(destination, self._files.get(name), layers)
        files = list(self._files.values())
        self._loaded = LoadedLayers(context, files)
        self._loaded.refuse_edited()
        whole_files = [file.path for file in files if not file.layer]
        tables = [(file.path, file.layer) for file in files if file.layer]
        inputs = given.files()
        # Staging checks this too, but an overwritten input is the cause to name before any wrong format.
        refuse_inputs(whole_files, inputs)
        for definition in algorithm.destinationParameterDefinitions():
            if definition.type() == "fileDestination" and definition.name() in self.results:
                _refuse_other_format(self.results[definition.name()], re.findall(r"\*(\.\w+)", definition.fileFilter()))
            if definition.type() == "sink" and (file := self._files.get(definition.name())):
                require_feature_format(file.path)
                if not (given.has("REPLACE") and given.flag("REPLACE")):
                    refuse_labelled(file.source, can_replace=algorithm.parameterDefinition("REPLACE") is not None)
        self._staging = Staging(whole_files, inputs, tables, self._loaded.released)

    def __enter__(self) -> Outputs:
        formats = {name: self._raster_format(name) for name in self._rasters}
        self.push(self._apply_styles)
        self.enter_context(self._staging)
        self.push(self._stage_raster_styles)
        self.enter_context(use_drivers({self._staging.path(self.results[name]): formats[name] for name in formats}))
        return self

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

    def report_paths(self) -> tuple[str | None, str | None]:
        """The page and its JSON, as `parameter_sets.reports` declares them."""
        return self.optional_path("OUTPUT_REPORT"), self.optional_path("OUTPUT_JSON")

    def numbers(self, **values: float | str | None) -> None:
        """Set number and text outputs. Those that are None or NaN are left out."""
        for name, value in values.items():
            if value is not None and value == value:
                self.results[name] = value.item() if hasattr(value, "item") else value

    def style(self, name: str, style: Style) -> None:
        """Style an output if it is made: where QGIS shows or loads it now, and for a raster whenever it is opened."""
        if name in self.results:
            self._styles[name] = style

    def features(self, name: str, table: VectorTable | None, style: Style, keep_style: bool = False) -> None:
        """Write a table of features to the sink `name`, if it was asked for. `keep_style` saves the style with it."""
        if name not in self.results or table is None:
            self._forget(name)
            return
        if file := self._files.get(name):
            staged = LayerFile(self._staging.path(file.path, file.layer), file.layer)
            write_feature_file(table, staged, self.results[name], self._context, self._progress)
            if keep_style:
                stage_feature_style(staged, file.path, style, self._progress)
        else:
            layout = layout_of(table)
            sink, self.results[name] = self._algorithm.parameterAsSink(self._parameters, name, self._context, *layout)
            fill_sink(sink, table, self.results[name], self._progress)
            if keep_style:
                self._styled_features.append(name)
        self.style(name, style)

    def _resolve(self, definition: Any) -> None:
        name, value = definition.name(), self._parameters.get(definition.name())
        # Batch mode wraps even a blank cell in a definition.
        is_blank = not value or (_typed(value) is not None and not _typed(value).strip())
        if is_blank and (definition.flags() & definition.Flag.FlagOptional or value):
            return
        if definition.type() == "fileDestination":
            path = self._algorithm.parameterAsFileOutput(self._parameters, name, self._context)
        else:
            path = self._algorithm.parameterAsOutputLayer(self._parameters, name, self._context)
        if not path:
            return
        file: LayerFile | None = LayerFile(path)
        if definition.type() == "sink":
            is_temporary = "TEMPORARY_OUTPUT" in (value, _typed(value))
            file = None if is_temporary else LayerFile.of_destination(path, definition.defaultFileExtension())
            # Asking for its path has put it on the list to load. Any other sink will do so under its real id.
            details = self._stop_loading(path)
            if file and details:
                self._context.addLayerToLoadOnCompletion(file.source, details)
        elif definition.type() == "rasterDestination":
            self._rasters.append(name)
        self.results[name] = file.source if file else path
        if file:
            self._files[name] = file
            self._name_after_file(self.results[name], file, definition.description())

    def _name_after_file(self, destination: str, file: LayerFile, label: str) -> None:
        """QGIS may name a layer after the output's label, which is the same in every row of a batch."""
        if self._context.willLoadLayerOnCompletion(destination) and not file.path.startswith(
            QgsProcessingUtils.tempFolder()
        ):
            details = self._context.layerToLoadOnCompletionDetails(destination)
            if details.name == label:
                details.name = file.layer or Path(file.path).stem

    def _raster_format(self, name: str) -> str:
        """QGIS 4 passes a format apart from the extension."""
        if self._algorithm.writes_virtual_rasters and self.results[name].lower().endswith(".vrt"):
            return "VRT"
        ask = getattr(self._algorithm, "parameterAsOutputRasterFormat", None)
        is_chosen = ask and getattr(self._parameters.get(name), "format", str)()
        return driver_for(self.results[name], ask(self._parameters, name, self._context) if ask and is_chosen else "")

    def _stage_raster_styles(self, kind: type[BaseException] | None, *_: object) -> None:
        for name in self._rasters if kind is None else ():
            style, staged = self._styles.setdefault(name, grey), self._staging.path(self.results[name])
            if os.path.isfile(staged) and not self._shares_style(name):
                stage_raster_style(staged, self.results[name], style, self._progress)

    def _shares_style(self, name: str) -> bool:
        """Whether another raster, on disk or among these outputs, would take the same .qml."""
        stems = [os.path.splitext(self.results[other])[0] for other in (name, *self._rasters)]
        return has_raster_twin(Path(self.results[name])) or sum(same_file(stems[0], stem) for stem in stems[1:]) > 1

    def _apply_styles(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is not None:
            for destination in self.results.values():
                self._stop_loading(destination)
            return
        for name, style in self._styles.items():
            destination = self.results[name]
            if name in self._rasters and self._shares_style(name):
                remove_shared_style(destination)
            elif name in self._styled_features and (layer := self._context.getMapLayer(destination)):
                style(layer)
            if name in self._files:
                self._loaded.restyle(self._files[name], style)
            if self._context.willLoadLayerOnCompletion(destination):
                self._context.layerToLoadOnCompletionDetails(destination).setPostProcessor(_Styler(style))

    def _forget(self, name: str) -> None:
        self._stop_loading(self.results.pop(name, ""))

    def _stop_loading(self, destination: object) -> Any:
        """Take a destination off the list to load, and return its entry."""
        to_load = self._context.layersToLoadOnCompletion()
        details = to_load.pop(destination, None)
        if details is not None:
            self._context.setLayersToLoadOnCompletion(to_load)
        return details


class _Styler(QgsProcessingLayerPostProcessorInterface):
    # QGIS keeps only the C++ half; without a Python reference the override is lost before it runs.
    _waiting: list[_Styler] = []  # noqa: RUF012

    def __init__(self, style: Style) -> None:
        super().__init__()
        self._style, self._is_done = style, False
        self._waiting[:] = [
            *(styler for styler in self._waiting if not (styler._is_done or sip.isdeleted(styler))),
            self,
        ]

    def postProcessLayer(self, layer: Any, context: Any, _feedback: object) -> None:
        self._style(layer)
        move_into_order(layer, context)
        layer.triggerRepaint()
        self._is_done = True


def _refuse_other_format(path: str, suffixes: list[str]) -> None:
    """Refuse a report, table or model whose extension names another format."""
    if path.lower().endswith(_KNOWN_SUFFIXES) and not path.lower().endswith(tuple(suffixes)):
        raise NoisewiseError(f"“{path}” would not be what its name says. End it in {' or '.join(suffixes)}.")


def _refuse_input_layer(destination: str, file: LayerFile | None, layers: list[ReadLayer]) -> None:
    """Refuse to overwrite an input layer. Another table in the same database is allowed."""
    for layer in layers:
        if file is None:
            theirs, ours = QgsDataSourceUri(layer.source), QgsDataSourceUri(destination.partition(":")[2])
            is_same = ours.table() and _table_key(theirs) == _table_key(ours)
            other = LayerFile(ours.database(), ours.table())  # SpatiaLite, which the input may read through OGR
        else:
            is_same, other = False, file
        if is_same or (other.layer and reads_table(layer, other)):
            raise NoisewiseError(f"The output “{destination}” is also an input, “{layer.name}”. Choose another name.")


def _table_key(uri: QgsDataSourceUri) -> tuple[str, ...]:
    return uri.service(), uri.host(), uri.database(), uri.schema() or "public", uri.table()


def _typed(value: Any) -> Any:
    """The text in a destination's definition; None if it is no definition or is an expression."""
    text = value.sink.staticValue() if hasattr(value, "sink") else None
    return text if isinstance(text, str) else None
