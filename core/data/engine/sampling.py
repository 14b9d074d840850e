"""Deterministic samples of an image, which do not depend on the tile size or the thread count."""

from __future__ import annotations

import math
from contextlib import closing
from dataclasses import dataclass

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ..geo.window import Window
from ..raster.image import Image
from ..tiles.tile import Tile
from .engine import ReadTile, map_tiles, plan_tiles


def require_valid_pixels(image: Image, progress: Progress) -> None:
    """Refuse an image that is all nodata, for jobs that take no sample of their own."""
    sample_tiles(image, 128, 4, progress)


def sample_tiles(
    image: Image, side: int, most: int, progress: Progress, halo: int = 0, within: Window | None = None
) -> list[Tile]:
    """At most `most` disjoint tiles of up to `side` pixels, evenly spread, each with some valid pixels.

    A small image is returned whole. One with no valid pixel is refused.
    """
    area = within or image.grid.window
    wanted, every = most, math.ceil(area.height / side) * math.ceil(area.width / side)
    while True:
        windows = spaced_windows(area, side, wanted)
        tiles: list[Tile] = []
        found, stride = 0, 1
        for _, tile in map_tiles(ReadTile(halo), [image], progress, windows):
            if tile.core(tile.valid).any():
                if found % stride == 0:
                    tiles.append(tile)
                found += 1
                if len(tiles) > most:
                    tiles, stride = tiles[::2], stride * 2
        # A mostly empty image needs a closer look.
        if found >= most / 4 or len(windows) == every:
            break
        wanted *= 8
    if not tiles:
        raise no_valid_pixels(image)
    return tiles


def spaced_windows(area: Window, side: int, count: int) -> list[Window]:
    """About `count` disjoint windows of up to `side` pixels, evenly spread over an area."""
    cells = _spaced_cells(math.ceil(area.height / side), math.ceil(area.width / side), count)
    return [Window(area.row + r * side, area.column + c * side, side, side).clipped(area) for r, c in cells]


class NoValidPixels(NoisewiseError):
    """The refusal of an image that is all nodata."""


def no_valid_pixels(image: Image) -> NoValidPixels:
    return NoValidPixels(
        f"“{image.name}” has no valid pixels: all are nodata or excluded. Check its nodata value, the chosen "
        "bands, the excluded polygons and the mask."
        + " A higher MAX_MISSING admits pixels that lack more bands."
        * bool(image.missing)
    )


def _spaced_cells(down: int, across: int, count: int) -> list[tuple[int, int]]:
    """Pick about `count` evenly spaced cells of a lattice, in few rows so that few stripes are decoded."""
    if down * across <= count:
        return [(row, column) for row in range(down) for column in range(across)]
    rows = min(max(round(math.sqrt(count * down / across)), math.ceil(count / across), 1), down, count)
    columns = min(count // rows, across)
    return [
        (int((row + 0.5) * down / rows), int((column + (row * 0.618 + 0.5) % 1) * across / columns))
        for row in range(rows)
        for column in range(columns)
    ]


def read_window(image: Image, window: Window) -> Tile:
    """Read one small window, such as an image chip or a template."""
    with closing(image.open()) as reader:
        return reader.fetch(window, 0)()


def thumbnail_step(area: Window, side: int) -> int:
    return math.ceil(max(area.shape) / side)


def thumbnail(
    image: Image, progress: Progress, side: int = 900, within: Window | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Values (bands, rows, columns) and validity of every nth pixel, at most `side` across."""
    dtype = image.stored_type if image.as_stored else np.dtype(np.float32)
    picture = Thumbnail(within or image.grid.window, side, len(image.bands), dtype)
    windows = plan_tiles(picture.decimate, [image], within=picture.decimate.area)
    for window, part in map_tiles(picture.decimate, [image], progress, windows):
        picture.add(window, *part)
    return picture.values, picture.valid


class Thumbnail:
    """Every nth pixel of an area, gathered tile by tile."""

    def __init__(self, area: Window, side: int, bands: int, dtype: np.dtype) -> None:
        self.decimate = Decimate(thumbnail_step(area, side), area)
        shape = [math.ceil(length / self.decimate.step) for length in area.shape]
        self.values, self.valid = np.zeros((bands, *shape), dtype), np.zeros(shape, bool)

    def add(self, window: Window, values: np.ndarray, valid: np.ndarray) -> None:
        """Store the pixels that `decimate` kept of a window."""
        area, step = self.decimate.area, self.decimate.step
        top, left = -((area.row - window.row) // step), -((area.column - window.column) // step)
        place = np.s_[..., top : top + valid.shape[0], left : left + valid.shape[1]]
        self.values[place], self.valid[place] = values, valid


@dataclass(frozen=True)
class Decimate:
    step: int
    area: Window
    halo = 0
    bytes_per_pixel = 0

    def __call__(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        return self.of(tile.values, tile.window).copy(), self.of(tile.valid, tile.window).copy()

    def of(self, planes: np.ndarray, window: Window) -> np.ndarray:
        top, left = (self.area.row - window.row) % self.step, (self.area.column - window.column) % self.step
        return planes[..., top :: self.step, left :: self.step]
