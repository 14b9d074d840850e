"""Where a model was trained. Its file and its maps carry this, so that an assessment there can be recognised."""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..geo import crs
from ..geo.grid import Grid

TRAINING_ITEM = "NOISEWISE_TRAINING"
MOST_PLACES = 500
NEAR_TRAINING = 0.25  # the share of a reference within reach of the training that earns a warning
_MOST_REACH = 512


@dataclass(frozen=True)
class TrainingPlaces:
    """A random sample of the training pixels, as longitudes and latitudes, or map coordinates with no CRS."""

    points: np.ndarray
    in_degrees: bool
    total: int  # of the training pixels
    reach: int = 0  # the distance in pixels over which a training pixel can affect the map
    accuracy: float | None = None  # overall, on validation features or by cross-validation

    @classmethod
    def of(cls, positions: np.ndarray, total: int, grid: Grid, reach: int = 0) -> TrainingPlaces:
        """Build from (n, 2) rows and columns."""
        geographic = crs.geographic_of(grid.map_crs)
        points = crs.converter(grid.map_crs, geographic)(grid.to_map(positions[:, ::-1] + 0.5))
        return cls(points[np.isfinite(points).all(axis=1)].round(7), bool(geographic), total, reach)

    @classmethod
    def read(cls, stored: Any) -> TrainingPlaces | None:
        """Read JSON text or its members. Return None if it is missing or damaged, since only a warning needs it."""
        try:
            members = json.loads(stored) if isinstance(stored, str) else stored
            points = np.array(members["points"], float).reshape(-1, 2)
            reach = min(max(int(members.get("reach", 0)), 0), _MOST_REACH)
            accuracy = accuracy if 0 < (accuracy := float(members.get("accuracy", 0))) <= 1 else None
            own = cls(points, bool(members["in_degrees"]), int(members["total"]), reach, accuracy)
            return own if len(points) else None
        except (ValueError, TypeError, KeyError, OverflowError):
            return None

    def to_json(self) -> dict[str, Any]:
        return {name: own for name, own in vars(self).items() if own is not None} | {"points": self.points.tolist()}

    def positions_on(self, grid: Grid) -> np.ndarray:
        """Return the (n, 2) rows and columns of the points that lie on a grid."""
        geographic = crs.geographic_of(grid.map_crs)
        if bool(geographic) != self.in_degrees:
            return np.empty((0, 2), np.int64)
        pixels = np.floor(grid.to_pixels(crs.converter(geographic, grid.map_crs)(self.points)))
        return pixels[((pixels >= 0) & (pixels < (grid.width, grid.height))).all(axis=1), ::-1].astype(np.int64)
