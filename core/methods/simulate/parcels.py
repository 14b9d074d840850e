"""Radar parcels: fields of even brightness, small objects and tracks, under speckle."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import ndimage

from ...data.geo.window import Window
from ...data.raster.writer import float_format
from ...data.tiles.random import position_keys
from ...data.tiles.tile import Tile
from ...shared.speckle.speckle import Speckle, speckle_field
from .patterns import parcel_keys, patchiness
from .scene import Scene, scene_grid

_OBJECT_CELL, _LARGEST_RADIUS = 24, 5
_CROSS = ndimage.generate_binary_structure(2, 1)
_FAR = 2**20  # keeps the numbers of cells positive


def radar_parcels(size: int, seed: int) -> Scene:
    draw = Parcels(seed, Speckle(1.0, 0.3, 0.3), side=min(48, size / 4))
    description = "Parcels in single-look amplitude, with speckle that correlates by 0.3 between neighbours."
    return Scene(scene_grid(size, 10.0), draw, float_format("amplitude"), description)


@dataclass(frozen=True)
class Parcels:
    """An endless landscape. Its true edges are the pixels on each side of a change in brightness."""

    seed: int
    speckle: Speckle = field(default_factory=Speckle)
    side: float = 48.0  # of a typical parcel, in pixels
    step: float = 1.45  # the ratio of amplitudes from one level of brightness to the next
    levels: int = 5
    irregularity: float = 1.0  # 0: a grid of rectangles; 1: random polygons
    elongation: float = 1.0
    angle: float = 0.0
    bending: float = 0.06  # of the borders, as a share of `side`
    objects: float = 0.08  # the share of 24-pixel cells that hold a small round object
    track_width: float = 0.0  # of long thin strips, in pixels
    drift: float = 0.0  # the relative size of slow changes in amplitude, which are no edges
    texture: float = 0.0  # the same, of changes over a few pixels
    roughness: float = 0.0  # of the borders, in pixels
    softness: float = 0.0  # the standard deviation of a blur across the borders, in pixels
    halo = 0
    bytes_per_pixel = 120

    def __call__(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        amplitude, edges = self.draw(tile.window)
        return amplitude[None], edges.astype(np.uint8)

    def draw(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The speckled float32 amplitude and the true edges."""
        around = window.grown(1 + math.ceil(4 * self.softness))
        rows, columns = np.ogrid[around.row : around.bottom, around.column : around.right]
        levels = self._with_objects(self._fields(rows, columns), rows, columns)
        edges = ndimage.maximum_filter(levels, footprint=_CROSS) != ndimage.minimum_filter(levels, footprint=_CROSS)
        logarithm = ndimage.gaussian_filter(levels * math.log(self.step), self.softness)
        logarithm += self.drift * np.sin(rows / 11 + self.seed) * np.sin(columns / 13)
        if self.texture:
            logarithm += self.texture * patchiness(around, self.seed)
        inner = window.within(around)
        amplitude = 40 * np.exp(logarithm[inner]) * np.sqrt(speckle_field(window, self.speckle, self.seed))
        return amplitude.astype(np.float32), edges[inner]

    def _fields(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return each pixel's brightness level, from the Voronoi cells of a jittered, warped and rotated grid."""
        y, x, phase = rows / self.side, columns / self.side, self.seed * 2.4
        y, x = y + self.bending * np.sin(3.1 * x + phase), x + self.bending * np.sin(2.7 * y + phase)
        ripple = self.roughness / self.side
        y, x = (
            y + ripple * np.sin(columns / 3.3 + np.sin(rows / 7)),
            x + ripple * np.sin(rows / 2.9 + np.sin(columns / 8)),
        )
        cos, sin, stretch = math.cos(self.angle), math.sin(self.angle), math.sqrt(self.elongation)
        y, x = (cos * y + sin * x) * stretch, (cos * x - sin * y) / stretch
        levels = (parcel_keys(y, x, self.seed, _FAR, self.irregularity) % 239 % self.levels).astype(int)
        if self.track_width:
            levels[(y + 0.3 * x + phase) % 3 * self.side < self.track_width * stretch] = -1
            levels[(x - 0.2 * y + phase) % 4 * self.side < self.track_width / stretch] = self.levels
        return levels

    def _with_objects(self, levels: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Discs, mostly bright, each wholly within its cell."""
        keys = position_keys(rows // _OBJECT_CELL + _FAR, columns // _OBJECT_CELL + _FAR, self.seed + 1)
        room = _OBJECT_CELL - 2 * _LARGEST_RADIUS
        down = rows % _OBJECT_CELL - _LARGEST_RADIUS - keys % 251 / 251 * room
        across = columns % _OBJECT_CELL - _LARGEST_RADIUS - keys % 241 / 241 * room
        radius = 0.8 + keys % 239 / 239 * (_LARGEST_RADIUS - 1)
        inside = (keys % 233 < 233 * self.objects) & (down**2 + across**2 < radius**2)
        return np.where(inside, np.array([-2, self.levels, self.levels, self.levels + 2])[keys % 229 % 4], levels)


def varied_parcels(seed: int, looks: float = 0.0) -> Parcels:
    """A landscape whose layout, contrast and speckle are drawn from the seed; so are its looks, if they are 0."""
    generator = np.random.default_rng([seed, 4])

    def between(lowest: float, highest: float) -> float:
        return math.exp(generator.uniform(math.log(lowest), math.log(highest)))

    def sometimes(share: float, value: float) -> float:
        return value if generator.random() < share else 0.0

    drawn_looks = 1 + sometimes(0.4, between(0.5, 8)) + sometimes(0.08, between(8, 100))
    correlation = sometimes(0.7, generator.uniform(0.1, 0.65))
    correlations = correlation * between(0.7, 1.15), correlation * between(0.7, 1.15)
    speckle = Speckle(looks or drawn_looks, *correlations, between(1.4, 2))
    return Parcels(
        seed,
        speckle,
        side=between(22, 110),
        step=1 + between(0.2, 1.1) / speckle.looks**0.25,
        levels=int(generator.integers(3, 8)),
        irregularity=sometimes(0.8, 1.0),
        elongation=1 + sometimes(0.4, between(0.3, 3)),
        angle=sometimes(0.85, generator.uniform(0, math.pi)),
        bending=sometimes(0.6, between(0.03, 0.25)),
        objects=sometimes(0.7, between(0.02, 0.2)),
        track_width=sometimes(0.25, between(1.5, 6)),
        drift=sometimes(0.4, between(0.02, 0.08)),
        texture=sometimes(0.3, between(0.04, 0.16)) / speckle.looks**0.4,
        roughness=sometimes(0.25, between(0.5, 2)),
        softness=sometimes(0.35, between(0.6, 2.5)),
    )
