"""Saying why Processing's plain dialog is shown. This module loads on any QGIS."""

from __future__ import annotations

from qgis.core import Qgis, QgsMessageLog

from ..wording import tr


def log_plain_dialog(error: Exception) -> None:
    text = tr("The dialog of QGIS {} is not as Noisewise expects ({}), so choose the layers and fields yourself.")
    QgsMessageLog.logMessage(text.format(Qgis.version(), error), "Noisewise", Qgis.MessageLevel.Warning)
