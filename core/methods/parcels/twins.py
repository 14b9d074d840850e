"""Finding parcels that were entered twice, and so must not judge each other."""

from __future__ import annotations

import numpy as np
from osgeo import ogr
from scipy.spatial import KDTree

from ...base.progress import Progress
from ...data.geo.shapes import Shapes

_NEIGHBOURS, _LEAST_SHARED = 4, 0.5


def find_twins(shapes: Shapes, chosen: np.ndarray, areas: np.ndarray, progress: Progress) -> np.ndarray:
    """(n, 2) positions in `chosen` of polygons that each share over half of their area with the other."""
    bounds = shapes.bounds[chosen]
    nearest = KDTree(bounds).query(bounds, range(1, min(_NEIGHBOURS, len(bounds)) + 1))[1]
    pairs = np.unique(np.sort([np.indices(nearest.shape)[0].ravel(), nearest.ravel()], axis=0), axis=1)
    first, second = bounds[pairs]
    boxes = (np.minimum(first[:, 2:], second[:, 2:]) - np.maximum(first[:, :2], second[:, :2])).clip(0).prod(axis=1)
    least = _LEAST_SHARED * areas[chosen[pairs]].max(axis=0)

    def is_twin(pair: int) -> bool:
        progress.check()
        one, other = (ogr.CreateGeometryFromWkb(shapes.geometries[index]) for index in chosen[pairs[:, pair]])
        return one.Intersection(other).Buffer(0).GetArea() > least[pair]

    return pairs.T[[pair for pair in np.flatnonzero((boxes > least) & (pairs[0] < pairs[1])) if is_twin(pair)]]
