"""The Processing provider: its algorithms, and its entries under Processing options."""

from __future__ import annotations

import importlib
import pkgutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from .. import algorithms
from ..algorithms.adapter import settings
from ..algorithms.adapter.base import Algorithm
from ..algorithms.adapter.wording import tr
from ..core.base.about import version
from ..core.data.files.formats import offered_raster_formats

_VECTORS = ("gpkg", "shp", "fgb", "geojson", "gml", "sqlite")


class NoisewiseProvider(QgsProcessingProvider):
    def id(self) -> str:
        return "noisewise"

    def name(self) -> str:
        return "Noisewise"

    def versionInfo(self) -> str:
        return version()

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(Path(__file__).with_name("icon.svg"))

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return [extension for _, extension in offered_raster_formats()]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        return offered_raster_formats()

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return [extension for extension in super().supportedOutputVectorLayerExtensions() if extension in _VECTORS]

    def isSupportedOutputValue(self, value: Any, parameter: Any, context: Any) -> tuple[bool, str]:
        """A format that is typed rather than offered may suit this one output, which the run finds out."""
        text = value.sink.staticValue() if hasattr(value, "sink") else value
        return (True, "") if text else super().isSupportedOutputValue(value, parameter, context)

    def load(self) -> bool:
        ProcessingConfig.settingIcons[self.name()] = self.icon()
        for name, label, default, kind in (
            (settings.THREADS, tr("Threads (0: one for each core)"), 0, Setting.INT),
            (settings.TILE, tr("Tile side in pixels (0: automatic)"), 0, Setting.INT),
            (settings.SCHEDULER, tr("Dask scheduler address (empty: this computer)"), "", Setting.STRING),
        ):
            setting = Setting(self.name(), name, label, default, valuetype=kind)
            ProcessingConfig.addSetting(setting)
            setting.read()
        self.refreshAlgorithms()
        return True

    def unload(self) -> None:
        for name in (settings.THREADS, settings.TILE, settings.SCHEDULER):
            ProcessingConfig.removeSetting(name)

    def loadAlgorithms(self) -> None:
        for algorithm in _algorithm_classes():
            self.addAlgorithm(algorithm())


def _algorithm_classes() -> Iterator[type[Algorithm]]:
    """Every algorithm defined in a group's folder."""
    for found in pkgutil.walk_packages(algorithms.__path__, algorithms.__name__ + "."):
        if ".adapter." in found.name:
            continue
        for member in vars(importlib.import_module(found.name)).values():
            defined_here = isinstance(member, type) and member.__module__ == found.name
            if defined_here and issubclass(member, Algorithm):
                yield member
