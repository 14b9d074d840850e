"""Processing's own dialog, with the obvious choices made and its numbers' steps set."""

from __future__ import annotations

import time
from typing import Any

from processing.core.ProcessingResults import resultsList
from processing.gui import BatchAlgorithmDialog as processing_batch
from processing.tools.dataobjects import createContext
from qgis import utils
from qgis.core import QgsProcessingUtils, QgsProject, QgsVectorLayer
from qgis.PyQt.QtWidgets import QAbstractSpinBox, QDialog

from ..parameters import CLASS_MAP, HINTS, STEP
from ..wording import log_plain_dialog
from . import choices
from .steps import set_step

try:  # since QGIS 4.2: a widget, which lives in a dock or a dialog that it makes itself
    from processing.gui.algorithm_widget import AlgorithmWidget as AlgorithmDialog
except ImportError:
    from processing.gui.AlgorithmDialog import AlgorithmDialog


class Dialog(AlgorithmDialog):
    def __init__(self, algorithm: Any, parent: Any = None) -> None:
        super().__init__(algorithm, parent=_main_window() or parent)
        self._lacks_page = self._has_dem = False
        self._choices_context = createContext()
        try:
            self._wrappers = _wrappers_of(self.mainWidget())
            self._preset()
        except (AttributeError, TypeError) as error:  # the panel is not stable API, and works without our presets
            log_plain_dialog(error)

    def _preset(self) -> None:
        for name, wrapper in self._wrappers.items():
            step, box = self._hint(name, STEP), wrapper.wrappedWidget()
            if step and isinstance(box, QAbstractSpinBox):
                set_step(box, step)
        self._show_as_needed("PRODUCT")
        if "DEM" in self._wrappers:
            self._show_as_needed("DEM_HEIGHTS", "BACKSCATTER")
            self._wrappers["DEM"].widgetValueHasChanged.connect(self._follow_dem)
        project = QgsProject.instance()
        if "BEFORE" in self._wrappers:
            dates = choices.two_dates(project, bool(self._hint("BEFORE", CLASS_MAP)))
            for name, layer in zip(("BEFORE", "AFTER"), dates, strict=False):
                self._choose(name, layer)
        if "INPUT" in self._wrappers and not self._is_optional("INPUT"):
            offered, wants_classes = self._layer("INPUT"), bool(self._hint("INPUT", CLASS_MAP))
            # Elsewhere a paletted raster may be an 8-bit quicklook or a score, so QGIS's choice stands.
            if offered is None or wants_classes or self._wrappers.keys() & {"TRAINING", "PARCELS"}:
                self._choose("INPUT", choices.raster_layer(project, offered, wants_classes))
            if "TRAINING" in self._wrappers:
                self._prepare_labels("TRAINING", choices.training_layer(project))
            if "PARCELS" in self._wrappers:
                self._prepare_labels("PARCELS", choices.parcel_layer(project))
            if "REFERENCE" in self._wrappers:
                self._prepare_labels("REFERENCE", choices.reference_layer(project, "CLASS_FIELD" in self._wrappers))

    def runAsBatch(self) -> None:
        _replace(self, BatchAlgorithmDialog(self.algorithm().create()))

    def finish(self, successful: bool, result: dict[str, Any], *arguments: Any, **options: Any) -> None:
        self._lacks_page = not (successful and result.get("OUTPUT_REPORT"))
        try:
            super().finish(successful, result, *arguments, **options)
        finally:
            self._lacks_page = False

    def setInfo(self, message: str, *arguments: Any, **options: Any) -> None:
        """Processing announces HTML output whenever an algorithm is able to make some."""
        if not (self._lacks_page and "HTML" in message):
            super().setInfo(message, *arguments, **options)

    def _follow_dem(self) -> None:
        """Preselect γ⁰ when a DEM is first chosen, and σ⁰ when it is cleared."""
        if (has_dem := bool(self._wrappers["DEM"].parameterValue())) != self._has_dem:
            self._has_dem = has_dem
            self._wrappers["BACKSCATTER"].setParameterValue(int(has_dem), self._choices_context)

    def _prepare_labels(self, name: str, obvious: QgsVectorLayer | None) -> None:
        """The features and their field are optional only to QGIS, since a raster can stand in for them."""
        raster = f"{name}_RASTER"
        self._show_as_needed(name, "CLASS_FIELD")

        def on_features() -> None:
            layer = self._layer(name)
            if isinstance(layer, QgsVectorLayer) and "CLASS_FIELD" in self._wrappers:
                field = self._wrappers["CLASS_FIELD"]
                if field.parameterValue() not in layer.fields().names():
                    field.setParameterValue(choices.class_field(layer), self._choices_context)

        def on_raster() -> None:
            if self._wrappers[raster].parameterValue() and obvious is not None and self._layer(name) is obvious:
                self._wrappers[name].setParameterValue(None, self._choices_context)

        self._wrappers[name].widgetValueHasChanged.connect(on_features)
        if raster in self._wrappers:
            self._wrappers[raster].widgetValueHasChanged.connect(on_raster)
        self._choose(name, obvious)
        on_features()

    def _show_as_needed(self, *names: str) -> None:
        for wrapper in (self._wrappers[name] for name in names if name in self._wrappers):
            wrapper.wrappedLabel().setText(wrapper.parameterDefinition().description())

    def _choose(self, name: str, layer: Any) -> None:
        if layer is not None:
            self._wrappers[name].setParameterValue(layer.id(), self._choices_context)

    def _layer(self, name: str) -> Any:
        value = self._wrappers[name].parameterValue()
        text = value.source.staticValue() if hasattr(value, "selectedFeaturesOnly") else value
        return QgsProcessingUtils.mapLayerFromString(text, self._choices_context) if isinstance(text, str) else text

    def _hint(self, name: str, key: str) -> Any:
        return self._wrappers[name].parameterDefinition().metadata().get(HINTS, {}).get(key)

    def _is_optional(self, name: str) -> bool:
        definition = self._wrappers[name].parameterDefinition()
        return bool(definition.flags() & definition.Flag.FlagOptional)


class BatchAlgorithmDialog(processing_batch.BatchAlgorithmDialog):
    """Processing chooses a dialog's widgets by this class name."""

    def __init__(self, algorithm: Any) -> None:
        if isinstance(self, QDialog):
            super().__init__(algorithm, parent=_main_window())
        else:  # a widget finds the main window itself
            super().__init__(algorithm)

    def runAsSingle(self) -> None:
        _replace(self, Dialog(self.algorithm().create()))

    def loadHTMLResults(self, results: dict[str, Any], row: int) -> None:
        """List the report in the Results Viewer. Processing's own method raises an error on any HTML output."""
        if page := results.get("OUTPUT_REPORT"):
            name = f"{self.algorithm().parameterDefinition('OUTPUT_REPORT').description()} [{row}]"
            resultsList.addResult(icon=self.algorithm().icon(), name=name, timestamp=time.localtime(), result=page)

    loadHtmlResults = loadHTMLResults  # its name in QGIS 3.40


def _main_window() -> Any:
    return utils.iface.mainWindow() if utils.iface else None


def _wrappers_of(panel: Any) -> dict[str, Any]:
    """Python's panel holds them by name. The C++ panel that succeeds it in QGIS 4 has a method that lists them."""
    if callable(panel.wrappers):
        return {wrapper.parameterDefinition().name(): wrapper for wrapper in panel.wrappers()}
    return panel.wrappers


def _replace(old: Any, new: Any) -> None:
    old.reject()  # which also closes the dock or dialog around a widget
    new.show()  # first, so that it leaves the rest of QGIS usable
    new.exec()
