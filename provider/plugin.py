"""The plugin: it adds the provider to Processing, in the desktop and in qgis_process."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsApplication
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QCoreApplication, QLocale, QTranslator

from ..algorithms.adapter.own_packages import own_packages
from ..core.base.about import PACKAGE_FOLDER
from .offer import InstallOffer
from .provider import NoisewiseProvider


class NoisewisePlugin:
    def __init__(self, iface: Any = None) -> None:
        self._iface = iface
        self._offer: InstallOffer | None = None
        self._provider: NoisewiseProvider | None = None
        self._translator = QTranslator()

    def initProcessing(self) -> None:
        if self._provider is not None:
            return
        own_packages().activate()
        folder = str(PACKAGE_FOLDER / "provider" / "i18n")
        if self._translator.load(QLocale(QgsApplication.locale()), "noisewise", "_", folder):
            QCoreApplication.installTranslator(self._translator)
        self._provider = NoisewiseProvider()
        QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        if self._iface is not None:
            self._offer = InstallOffer(self._iface.messageBar())
            self._offer.show()

    def unload(self) -> None:
        if self._offer is not None:
            self._offer.withdraw()
        self._offer = None
        if self._provider is not None and not sip.isdeleted(self._provider):
            QgsApplication.processingRegistry().removeProvider(self._provider)
        self._provider = None
        QCoreApplication.removeTranslator(self._translator)
