"""Reading a class map or an edge mask as evidence maps of bounded size."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.engine.engine import map_tiles, plan_tiles
from ...data.engine.sampling import no_valid_pixels
from ...data.geo.grid import Grid
from ...data.labels.census import take_census
from ...data.labels.classmap import ClassMap
from ...data.labels.legend import MapClass, label_key
from ...data.tiles.tile import Tile
from .evidence import ClassEvidence, EdgeEvidence, EvidenceMap, block_sums
from .kernels import FULL, UNKNOWN
from .options import BoundaryOptions
from .plane import Plane

MOST_CELLS, MOST_CLASSES = 2560**2, 16


def cell_side(grid: Grid) -> int:
    """Pixels along a cell. A cell keeps each class's share of it, which still places a boundary within a pixel."""
    return max(math.ceil(math.sqrt(grid.height * grid.width / MOST_CELLS)), 1)


def read_evidence(class_map: ClassMap, plane: Plane, options: BoundaryOptions, progress: Progress) -> list[EvidenceMap]:
    """Read one map for an edge mask, a chosen class or two classes, and otherwise one for each class."""
    image, cell = class_map.image, cell_side(plane.grid)
    pixels = take_census(class_map, progress.part(0, 0.3)).pixels
    classes = [entry for entry in class_map.legend(list(pixels)).classes if entry.code in pixels] if pixels else []
    if not classes:
        raise no_valid_pixels(image)
    chosen = _choose(classes, options, image.name)
    operation = _Shares(tuple(entry.code for entry in chosen) if not options.edges else None, class_map.rejected, cell)
    cells = plane.grid.coarsened(cell).window
    shares = np.empty((1 if options.edges else len(chosen), *cells.shape), np.uint8)
    side = max(plan_tiles(operation, [image])[0].height // cell, 1) * cell
    for window, part in map_tiles(operation, [image], progress.part(0.3, 1), plane.grid.window.split(side, side)):
        row, column = window.row // cell, window.column // cell
        shares[:, row : row + part.shape[1], column : column + part.shape[2]] = part
    given = min(options.reach, float(plane.sides.max()))
    if options.edges:
        return [EdgeEvidence(shares[0], cell, plane, "", given or max(2.5, 1.5 * cell))]
    reach = given or max(min(20.0, plane.sides.min() / 4), plane.sides.min() / 50)
    return [ClassEvidence(share, cell, plane, entry.name, reach) for share, entry in zip(shares, chosen, strict=True)]


def _choose(classes: list[MapClass], options: BoundaryOptions, name: str) -> list[MapClass]:
    if options.edges:
        if len(classes) > 2:
            raise NoisewiseError(
                f"“{name}” has {len(classes)} values, so it is no edge mask. Turn EDGES off for a class map."
            )
        if all(entry.code for entry in classes):
            raise NoisewiseError(
                f"“{name}” has no valid pixel of 0, which an edge mask holds off its edges. Set those pixels to 0, or "
                "turn EDGES off for a class map."
            )
        return classes
    if options.class_label:
        wanted = label_key(options.class_label)
        found = [c for c in classes if wanted == label_key(c.name)] or [c for c in classes if wanted == c.code]
        if not found:
            names = ", ".join(entry.name for entry in classes)
            raise NoisewiseError(
                f"“{name}” has no pixel of the class “{options.class_label}”. Set CLASS to one of: {names}."
            )
        return found[:1]
    if len(classes) > MOST_CLASSES:
        raise NoisewiseError(
            f"“{name}” has {len(classes)} classes; the limit for searching all is {MOST_CLASSES}. Set CLASS to one."
        )
    return classes[:1] if len(classes) <= 2 else classes


@dataclass(frozen=True)
class _Shares:
    codes: tuple[int, ...] | None  # None: anything but 0
    rejected: int | None
    cell: int
    halo = 0
    bytes_per_pixel = 32

    def __call__(self, tile: Tile) -> np.ndarray:
        values = tile.values[0]
        valid = tile.valid if self.rejected is None else tile.valid & (values != self.rejected)
        counts = self._count(valid)
        members = (values != 0,) if self.codes is None else (values == code for code in self.codes)
        shares = [(self._count(member & valid) * FULL + counts // 2) // np.maximum(counts, 1) for member in members]
        return np.where(counts > 0, shares, UNKNOWN).astype(np.uint8)

    def _count(self, mask: np.ndarray) -> np.ndarray:
        return block_sums(mask.view(np.uint8), self.cell)
