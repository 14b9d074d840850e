"""Scenes on one grid as a single layer of the tile engine."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...data.geo.grid import Grid
from ...data.geo.window import Window
from ...data.raster.image import CACHED_BYTES, Image
from ...data.raster.missing import MissingBands
from ...data.tiles.tile import Storage, Tile
from ...shared.speckle.scale import Scale, to_intensity
from .kernels import lay_under


@dataclass(frozen=True)
class PlacedScene:
    image: Image
    window: Window  # of the whole image, on the cube's grid
    observation: int
    scales: tuple[Scale, ...]  # radar in amplitude or decibels is read as power


@dataclass(frozen=True)
class Cube:
    """Its tiles' values are (observations × bands, rows, columns), with NaN where there is no clear value."""

    grid: Grid
    scenes: Sequence[PlacedScene]
    observations: int
    bands: int

    @property
    def storage(self) -> Storage:
        stored = max((scene.image.stored_type.itemsize for scene in self.scenes), default=0)
        stamps = tuple(stamp for scene in self.scenes for stamp in scene.image.storage.stamps)
        return Storage(tile_bytes=self.observations * self.bands * (stored + 2), stamps=stamps)

    def open(self) -> _CubeReader:
        return _CubeReader(self)


class _CubeReader:
    def __init__(self, cube: Cube) -> None:
        self._cube, share = cube, CACHED_BYTES // max(len(cube.scenes), 1)
        self._readers = [
            replace(scene.image, as_stored=False, missing=MissingBands(1), cached_bytes=share).open()
            for scene in cube.scenes
        ]

    def fetch(self, window: Window, halo: int) -> Callable[[], Tile]:
        fetched = []
        for scene, reader in zip(self._cube.scenes, self._readers, strict=True):
            if all(window.clipped(scene.window).shape):
                own = Window(window.row - scene.window.row, window.column - scene.window.column, *window.shape)
                fetched.append((scene, reader.fetch(own, 0)))
        return partial(self._assemble, window, fetched)

    def close(self) -> None:
        for reader in self._readers:
            reader.close()

    def _assemble(self, window: Window, fetched: list[tuple[PlacedScene, Callable[[], Tile]]]) -> Tile:
        values = np.full((self._cube.observations, self._cube.bands, window.height * window.width), np.nan, np.float32)
        while fetched:
            scene, finish = fetched.pop(0)
            tile = finish()
            for plane, scale, target in zip(tile.values, scene.scales, values[scene.observation], strict=True):
                plane = to_intensity(plane, tile.valid, scale) if scale in (Scale.AMPLITUDE, Scale.DECIBELS) else plane
                lay_under(plane.ravel(), tile.valid.ravel(), target)
        return Tile(window, 0, values.reshape(-1, *window.shape), np.ones(window.shape, bool))
