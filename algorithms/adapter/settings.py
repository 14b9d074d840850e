"""The engine's settings as QGIS stores them under Processing options."""

from __future__ import annotations

from qgis.core import QgsSettings

from ...core.base.settings import Settings

THREADS, TILE, SCHEDULER = "NOISEWISE_THREADS", "NOISEWISE_TILE", "NOISEWISE_SCHEDULER"


def stored_settings() -> Settings:
    store = QgsSettings()
    store.beginGroup("Processing/Configuration")
    return Settings(
        threads=store.value(THREADS, 0, type=int),
        tile=store.value(TILE, 0, type=int),
        scheduler=store.value(SCHEDULER, "", type=str),
    )
