"""Thinned edges as vector lines. The pixels of all tiles are joined first, so a line may span any number of them."""

from __future__ import annotations

from functools import partial

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.vectors import Batches, VectorTable
from ...data.geo.geometry import LINE, build
from ...data.geo.grid import Grid
from ...data.geo.shapes import geometries_to_map
from ...data.geo.window import Window
from . import line_kernels as kernels
from .thinning import RINGS

MAX_PIXELS = 10_000_000
_SHORTEST = 5  # pixels, of a line with a free end
# A strong edge raises the scores around it, most where it meets nodata, and so grows faint branches.
_SHORTEST_FAINT, _FAINT_SHARE = 20, 0.4
_FIELDS = (("id", int), ("length", float), ("unit", str), ("strength", float))

# A diagonal neighbour that can be reached round the corner gets no link of its own, or each corner would be a junction.
_LINKED = RINGS & ~((np.arange(8) % 2 == 1)[:, None] & (np.roll(RINGS, 1, axis=0) | np.roll(RINGS, -1, axis=0)))
_LINKS, _DEGREES = np.packbits(_LINKED, axis=0, bitorder="little")[0], _LINKED.sum(axis=0).astype(np.uint8)


class Skeleton:
    def __init__(self, grid: Grid, name: str) -> None:
        self._grid, self._name, self._stride = grid, name, grid.width + 2
        self._keys, self._scores = [np.empty(0, np.int64)], [np.empty(0, np.float32)]
        self._count = 0

    def add(self, window: Window, rows: np.ndarray, columns: np.ndarray, scores: np.ndarray) -> None:
        self._count += len(rows)
        if self._count > MAX_PIXELS:
            raise NoisewiseError(
                f"“{self._name}” has over {MAX_PIXELS:,} thinned edge pixels, which is the limit for OUTPUT_LINES. "
                "Lower FALSE_ALARM, or map a part at a time with EXTENT."
            )
        self._keys.append((rows.astype(np.int64) + window.row) * self._stride + columns + window.column)
        self._scores.append(scores)

    def lines(self, threshold: float, progress: Progress) -> VectorTable:
        keys, scores = self._take_sorted()
        # Drop the interior of patches that were too wide to thin, which would be traced as a mesh.
        is_kept = kernels.neighbours(keys, self._stride) != 255
        for is_last in (False, True):
            progress.check()
            keys, scores = keys[is_kept], scores[is_kept]
            rings = kernels.neighbours(keys, self._stride)
            degrees = _DEGREES[rings]
            path, starts = kernels.chains(keys, self._stride, _LINKS[rings], degrees)
            if not is_last:
                is_kept = _without_spurs(path, starts, degrees, _means(scores, path, starts) - threshold)
        progress.check()
        sizes = np.diff(starts)
        strengths = _means(scores, path, starts)
        # Drop short isolated chains, which remain of specks after pruning.
        is_free = (degrees[path[starts[:-1]]] == 1) & (degrees[path[starts[1:] - 1]] == 1)
        chosen = np.flatnonzero(~is_free | (sizes >= _SHORTEST))
        points, starts = kernels.smooth_lines(keys, self._stride, path, starts)
        progress.info(f"The edges make {len(chosen):,} lines.")
        spans = np.column_stack([starts[chosen], starts[chosen + 1]])
        geometries = Batches(len(chosen), partial(_geometries, self._grid, points, spans))
        rows = Batches(len(chosen), partial(_rows, self._grid, points, spans, strengths[chosen]))
        return VectorTable("LineString", self._grid.map_crs, _FIELDS, geometries, rows)

    def _take_sorted(self) -> tuple[np.ndarray, np.ndarray]:
        keys, scores = np.concatenate(self._keys), np.concatenate(self._scores)
        self._keys, self._scores = [], []
        order = np.argsort(keys, kind="stable")
        return keys[order], scores[order]


def _means(scores: np.ndarray, path: np.ndarray, starts: np.ndarray) -> np.ndarray:
    return np.add.reduceat(scores[path], starts[:-1]) / np.diff(starts) if len(path) else np.empty(0)


def _without_spurs(path: np.ndarray, starts: np.ndarray, degrees: np.ndarray, margins: np.ndarray) -> np.ndarray:
    """Prune spurs (short chains with a free end), and return the mask of the pixels that stay."""
    sizes, ends = np.diff(starts), path[np.array([starts[:-1], starts[1:] - 1])]
    strongest = np.zeros(len(degrees), np.float32)
    for end in ends:
        np.maximum.at(strongest, end, margins)
    is_faint = margins < _FAINT_SHARE * strongest[ends].max(axis=0)
    is_spur = (sizes < np.where(is_faint, _SHORTEST_FAINT, _SHORTEST)) & (degrees[ends] == 1).any(axis=0)
    is_kept = degrees > 0
    spurs = path[np.repeat(is_spur, sizes)]
    is_kept[spurs] = degrees[spurs] > 2
    return is_kept


def _geometries(grid: Grid, points: np.ndarray, spans: np.ndarray, start: int, end: int) -> list[bytes]:
    return geometries_to_map([build(LINE, [points[first:last]]) for first, last in spans[start:end].tolist()], grid)


def _rows(
    grid: Grid, points: np.ndarray, spans: np.ndarray, strengths: np.ndarray, start: int, end: int
) -> list[list[object]]:
    spans = spans[start:end]
    part = points[spans[0, 0] : spans[-1, 1]].astype(float)
    steps, scales = np.diff(part, axis=0), grid.ground_steps((part[1:] + part[:-1]) / 2)
    if scales is not None:
        steps = np.einsum("nij,nj->ni", scales, steps)
    along = np.concatenate([[0], np.cumsum(np.hypot(*steps.T))])
    lengths = along[spans[:, 1] - 1 - spans[0, 0]] - along[spans[:, 0] - spans[0, 0]]
    unit = "pixel" if scales is None else "m"
    return [[start + n + 1, length, unit, float(strengths[start + n])] for n, length in enumerate(lengths.tolist())]
