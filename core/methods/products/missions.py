"""Reading a download of any mission as a stack."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ...base.progress import Progress
from ...data.files.dates import as_dates, time_in
from .download import LANDSAT, SENTINEL_1, SENTINEL_2, Download
from .landsat import read_landsat
from .options import StackOptions
from .sentinel1 import read_sentinel1
from .sentinel2 import read_sentinel2
from .stack import Stack
from .vrt import VrtWriter

_READERS = {SENTINEL_2: read_sentinel2, LANDSAT: read_landsat, SENTINEL_1: read_sentinel1}


def read_product(
    download: Download, options: StackOptions, roles: Sequence[str], vrt: VrtWriter, progress: Progress
) -> Stack:
    """The chosen bands, followed by hidden ones that have the `roles` which the chosen bands lack."""
    stack = _READERS[download.kind](download, options, vrt, progress)
    chosen = tuple(band.name for band in stack.bands)
    if hidden := tuple(name for name, role in stack.roles.items() if role in roles and name not in chosen):
        stack = _READERS[download.kind](download, replace(options, band_names=chosen + hidden), vrt, progress)
    bands = tuple(replace(b, role=stack.roles.get(b.name, ""), is_hidden=b.name in hidden) for b in stack.bands)
    time = stack.time or next(filter(None, map(time_in, (download.title, *download.members))), None)
    return replace(stack, bands=bands, time=time, dates=as_dates([time]))
