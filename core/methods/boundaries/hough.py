"""The coarse search: Hough accumulators for lines, circles and templates, and their peaks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from ...base.progress import Progress
from ...data.geo.grid import Grid
from .curves import Circle, Curve, PlacedTemplate, Polyline, Template, path_length, unit
from .evidence import ClassEvidence, EvidenceMap, Responses
from .kernels import vote_for_lines, vote_for_shape
from .plane import Plane

# A shape is searched for in cells of this share of its size, so its cost hardly depends on the size.
CELLS_IN_A_RADIUS, CELLS_IN_A_TEMPLATE = 8, 10
_CELLS_ACROSS_FOR_LINES = {True: 128, False: 320}  # by whether the input is a class map


@dataclass(frozen=True)
class Accumulator:
    votes: np.ndarray
    grid: Grid
    meaning: str


@dataclass(frozen=True)
class Candidate:
    curve: Curve
    evidence: EvidenceMap
    votes: float  # comparable between sizes
    error: float  # how far the curve may be from its best place
    accumulator: Accumulator | None = None


def line_candidates(evidence: EvidenceMap, most: int, progress: Progress) -> list[Candidate]:
    plane = evidence.plane
    cells_across = _CELLS_ACROSS_FOR_LINES[isinstance(evidence, ClassEvidence)]
    view = evidence.responses(math.sqrt(plane.sides.prod()) / cells_across)
    step = max(view.cell, plane.radius / 600)
    bins = 2 * math.ceil((plane.radius + view.cell * np.abs(plane.steps).sum()) / step) + 3
    angles = np.linspace(0, np.pi, max(round(bins * 1.5), 90), endpoint=False)
    rows, columns = np.nonzero(np.abs(view.values).max(axis=0) > 0.02 * np.abs(view.values).max())
    points = plane.from_pixels((np.column_stack([columns, rows]) + 0.5) * view.cell) / step
    responses = np.ascontiguousarray(view.values[:, rows, columns].T)
    parts = [
        vote_for_lines(points, responses, unit(part), evidence.weights(unit(part)), bins)
        for part, _ in progress.each(np.array_split(angles, 8))
    ]
    votes = _strength(np.concatenate(parts), evidence)
    meaning = "rows: the normal's angle, 0 to 180° anticlockwise from east; columns: distance from the raster's centre"
    accumulator, candidates = Accumulator(votes, Grid(*votes.shape), meaning), []
    for angle, place in _peaks(votes, most):
        foot, direction = unit(angles[angle]) * (place - bins // 2) * step, unit(angles[angle] + np.pi / 2)
        back, forward = plane.chord(foot, direction)
        if forward - back > 2:
            line = Polyline(foot + np.outer((back, forward), direction))
            candidates.append(Candidate(line, evidence, votes[angle, place], step, accumulator))
    return candidates


def octaves(smallest: float, largest: float) -> list[tuple[float, float]]:
    edges = np.geomspace(smallest, largest, max(math.ceil(math.log2(largest / smallest)), 1) + 1).tolist()
    return list(pairwise(edges))


def circle_cell(radius: float, plane: Plane) -> float:
    return min(radius / CELLS_IN_A_RADIUS, plane.sides.min() / 16)


def circle_candidates(
    evidence: EvidenceMap, searched: tuple[float, float], limits: tuple[float, float], most: int, progress: Progress
) -> list[list[Candidate]]:
    """The peaks of each octave of the `searched` radii. The fine search may take them as far as `limits`."""
    found = []
    for (low, high), step in progress.each(octaves(*searched)):
        view = evidence.responses(circle_cell(low, evidence.plane))
        radii = np.linspace(low, high, math.ceil((high - low) / view.cell) + 1)
        shapes = [Circle(np.zeros(2), radius, limits) for radius in radii]
        found.append(_search(evidence, view, shapes, most, step))
    return found


def template_cell(outline: Template) -> float:
    """Finer for an intricate outline, whose parts would otherwise share a cell."""
    return outline.radius / CELLS_IN_A_TEMPLATE / np.clip(path_length(outline.paths) / (8 * outline.radius), 1, 2)


def template_candidates(evidence: EvidenceMap, outline: Template, most: int, progress: Progress) -> list[Candidate]:
    view = evidence.responses(template_cell(outline))
    turns = np.linspace(0, 2 * np.pi, math.ceil(2 * np.pi * outline.radius / view.cell), endpoint=False)
    shapes = [PlacedTemplate(outline, np.zeros(2), turn) for turn in turns]
    return _search(evidence, view, shapes, most, progress)


def _search(
    evidence: EvidenceMap, view: Responses, shapes: Sequence[Curve], most: int, progress: Progress
) -> list[Candidate]:
    """Try every shape at every centre. Only each centre's best shape is kept, which bounds memory."""
    to_cells = np.linalg.inv(evidence.plane.steps).T / view.cell
    margin = math.ceil(max(np.abs(shape.sample()[0] @ to_cells).max() for shape in shapes))
    best = np.zeros(np.add(view.values.shape[1:], 2 * margin), np.float32)
    winners, votes = np.zeros(best.shape, np.int16), np.empty_like(best)
    for index, _ in progress.each(range(len(shapes))):
        length = path_length(shapes[index].paths())
        points, normals = shapes[index].sample(max(round(length / view.cell / 1.5), 12))
        # A match's significance grows with the root of its length.
        weights = evidence.weights(normals) * np.float32(math.sqrt(length) / len(points))
        votes[:] = 0
        vote_for_shape(view.values, np.rint(points @ to_cells).astype(np.int64), weights, margin, votes)
        strength = _strength(votes, evidence)
        winners[strength > best] = index
        np.maximum(best, strength, out=best)
    on_map = best[margin:-margin, margin:-margin]
    grid = evidence.plane.grid.coarsened(view.cell)
    accumulator = Accumulator(on_map, grid, "the best score of a shape centred here")
    scale = 1 if evidence.two_sided else view.cell  # a thin line is a smaller share of a larger cell
    candidates = []
    for row, column in _peaks(best, most):
        centre = evidence.plane.from_pixels((np.array([column, row]) - margin + 0.5) * view.cell)
        curve = shapes[winners[row, column]].perturbed(np.append(centre, 0))
        candidates.append(Candidate(curve, evidence, scale * best[row, column], view.cell, accumulator))
    return candidates


def _strength(votes: np.ndarray, evidence: EvidenceMap) -> np.ndarray:
    return np.abs(votes, out=votes) if evidence.two_sided else np.maximum(votes, 0, out=votes)


def _peaks(votes: np.ndarray, most: int) -> list[tuple[int, int]]:
    rows, columns = np.nonzero((votes == ndimage.maximum_filter(votes, 3)) & (votes > 0.05 * votes.max()))
    order = np.argsort(-votes[rows, columns], kind="stable")[:most]
    return list(zip(rows[order].tolist(), columns[order].tolist(), strict=True))
