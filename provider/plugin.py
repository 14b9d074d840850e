"""The plugin: it adds the provider to Processing, in the desktop and in qgis_process."""

from __future__ import annotations

from qgis.core import QgsApplication
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator

from ..core.about import PACKAGE_FOLDER
from .provider import NoisewiseProvider


class NoisewisePlugin:
    def __init__(self) -> None:
        self._provider: NoisewiseProvider | None = None
        self._translator = QTranslator()

    def initProcessing(self) -> None:
        if self._provider is not None:
            return
        folder = str(PACKAGE_FOLDER / "provider" / "i18n")
        if self._translator.load(QLocale(QgsApplication.locale()), "noisewise", "_", folder):
            QCoreApplication.installTranslator(self._translator)
        self._provider = NoisewiseProvider()
        QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()

    def unload(self) -> None:
        if self._provider is not None and not sip.isdeleted(self._provider):
            QgsApplication.processingRegistry().removeProvider(self._provider)
        self._provider = None
        QCoreApplication.removeTranslator(self._translator)
