"""Objects as points with attributes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.vectors import VectorTable
from ...data.geo.geometry import points_wkb
from ...data.geo.grid import Grid
from ...shared.objects.table import vector_table
from .search import Spot


def spot_columns(spots: Sequence[Spot], grid: Grid) -> dict[str, np.ndarray]:
    centres = np.reshape([(spot.x, spot.y) for spot in spots], (-1, 2))
    x, y = grid.to_map(centres).T
    return {
        "id": np.arange(1, len(spots) + 1),
        "confidence": np.array([spot.confidence for spot in spots], float),
        "contrast": np.array([spot.contrast for spot in spots], float),
        "size": np.array([spot.pixels.shape[1] for spot in spots], np.int64),
        "band": np.array([spot.band for spot in spots], np.int64),
        "x": x,
        "y": y,
        "column": centres[:, 0],
        "row": centres[:, 1],
    }


def spot_table(spots: Sequence[Spot], grid: Grid) -> VectorTable:
    columns = spot_columns(spots, grid)
    return vector_table("Point", grid, columns, points_wkb(np.column_stack([columns["x"], columns["y"]])))
