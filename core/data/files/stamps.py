"""Noticing that an input changed while it was being read, which would splice two images into one result."""

from __future__ import annotations

import os
from collections.abc import Iterable

from ...base.errors import NoisewiseError
from .containers import DATABASE_SUFFIXES

Stamps = tuple[tuple[str, int, int], ...]  # each file, its size, and when it was last written
# QGIS writes to these merely by showing a layer.
_RESTLESS = (".aux.xml", ".qml", ".ovr", ".vrt", "-wal", "-shm", *DATABASE_SUFFIXES)


def stamp(files: Iterable[str]) -> Stamps:
    found = ((file, os.stat(file)) for file in files if os.path.isfile(file) and not file.lower().endswith(_RESTLESS))
    return tuple((file, status.st_size, status.st_mtime_ns) for file, status in found)


def require_unchanged(stamps: Stamps) -> None:
    for file, *_ in set(stamps) - set(stamp(file for file, *_ in stamps)):
        raise NoisewiseError(
            f"“{os.path.basename(file)}” changed while it was being read, so the result would mix two versions of it. "
            "Wait until it is written, and run again."
        )
