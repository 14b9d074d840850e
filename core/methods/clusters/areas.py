"""A few typical areas of each cluster, to be looked at, named and trained on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from osgeo import ogr
from scipy import ndimage

from ...base.progress import Progress
from ...base.vectors import VectorTable
from ...data.geo.geometry import POLYGON, build
from ...data.geo.grid import Grid
from ...data.geo.shapes import geometries_to_map
from ...data.labels.legend import Legend
from ...data.tiles.tile import Tile
from ...shared.supervised.mapping import Classifier

AREAS_OF_A_CLUSTER = 6
_ENOUGH_PIXELS = 60
_FIELDS = ("cluster", int), ("class", str)


@dataclass(frozen=True)
class Area:
    cluster: int  # its index in the legend
    tile: Tile
    pixels: np.ndarray  # a mask of the tile's core, connected by its sides
    merit: float

    @property
    def centre(self) -> np.ndarray:
        return np.array([self.tile.window.row, self.tile.window.column])

    def outline(self) -> ogr.Geometry:
        """In pixel coordinates."""
        boxes, corners = ogr.Geometry(ogr.wkbMultiPolygon), np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)], float)
        for place in np.argwhere(self.pixels) + self.centre:
            boxes.AddGeometry(build(POLYGON, [corners + place[::-1]]))
        return boxes.UnionCascaded().Simplify(0)


def typical_areas(tiles: Sequence[Tile], classifier: Classifier, progress: Progress) -> list[Area]:
    """For each cluster, large and surely classified patches that lie far apart."""
    found: list[list[Area]] = [[] for _ in classifier.model.legend.classes]
    for tile, _ in progress.each(tiles):
        indices, confidence = classifier.classify(tile.with_halo(classifier.halo), with_confidence=True)
        for cluster in np.unique(indices[indices < len(found)]).tolist():
            # Border pixels are mixed, so they are used only in a patch that has no others.
            inner = ndimage.binary_erosion(indices == cluster, border_value=1)
            patches = ndimage.label(inner if inner.any() else indices == cluster)[0]
            pixels = patches == np.bincount(patches.ravel())[1:].argmax() + 1
            sureness = 1 if confidence is None else float(confidence[pixels].mean() * tile.valid.mean())
            found[cluster].append(
                Area(cluster, tile, pixels, (min(pixels.sum(), _ENOUGH_PIXELS) + inner.any()) * sureness)
            )
    return [area for own in found for area in _far_apart(own)]


def as_table(areas: Sequence[Area], legend: Legend, grid: Grid) -> VectorTable:
    shapes = geometries_to_map([area.outline() for area in areas], grid)
    return VectorTable("Polygon", grid.map_crs, _FIELDS, shapes, [(legend.codes[area.cluster], None) for area in areas])


def _far_apart(areas: list[Area]) -> list[Area]:
    ranked = sorted(areas, key=lambda area: -area.merit)
    left = [area for rank, area in enumerate(ranked) if rank < AREAS_OF_A_CLUSTER or area.merit > 0.7 * ranked[0].merit]
    chosen, left = left[:1], left[1:]
    while left and len(chosen) < AREAS_OF_A_CLUSTER:
        distances = [min(np.abs(area.centre - other.centre).sum() for other in chosen) for area in left]
        chosen.append(left.pop(int(np.argmax(distances))))
    return chosen
