"""The coarse search for polylines, by dynamic programming; an accumulator would need two axes for each vertex."""

from __future__ import annotations

import math

import numpy as np

from ...base.progress import Progress
from .curves import Polyline, unit
from .evidence import EvidenceMap, Responses
from .hough import Accumulator, Candidate
from .kernels import best_paths, sums_between

_CELLS_ACROSS = {True: 56, False: 110}  # by whether the evidence is two-sided
_MOST_NODES, _DIRECTIONS, _MOST_AUTOMATIC_VERTICES = 600, 8, 9
# The cost of a unit of length, relative to a strong boundary's response, and of a vertex, as a share of the gain.
_LENGTH_COST, _VERTEX_COST = 0.12, 0.06
_SHORTEST_SIDE = 4  # cells; shorter sides would only fit the nodes' rounding
_LEAST_ADVANCE = 0.25  # of a side's length along the order; less would let a path zigzag over one stretch


def polyline_candidates(evidence: EvidenceMap, vertices: int, count: int, progress: Progress) -> list[Candidate]:
    """Find up to `count` polylines, erasing each before the next. With 0 `vertices`, a penalty sets their number."""
    view = evidence.responses(math.sqrt(evidence.plane.sides.prod()) / _CELLS_ACROSS[evidence.two_sided])
    accumulator = Accumulator(_strengths(evidence, view), evidence.plane.grid.coarsened(view.cell), "boundary strength")
    strong, candidates = accumulator.votes.max(), []
    for _, step in progress.each(range(count)):
        strengths = _strengths(evidence, view)
        nodes = _nodes(strengths, 0.15 * strong)
        if len(nodes) < max(vertices, 2):
            break
        points = evidence.plane.from_pixels(nodes * view.cell)
        gains = _gains(evidence, view, nodes, points, strong, step)
        gain, path = _best_path(gains, points, vertices, evidence.two_sided, step)
        if gain <= 0:
            break
        curve = Polyline(points[path])
        candidates.append(Candidate(curve, evidence, gain, 1.5 * view.cell, accumulator))
        for column, row in (evidence.plane.to_pixels(curve.sample(1000)[0]) // view.cell).astype(int):
            view.values[:, max(row - 2, 0) : row + 3, max(column - 2, 0) : column + 3] = 0
    return candidates


def _strengths(evidence: EvidenceMap, view: Responses) -> np.ndarray:
    weights = evidence.weights(unit(np.linspace(0, 2 * np.pi, 16, endpoint=False)))
    return np.tensordot(weights, view.values, 1).max(axis=0)


def _nodes(strengths: np.ndarray, least: float) -> np.ndarray:
    """The strongest cells, as (column, row), no two of them neighbours."""
    free = strengths > least
    nodes: list[tuple[float, float]] = []
    for index in np.argsort(-strengths, axis=None, kind="stable")[: free.sum()].tolist():
        row, column = divmod(index, free.shape[1])
        if free[row, column] and len(nodes) < _MOST_NODES:
            nodes.append((column + 0.5, row + 0.5))
            free[max(row - 1, 0) : row + 2, column] = free[row, max(column - 1, 0) : column + 2] = False
    return np.array(nodes).reshape(-1, 2)


def _gains(
    evidence: EvidenceMap, view: Responses, nodes: np.ndarray, points: np.ndarray, strong: float, progress: Progress
) -> np.ndarray:
    """The gain of the segment from each node to each other."""
    means = np.array([sums_between(view.values, nodes, start) for start in range(len(nodes))])
    progress.check()
    spans = points - points[:, None]
    lengths = np.linalg.norm(spans, axis=2)
    normals = np.where(lengths[..., None] > 0, spans[..., ::-1] * (1, -1), 1).reshape(-1, 2)
    along = ((means + means.swapaxes(0, 1)) * evidence.weights(normals).reshape(means.shape)).sum(axis=2)
    gains = lengths * (along / strong - _LENGTH_COST)
    return np.where(lengths >= _SHORTEST_SIDE * view.cell, gains, -1e30).astype(np.float32)


def _best_path(
    gains: np.ndarray, points: np.ndarray, vertices: int, two_sided: bool, progress: Progress
) -> tuple[float, list[int]]:
    """Return the gain and the nodes of the best path that does not double back.

    The nodes are sorted along each of several directions, and by angle around their centre from several starts. A path
    must follow one of those orders, so that it cannot count a stretch twice.
    """
    angles = np.arange(_DIRECTIONS) * 2 * np.pi / _DIRECTIONS
    around = np.arctan2(*(points - points.mean(axis=0)).T)
    radii = np.linalg.norm(points - points.mean(axis=0), axis=1)
    lengths = np.linalg.norm(points - points[:, None], axis=2)
    keys = [points @ unit(angle / 2) for angle in angles] + [(around - angle) % (2 * np.pi) for angle in angles]
    segments = (vertices or _MOST_AUTOMATIC_VERTICES) - 1
    found: dict[int, tuple[float, list[int]]] = {}
    for number, key in enumerate(keys):
        progress.check()
        order = np.argsort(key, kind="stable")
        advance = key[order] - key[order, None]
        if number >= _DIRECTIONS:
            advance = np.where(advance < np.pi, advance * np.minimum(radii[order], radii[order, None]), 0)
        allowed = advance >= _LEAST_ADVANCE * lengths[np.ix_(order, order)]
        ordered = gains[np.ix_(order, order)]
        for way in (ordered, ordered.T) if two_sided else (ordered,):
            directed = np.ascontiguousarray(np.where(allowed, way, np.float32(-1e30)))
            totals, before = best_paths(directed, segments)
            for used in range(1, segments + 1):
                path = [int(totals[used].argmax())]
                for back in range(used, 0, -1):
                    path.append(before[back, path[-1]])
                found[used] = max(found.get(used, (-np.inf, [])), (float(totals[used].max()), order[path].tolist()))
    price = _VERTEX_COST * max(gain for gain, _ in found.values())
    return found[segments if vertices else max(found, key=lambda used: found[used][0] - price * used)]
