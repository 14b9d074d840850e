"""Two equally bright textures either side of a line or circle, with noise, and with 60% of the boundary smeared."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...data.geo.window import Window
from ...data.labels.classmap import ClassCoding
from ...data.labels.legend import make_legend
from ...data.raster.writer import float_format
from ...data.tiles.random import random_field
from ...data.tiles.tile import Tile
from .scene import Scene, scene_grid, training_table

NAMES = ("grain across", "grain down")
_CORRELATIONS = ((0.3, 0.85), (0.85, 0.3), (0.6, 0.6))  # down and across: the two classes, and the smear
_NOISE = 10 ** (-3 / 20)
_SMEAR_PIXELS, _CLEAR_PIXELS = 12, 20
_REACH = 40  # of the filters that make the textures


def two_textures(size: int, seed: int) -> Scene:
    """An odd seed gives a line and an even one a circle."""
    generator, grid = np.random.default_rng(seed), scene_grid(size, 10.0)
    row, column = size / 2 + generator.uniform(-1, 1, 2) * size / 25
    radius = 0.0 if seed % 2 else generator.uniform(0.25, 0.35) * size
    draw = _TwoTextures(seed, size, row, column, radius, generator.uniform(0, np.pi), generator.random())
    return Scene(
        grid,
        draw,
        float_format("brightness"),
        f"Two textures either side of a {'circle' if radius else 'line'}, with noise at 3 dB and 60% of the boundary "
        "smeared. An odd SEED gives a line, an even one a circle.",
        ClassCoding.for_legend(make_legend(dict(enumerate(NAMES, 1)))),
        training_table(grid, _training_areas(draw, generator)),
    )


@dataclass(frozen=True)
class _TwoTextures:
    seed: int
    size: int
    row: float
    column: float
    radius: float  # 0: a line
    angle: float
    phase: float
    halo = 0
    bytes_per_pixel = 80

    def __call__(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        window = tile.window
        distance, along = self.place(*np.ogrid[window.row : window.bottom, window.column : window.right])
        smeared = (np.abs(distance) <= min(_SMEAR_PIXELS, self.size / 20)) & ((3 * along + self.phase) % 1 < 0.6)
        kinds, image = np.where(smeared, 2, distance > 0), _NOISE * random_field(window, self.seed, 3)
        for kind in range(3):
            if (here := kinds == kind).any():
                image += self._texture(window, kind) * here
        return image[None], (distance > 0).astype(np.uint8) + 1

    def place(self, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each pixel's signed distance from the boundary, and its position along it as a share of its length."""
        y, x = rows + 0.5 - self.row, columns + 0.5 - self.column
        if self.radius:
            return np.hypot(x, y) - self.radius, np.arctan2(y, x) / (2 * np.pi)
        cosine, sine = np.cos(self.angle), np.sin(self.angle)
        return x * cosine + y * sine, (y * cosine - x * sine) * max(abs(cosine), abs(sine)) / self.size

    def _texture(self, window: Window, kind: int) -> np.ndarray:
        """A separable AR(1) field of unit variance, as a moving average so that any window can be made alone."""
        field = random_field(window.grown(_REACH), self.seed, kind)
        for axis, correlation in enumerate(_CORRELATIONS[kind]):
            taps = correlation ** np.arange(2 * int(np.log(2e-3) / np.log(correlation) / 2) + 1)
            field = ndimage.correlate1d(field, taps / np.linalg.norm(taps), axis)
        return field[_REACH:-_REACH, _REACH:-_REACH]


def _training_areas(draw: _TwoTextures, generator: np.random.Generator) -> list[tuple[Window, str]]:
    """Up to six squares of each class, well clear of the boundary."""
    side = min(draw.size // 8, 64)
    corners = np.arange(0, draw.size - side + 1, side)
    distance, _ = draw.place(corners[:, None] + side / 2, corners + side / 2)
    clearance = min(_CLEAR_PIXELS, draw.size / 20) + side / np.sqrt(2)
    return [
        (Window(int(corners[row]), int(corners[column]), side, side), name)
        for name, sign in zip(NAMES, (-1, 1), strict=True)
        for row, column in generator.permutation(np.argwhere(sign * distance > clearance))[:6]
    ]
