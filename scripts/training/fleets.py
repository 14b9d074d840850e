"""Where the ships of a training scene lie, and what the network is asked to say about them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from noisewise.core.data.geo.window import Window
from noisewise.core.methods.ships.pyramid import LONGEST_SEEN
from noisewise.core.methods.ships.rectangles import Rectangle
from noisewise.core.methods.ships.sea import SeaClutter, block_statistics
from noisewise.core.shared.network.response import CELL

from .drawing import Canvas, in_cells

SIDE = 192


@dataclass
class Scene:
    amplitude: np.ndarray  # (bands, rows, columns)
    valid: np.ndarray
    is_quicklook: bool
    ships: list[Rectangle]
    water: np.ndarray  # 1 on water and ships, 0 on land, NaN where it is not known
    darkest: float  # the amplitude of the darkest water in the region around the scene
    is_exact: bool = True  # the outlines are true, and not estimated from boxes
    sea_weight: float = 1.0  # less where the sea may hold boats that have no label


def pixels_of(ship: Rectangle, side: int, margin: float = 0) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the pixels whose centres lie in the rectangle, grown by a margin."""
    return ship.pixels(Window(0, 0, side, side), margin)


def place_ships(c: Canvas, land: np.ndarray, longest: float = LONGEST_SEEN) -> list[Rectangle]:
    """A few ships of any size, or an anchorage. Some lie at the shore, and some alongside each other."""
    ships: list[Rectangle] = []
    is_anchorage, heading, taken = c.chance(0.3), c.angle(), np.zeros_like(land)
    typical, spacing = c.log_uniform(5, 36), c.log_uniform(2, 12)
    shore = np.argwhere(land ^ ndimage.minimum_filter(land, 3))
    slopes = np.gradient(ndimage.gaussian_filter(land.astype(np.float32), 3)) if len(shore) else []
    for _ in range(c.count(10, 90) if is_anchorage else c.count(2, 14)):
        length = min(typical * c.log_uniform(0.5, 1.6) if is_anchorage else c.log_uniform(3, longest), longest)
        length = c.uniform(3, 6) if c.chance(0.2) else length
        width = max(length / c.uniform(3.8, 8), c.uniform(1.4, 3))
        angle = heading + c.uniform(-0.25, 0.25) if is_anchorage and c.chance(0.8) else c.angle()
        x, y = c.point()
        ship, gap = Rectangle(x, y, max(length, width), width, angle), spacing
        if ships and ships[-1].width >= 2.5 and c.chance(0.12):
            other, ratio, gap = ships[-1], c.uniform(0.65, 1.2), 0
            ship = replace(other, length=min(other.length * ratio, longest), width=max(other.width * ratio, 2.5))
            shift = c.uniform(-0.35, 0.35) * other.length, (other.width + ship.width) / 2 + c.uniform(0, 2)
            ship = ship.moved(*shift @ other.axes)
        elif len(shore) and length > 10 and c.chance(0.4):
            (row, column), gap = c.pick(shore), 2
            inland = math.atan2(slopes[0][row, column], slopes[1][row, column])
            ship = Rectangle(column + 0.5, row + 0.5, length, width, inland + math.pi / 2)
            ship = ship.moved(*(width / 2 + c.uniform(0.5, 3)) * ship.axes[1])
        hull = pixels_of(ship, c.side)
        is_afloat = len(hull[0]) > 2 and land[hull].mean() < 0.05
        is_distinct = length > 10 or not land[pixels_of(ship, c.side, 3)].any()
        if is_afloat and is_distinct and not taken[pixels_of(ship, c.side, gap)].any():
            taken[hull] = True
            ships.append(ship)
    return ships


def calmer(c: Canvas) -> float:
    """The amplitude of the region's calmest water, as a share of that of a scene's own."""
    return 10 ** (-c.pick((0, 0, c.uniform(0, 2), c.uniform(0, 3), c.uniform(0, 6), c.uniform(0, 13))) / 20)


def example(scene: Scene) -> dict[str, np.ndarray]:
    """The network's inputs, and the targets and weights of its outputs."""
    valid, cells = scene.valid, (SIDE // CELL,) * 2
    amplitude = (scene.amplitude * valid).astype(np.float32)
    sea = SeaClutter.from_blocks(block_statistics(amplitude, valid)).with_darkest(scene.darkest)
    planes = sea.network_inputs(amplitude, valid, Window(0, 0, SIDE, SIDE), scene.is_quicklook)
    y, x = (np.indices(cells, np.float32) + 0.5) * CELL
    positive, negative, shape = np.zeros(cells), np.ones(cells), np.zeros((6, *cells))
    hull, water = np.zeros((2, SIDE, SIDE)), np.where(valid, scene.water, np.nan)
    for ship in scene.ships:
        rows, columns = pixels_of(ship, SIDE)
        rows, columns = (each[valid[rows, columns]] for each in (rows, columns))
        water[rows, columns], hull[0, rows, columns] = 1, 1
        share = len(rows) / (ship.length * ship.width)
        if ship.length > LONGEST_SEEN or share < 0.45 or (scene.is_exact and _is_hidden(ship, planes[0])):
            negative[ship.contains(x, y, 3)] *= 0.2 if ship.length > 1.2 * LONGEST_SEEN else 0
            continue
        seen = ship if share > 0.9 else Rectangle.around(columns + 0.5, rows + 0.5)
        along, across = seen.offsets(x, y)
        squared = np.square(along / max(seen.length / 7, 2.4)) + np.square(across / max(seen.width / 3.5, 1.9))
        core, near = (squared <= max(limit, squared.min()) for limit in (0.3, 2))
        positive[core] = 1 / core.sum()
        # Only the peak is used, so the cells around it must not outweigh it.
        negative *= (1 - np.exp(-squared / 2)) ** 4 * ~core * np.where(squared < 7, min(1.2 / core.sum(), 0.5), 1)
        weight, elongation = (1 if scene.is_exact else 0.6) / near.sum(), 1 - seen.width / seen.length
        targets = math.log(seen.length), math.log(seen.width), math.cos(2 * seen.angle), math.sin(2 * seen.angle)
        shape[:, near] = np.array([*targets, weight, weight * elongation])[:, None]
        around = pixels_of(seen, SIDE, 3 + 0.15 * seen.length)
        hull[1][around] = np.maximum(hull[1][around], (1 if scene.is_exact else 0.3) / max(len(rows), 12))
    water, is_seen = in_cells(water).mean(axis=0), in_cells(valid).any(axis=0)
    negative *= is_seen * np.where(water == 1, scene.sea_weight, 1)
    is_coastal = ndimage.maximum_filter(water == 1, 5)
    emphasis = (1 if scene.is_exact else 1.5) / math.sqrt(
        max(positive.sum() / 5, 1)
    )  # fleets must not outvote the rest
    return {
        "planes": planes,
        "valid": valid[None],
        "centre": np.array([positive * is_seen, negative, negative * is_coastal]) * emphasis,
        "water": np.array([np.nan_to_num(water), np.isfinite(water)]),
        "shape": shape,
        "hull": in_cells(hull[0]),
        "hull_weight": in_cells(hull[1] * valid),
    }


def turned(example: dict[str, np.ndarray], generator: np.random.Generator) -> dict[str, np.ndarray]:
    """In one of its eight orientations."""
    # Each with the new order of a cell's four pixels, and the channel of `shape` that changes sign.
    moves = (
        (lambda planes: planes[:, ::-1], [2, 3, 0, 1], 3),
        (lambda planes: planes[..., ::-1], [1, 0, 3, 2], 3),
        (lambda planes: planes.swapaxes(1, 2), [0, 2, 1, 3], 2),
    )
    for move, order, negated in (each for each in moves if generator.random() < 0.5):
        example = {key: move(planes[order] if key.startswith("hull") else planes) for key, planes in example.items()}
        example["shape"] = example["shape"].copy()
        example["shape"][negated] *= -1
    return example


def _is_hidden(ship: Rectangle, contrast: np.ndarray) -> bool:
    """Whether another ship's sidelobes, or a stretch, have left it under 3 dB above its surroundings."""
    around = contrast[pixels_of(ship, SIDE, 3 + ship.width)]
    return bool(contrast[pixels_of(ship, SIDE)].mean() < np.quantile(around, 0.35) + 0.35)
