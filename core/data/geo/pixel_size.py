"""The size of a raster's own pixels, before it is aligned to another."""

from __future__ import annotations

import os

import numpy as np

from ...base.sources import Source
from ..files.gdal_calls import open_dataset
from .grid import Grid


def pixel_size(source: Source) -> float:
    """In metres, or 0 with no CRS."""
    metres = Grid.of(open_dataset(os.fspath(source.path), source.title, source.open_options)).pixel_metres()
    return float(np.sqrt(np.prod(metres))) if metres else 0.0
