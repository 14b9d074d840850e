"""Text for the user: translation, and messages that name a parameter as the dialog does."""

from __future__ import annotations

import re

from qgis.core import Qgis, QgsMessageLog, QgsProcessingAlgorithm
from qgis.PyQt.QtCore import QCoreApplication

# Users' own text, in quotes or in a closing list of fields, is matched first so that it stays as it is.
_NAME = re.compile(r"“[^”]*”|one of: .*|(?<![\w/\\.=-])(?<!” \()(?P<name>[A-Z][A-Z_]+)(?![\w/\\=]|\.\w)")
_WORDS = "CRS", "DEM"  # names that are ordinary words too, and explain themselves


def with_labels(algorithm: QgsProcessingAlgorithm, message: str) -> str:
    """`core` knows a parameter only as GUARD. This makes it “Guard side in pixels” (GUARD)."""
    labels = {each.name(): each.description() for each in algorithm.parameterDefinitions() if each.name() not in _WORDS}

    def labelled(found: re.Match[str]) -> str:
        name = found["name"]
        return f"“{short_label(labels[name])}” ({name})" if name in labels else found[0]

    return _NAME.sub(labelled, message)


def short_label(label: str) -> str:
    """Remove a hint such as “(0: off)” or “, in place of areas” from a label."""
    return re.sub(r" \(0: .*\)$|, in place of .*", "", label)


def tr(text: str) -> str:
    # pylupdate files the strings of a bare tr() under this context.
    return QCoreApplication.translate("@default", text)


def log_plain_dialog(error: Exception) -> None:
    text = tr("The dialog of QGIS {} is not as Noisewise expects ({}), so choose the layers and fields yourself.")
    QgsMessageLog.logMessage(text.format(Qgis.version(), error), "Noisewise", Qgis.MessageLevel.Warning)
