"""Translatable text."""

from qgis.PyQt.QtCore import QCoreApplication


def tr(text: str) -> str:
    # pylupdate files the strings of a bare tr() under this context.
    return QCoreApplication.translate("@default", text)
