"""Training scenes from the quicklooks of SSDD (Li, Qu and Shao 2017; Zhang et al. 2021), whose labels are boxes."""

from __future__ import annotations

import csv
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage

from noisewise.core.methods.ships.rectangles import Rectangle
from noisewise.core.methods.ships.sea import BLACK_LEVEL, WHITE

from .drawing import Canvas, rotation
from .fleets import Scene, calmer, pixels_of, place_ships

# Model-labelled: the quicklooks that show any land.
_WITH_LAND = """14 15 18 20 23 24 25 27 30 34 35 37 38 40 67 70 94 97 98 103 104 105 108 208 210 215 223 224 225 227 228
230 233 234 235 238 243 250 253 254 268 333 335 343 344 350 355 357 358 393 395 408 410 420 563 603 617 620 643 644 645
647 650 724 725 727 728 730 733 734 735 737 738 740 743 744 745 747 748 750 753 754 755 757 758 760 763 1013 1014 1015
1017 1018 1020 1023 1024 1025 1028 1033 1034 1035 1037 1038 1040 1043 1048 1053 1054 1055 1057 1058 1063 1067 1068 1070
1078 1080 1083 1084 1085 1087 1088 1090 1097 1143 1144 1145 1147 1153 1157 1158 1160"""
_OUTSIDE, _LAND, _UNKNOWN, _WATER = range(4)


@dataclass(frozen=True)
class Quicklook:
    path: Path
    grey: Image.Image
    boxes: list[list[float]]  # left, top, right, bottom
    ships: list[Rectangle]
    ground: Image.Image  # `_LAND`, `_UNKNOWN` or `_WATER`
    has_land: bool
    darkest: float  # grey level


def read_quicklooks(folder: Path) -> list[Quicklook]:
    boxes, found = defaultdict(list), []
    with (folder / "boxes.csv").open() as file:
        for name, *box in list(csv.reader(file))[1:]:
            boxes[name].append([float(side) for side in box])
    for name, own in sorted(boxes.items()):
        path, has_land = folder / "images" / f"{name}.jpg", str(int(name)) in _WITH_LAND.split()
        grey = np.array(Image.open(path).convert("L"))
        ships = [_hull_in(grey, box) for box in own]
        ground = _ground(grey, ships) if has_land else np.full_like(grey, _WATER)
        darkest = float(np.quantile(np.array(Image.fromarray(grey).reduce(16)), 0.15))
        found.append(Quicklook(path, Image.fromarray(grey), own, ships, Image.fromarray(ground), has_land, darkest))
    return found


def _hull_in(grey: np.ndarray, box: list[float]) -> Rectangle:
    """The rectangle in a box that is brightest against the rest of it. Its ends reach the box's sides."""
    left, top, right, bottom = box
    rows, columns = np.mgrid[int(top) : int(bottom), int(left) : int(right)]
    values, width, height = grey[rows, columns].astype(float), right - left, bottom - top
    values -= (np.quantile(values, 0.2) + np.quantile(values, 0.9)) / 2
    candidates = []
    for angle in np.arange(36) * math.pi / 36:
        cosine, sine = abs(math.cos(angle)), abs(math.sin(angle))
        for aspect in (1.5, 2.2, 3, 4, 5, 6.5):
            # A hull's ends are rounded, so it spans a box much as an ellipse does.
            spans = math.hypot(cosine, sine / aspect), math.hypot(sine, cosine / aspect)
            length = 0.92 * min(width / spans[0], height / spans[1])
            if min(length * spans[0] / width, length * spans[1] / height) > 0.55:
                candidates.append(Rectangle((left + right) / 2, (top + bottom) / 2, length, length / aspect, angle))
    sides = sorted((width, height), reverse=True)
    upright = Rectangle(
        (left + right) / 2, (top + bottom) / 2, 0.9 * sides[0], 0.7 * sides[1], math.pi / 2 * (height > width)
    )
    return max([upright, *candidates], key=lambda each: values[each.contains(columns + 0.5, rows + 0.5, 0)].sum())


def _ground(grey: np.ndarray, ships: list[Rectangle]) -> np.ndarray:
    """Only what is plain: the middle of a large bright region is land, and a large dark one beside a ship is water."""
    rows, columns = np.indices(grey.shape) + 0.5
    is_ship = np.any([ship.contains(columns, rows, 3 + 0.1 * ship.length) for ship in ships], axis=0)
    roots = np.sqrt(grey + float(BLACK_LEVEL))
    sea = np.quantile(ndimage.uniform_filter(roots, 15)[~is_ship], 0.08)
    smooth = ndimage.uniform_filter(np.where(is_ship, sea, roots), 11)
    bright = np.quantile(smooth, 0.97) - sea
    ground = np.full(grey.shape, _UNKNOWN, np.uint8)
    dark, _ = ndimage.label(ndimage.minimum_filter(smooth < sea + 0.2 * bright, 9))
    beside = np.unique(dark[ndimage.maximum_filter(is_ship, 15) & ~is_ship])
    ground[np.isin(dark, beside[beside > 0]) & (np.bincount(dark.ravel())[dark] > 4000)] = _WATER
    closed = ndimage.minimum_filter(ndimage.maximum_filter(smooth > sea + max(0.4 * bright, 1.5), 13), 21)
    regions, _ = ndimage.label(closed)
    ground[closed & (np.bincount(regions.ravel())[regions] > 1500)] = _LAND
    ground[is_ship] = _UNKNOWN
    return ground


class Crops:
    """Rescaled, turned and restretched crops. Some gain a fleet cut from other quicklooks."""

    def __init__(self, quicklooks: list[Quicklook]) -> None:
        self._coasts = [quicklook for quicklook in quicklooks if quicklook.has_land]
        self._seas = [quicklook for quicklook in quicklooks if not quicklook.has_land]
        self._models = [(each, ship) for each in self._seas for ship in each.ships if ship.length > 2.5 * ship.width]

    def __call__(self, c: Canvas) -> Scene:
        quicklook = c.pick(self._coasts if c.chance(0.65) else self._seas)
        ship = c.pick(quicklook.ships)
        least = min(max(0.22 if ship.length > 80 else 0.33, 6 / ship.length), 0.9)
        scale = c.uniform(0.85, 1.25) if c.chance(0.4) and ship.length < 150 else c.log_uniform(least, 1)
        size = np.array(quicklook.grey.size)
        reach = np.minimum(size / 2, 0.42 * c.side / scale)
        centre = (
            (ship.x, ship.y) + (c.point() - c.side / 2) * 0.8 / scale if c.chance(0.6) else c.point() / c.side * size
        )
        centre = np.clip(centre, reach, size - reach)
        angle = c.uniform(0, 2 * math.pi) if c.chance(0.35) else c.count(1, 4) * math.pi / 2
        turn = rotation(angle) * (1, c.pick((-1, 1)))
        grey = _warp(quicklook.grey, centre, scale, turn, c.side, Image.Resampling.BICUBIC)
        ground = _warp(quicklook.ground, centre, scale, turn, c.side, Image.Resampling.NEAREST)
        ships = [_moved(each, centre, scale, turn, c.side) for each in quicklook.ships]
        if c.chance(0.3):
            ships += self._paste_fleet(c, grey, ground != _WATER, ships)
        gamma, gain = c.log_uniform(0.7, 1.4), c.log_uniform(0.75, 1.3)
        grey, darkest = (
            np.clip(WHITE * (each / WHITE) ** gamma * gain, 0, WHITE) for each in (grey, quicklook.darkest)
        )
        if c.chance(0.3):
            looks = c.log_uniform(2, 20)
            grey = np.minimum(grey * np.sqrt(c.generator.gamma(looks, 1 / looks, c.shape)), WHITE)
        water = np.array([np.nan, 0, np.nan, 1])[ground.astype(int)]
        scene = Scene(grey[None] + BLACK_LEVEL, ground != _OUTSIDE, True, ships, water, darkest + BLACK_LEVEL, False)
        return _as_calibrated(c, scene) if c.chance(0.3) else scene

    def _paste_fleet(self, c: Canvas, grey: np.ndarray, land: np.ndarray, ships: list[Rectangle]) -> list[Rectangle]:
        for ship in ships:
            land[pixels_of(ship, c.side, 4)] = True
        pasted = []
        for place in place_ships(c, land, 70)[:40]:
            quicklook, model = c.pick(self._models)
            if 6 < place.length < 1.2 * model.length:
                rows, columns = pixels_of(place, c.side, 2.5)
                along, across = place.offsets(columns + 0.5, rows + 0.5)
                offsets = np.c_[along * model.length / place.length, across * model.width / place.width]
                x, y = (offsets @ model.axes + (model.x, model.y) - 0.5).T
                values = ndimage.map_coordinates(np.asarray(quicklook.grey), (y, x), float, 1)
                values *= np.clip(1 - place.distance(columns + 0.5, rows + 0.5) / 2.5, 0, 1)
                if np.quantile(values, 0.8) > 2 * grey[rows, columns].mean() + 30:
                    grey[rows, columns] = np.maximum(grey[rows, columns], values)
                    pasted.append(place)
        return pasted


def _as_calibrated(c: Canvas, scene: Scene) -> Scene:
    """Give a long tail back to what the stretch clipped, so that real coasts teach the calibrated case too."""
    shares = (scene.amplitude - BLACK_LEVEL) / WHITE
    tail = np.exp(shares**3 * (c.uniform(0, 1.5) + c.uniform(0.2, 0.7) * c.noise(c.uniform(3, 8))))
    looks = c.log_uniform(3, 30)
    speckle = ndimage.gaussian_filter(c.generator.gamma(looks, 1 / looks, c.shape), c.uniform(0, 0.7))
    floor = c.uniform(0.03, 0.08)
    amplitude, darkest = (shares + floor) * tail * np.sqrt(speckle), (scene.darkest - BLACK_LEVEL) / WHITE + floor
    return replace(scene, amplitude=amplitude, is_quicklook=False, darkest=darkest * calmer(c), sea_weight=0.04)


def _warp(image: Image.Image, centre: np.ndarray, scale: float, turn: np.ndarray, side: int, method: int) -> np.ndarray:
    size = np.rint(np.array(image.size) * scale).astype(int)
    resized = image.resize(tuple(size), Image.Resampling.BOX if method and scale < 0.6 else method)
    shift = np.rint(centre * scale) - turn @ (side / 2, side / 2)
    return np.array(resized.transform((side, side), Image.Transform.AFFINE, np.c_[turn, shift].ravel(), method), "f4")


def _moved(ship: Rectangle, centre: np.ndarray, scale: float, turn: np.ndarray, side: int) -> Rectangle:
    x, y = (np.array([ship.x, ship.y]) * scale - np.rint(centre * scale)) @ turn + side / 2
    way = ship.axes[0] @ turn
    return Rectangle(x, y, max(ship.length * scale, 2.5), max(ship.width * scale, 1.6), math.atan2(way[1], way[0]))
