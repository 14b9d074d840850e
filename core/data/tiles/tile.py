"""A tile, the operations that take one, and the layers that give one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from ..files.stamps import Stamps
from ..geo.grid import Grid
from ..geo.window import Window

Result = TypeVar("Result", covariant=True)


@dataclass(frozen=True)
class Tile:
    """The pixels of `window` with `halo` more on every side. The operation may overwrite the arrays.

    `values` is (bands, rows, columns) and `valid` (rows, columns), both C-contiguous. A pixel beyond the image
    is invalid like any other, and every invalid pixel holds 0.
    """

    window: Window
    halo: int
    values: np.ndarray
    valid: np.ndarray
    uncertainty: np.ndarray | None = None  # from 0 to 1, where some pixels' missing bands were imputed

    @property
    def padded_window(self) -> Window:
        return self.window.grown(self.halo)

    def core(self, array: np.ndarray) -> np.ndarray:
        """A view of an array of this tile's size, without the halo."""
        return array[(..., *self.window.within(self.padded_window))]

    def with_halo(self, halo: int) -> Tile:
        """The same window with a halo no wider than this one's."""
        part = self.window.grown(halo).within(self.padded_window)
        return Tile(
            self.window, halo, np.ascontiguousarray(self.values[(..., *part)]), np.ascontiguousarray(self.valid[part])
        )


class Operation(Protocol[Result]):
    """A picklable job on one tile of each layer, usually a frozen dataclass.

    A pixel's result may depend only on its position and on the pixels within `halo` of it.
    """

    @property
    def halo(self) -> int: ...

    @property
    def bytes_per_pixel(self) -> int:
        """Working memory and results for each pixel of a tile, over all its bands, apart from the tile itself."""

    @property
    def __call__(self) -> Callable[..., Result]: ...


class Reader(Protocol):
    """An open layer. It belongs to the thread that opened it."""

    def fetch(self, window: Window, halo: int) -> Callable[[], Tile]:
        """Read from storage. The function returned finishes the tile, and may run on any thread."""

    def close(self) -> None: ...


class Layer(Protocol):
    """A picklable description of pixels on a grid."""

    @property
    def grid(self) -> Grid: ...

    @property
    def storage(self) -> Storage: ...

    def open(self) -> Reader: ...


@dataclass(frozen=True)
class Storage:
    """How a layer is stored, from which the engine shapes its tiles."""

    files: tuple[str, ...] = ()
    block_shape: tuple[int, int] = (1, 1)
    stored_bytes: int = 0  # decoded for each pixel, in bands that were not chosen too
    tile_bytes: int = 1  # held for each pixel of a tile
    stamps: Stamps = ()  # of its files as it was opened


class Drawn:
    """A layer that is computed and not read from a file, and so is its own reader."""

    def draw(self, window: Window, halo: int) -> Tile:
        raise NotImplementedError

    def open(self) -> Drawn:
        return self

    def fetch(self, window: Window, halo: int) -> Callable[[], Tile]:
        return partial(self.draw, window, halo)

    def close(self) -> None:
        return None


@dataclass(frozen=True)
class Blank(Drawn):
    """A layer with no bands, for operations that make pixels from their position alone."""

    grid: Grid
    storage: Storage = Storage()

    def draw(self, window: Window, halo: int) -> Tile:
        shape = window.grown(halo).shape
        return Tile(window, halo, np.empty((0, *shape), np.float32), np.ones(shape, bool))


def inside_image(window: Window, grid: Grid) -> np.ndarray:
    """Which pixels of a window exist."""
    inside = np.zeros(window.shape, bool)
    inside[window.clipped(grid.window).within(window)] = True
    return inside
