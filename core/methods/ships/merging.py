"""From the network's candidates to ships: one for each hull, with its outline."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ...base.progress import Progress
from .pyramid import LONGEST_SEEN
from .rectangles import Rectangle, best_filled
from .search import Findings

_SHORTEST_COARSE = 0.6 * LONGEST_SEEN  # pixels of the image; shorter ships are left to its own resolution


@dataclass(frozen=True)
class Ship:
    outline: Rectangle
    confidence: float
    contrast: float  # the logarithm of its median amplitude over the sea's
    peak: float  # its brightest pixel, in standard deviations above the sea
    level: int  # of the pyramid
    is_moored: bool = False


def find_ships(levels: Sequence[Findings], progress: Progress) -> list[Ship]:
    """Merge all levels' candidates by non-maximum suppression, refit their outlines, and sort by falling confidence."""
    ships = []
    for level, found in enumerate(levels):
        for each in found.candidates:
            progress.check()
            outline = _cut_to_hull(each.outline.scaled(found.factor), found)
            if level == 0 or outline.length > _SHORTEST_COARSE:
                ships.append(Ship(outline, each.confidence, each.contrast, each.peak, level))
    ships = _without_repeats(sorted(ships, key=_precedence), progress)
    neighbours, traced = _neighbours_of(ships), []
    for index, ship in enumerate(ships):
        progress.check()
        rivals = [ships[other].outline for other in neighbours(index) if ships[other].confidence > ship.confidence / 2]
        traced.append(replace(ship, outline=_traced(ship.outline, rivals, levels[ship.level])))
    return sorted(_with_parts_lowered(_without_repeats(traced, progress), progress), key=lambda ship: -ship.confidence)


def _with_parts_lowered(ships: list[Ship], progress: Progress) -> list[Ship]:
    """Soft suppression. Motion displaces a ship's masts, so a small object beside it keeps only a strong confidence."""
    neighbours, lowered = _neighbours_of(ships), ships.copy()
    for index, own in enumerate(ship.outline for ship in ships):
        progress.check()
        for other in neighbours(index):
            part = ships[other].outline
            if part.length < own.length / 2 and own.contains(part.x, part.y, own.length / 3):
                lowered[other] = replace(ships[other], confidence=ships[other].confidence ** 2)
    return lowered


def _precedence(ship: Ship) -> tuple[float, ...]:
    """The order of suppression. Long ships come first, since the finest level sees only their parts."""
    is_long = ship.confidence > 0.5 and ship.level > 0 and ship.outline.length > LONGEST_SEEN
    return -is_long, -ship.confidence, ship.outline.y, ship.outline.x


def _cut_to_hull(estimate: Rectangle, found: Findings) -> Rectangle:
    """The network overestimates ships that reach beyond its view, and such an outline would swallow its neighbours."""
    hull = _traced(estimate, (), found)
    return hull if hull.length < estimate.length and hull.width < 1.3 * estimate.width else estimate


def _neighbours_of(ships: Sequence[Ship]) -> Callable[[int], list[int]]:
    """A function that lists the other ships whose centres are within a ship's length."""
    tree = cKDTree(np.reshape([(ship.outline.x, ship.outline.y) for ship in ships], (-1, 2)))
    return lambda i: [n for n in tree.query_ball_point(tree.data[i], ships[i].outline.length + 4) if n != i]


def _without_repeats(ships: Sequence[Ship], progress: Progress) -> list[Ship]:
    """Non-maximum suppression: of two ships of which one holds the other's centre, the earlier stays."""
    neighbours, is_kept = _neighbours_of(ships), np.ones(len(ships), bool)
    for index, ship in enumerate(ships):
        progress.check()
        inside = [n for n in neighbours(index) if ship.outline.contains(ships[n].outline.x, ships[n].outline.y, 0.5)]
        is_kept[index] &= not any(is_kept[other] for other in inside if other < index)
        is_kept[[other for other in inside if other > index and is_kept[index]]] = False
    return [ship for ship, keep in zip(ships, is_kept, strict=True) if keep]


def _traced(estimate: Rectangle, rivals: Sequence[Rectangle], found: Findings) -> Rectangle:
    """The rectangle around the hull pixels that are near an estimate, and nearer to it than to its rivals."""
    own = estimate.scaled(1 / found.factor)
    reach = replace(own, length=1.4 * own.length + 3, width=1.5 * own.width + 0.1 * own.length + 2)
    x, y = found.hull_pixels(reach.bounds(0))
    is_own = reach.contains(x, y, 0)
    for rival in rivals:
        is_own &= own.distance(x, y) <= rival.scaled(1 / found.factor).distance(x, y)
    if np.count_nonzero(is_own) < max(0.08 * own.length * own.width, 3):
        return estimate
    return best_filled(x[is_own], y[is_own], own).scaled(found.factor)
