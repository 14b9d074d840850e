"""The tile engine: it reads, pads, computes on threads or a cluster, and returns results in order."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent import futures
from contextlib import ExitStack, closing
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np

from ...base.progress import Progress
from ...base.settings import current_settings
from ..files.stamps import require_unchanged
from ..geo.window import Window
from ..raster.image import CACHED_BYTES
from ..raster.writer import RasterWriter
from ..tiles.tile import Layer, Operation, Tile
from .cluster import Cluster

Result = TypeVar("Result")

_WORKING_BYTES = 256 * 2**20  # for all tiles in flight
_LARGEST_SIDE, _SMALLEST_SIDE = 512, 32
_LIGHT = 32  # bytes for each pixel


class Sink(Protocol):
    """A `RasterWriter`, or anything else that takes a result for each window."""

    def write(self, window: Window, result: Any, /) -> None: ...


def map_tiles(
    operation: Operation[Result],
    layers: Sequence[Layer],
    progress: Progress,
    windows: Sequence[Window] | None = None,
) -> Iterator[tuple[Window, Result]]:
    """Yield each window with `operation(*tiles)`, in order. By default the windows cover the grid.

    The layers share one grid. Only a few tiles are in memory at a time.
    """
    settings = current_settings()
    windows = plan_tiles(operation, layers) if windows is None else windows
    address, threads = settings.scheduler, settings.threads
    if not settings.tile:
        threads = min(threads, _affordable_threads(operation, layers, windows))
    backend = Cluster(operation, layers, address, progress) if address else _Threads(operation, layers, threads)
    with closing(backend):
        tickets: deque[Any] = deque()
        submitted = 0
        for done, window in enumerate(windows):
            while submitted < len(windows) and len(tickets) < backend.tiles_in_flight:
                progress.check()
                tickets.append(backend.submit(windows[submitted]))
                submitted += 1
            result = backend.result(tickets.popleft(), progress)
            for layer in layers if done == len(windows) - 1 else ():
                require_unchanged(layer.storage.stamps)
            yield window, result
            progress.update((done + 1) / len(windows))


def map_part(
    operation: Operation[Result], layers: Sequence[Layer], progress: Progress
) -> Iterator[tuple[Window, Result]]:
    """`map_tiles` over the pixels that outputs hold: all of them, unless the user gave an extent."""
    return map_tiles(operation, layers, progress, plan_tiles(operation, layers, within=layers[0].grid.mapped))


def write_tiles(
    operation: Operation[Sequence[Any]],
    layers: Sequence[Layer],
    writers: Sequence[Sink | None],
    progress: Progress,
) -> None:
    """Write an operation's arrays, each without its halo, to the writer in the same position."""
    with ExitStack() as stack:
        for writer in writers:
            if isinstance(writer, RasterWriter):
                stack.enter_context(writer)
        for window, arrays in map_part(operation, layers, progress):
            for target, array in zip(writers, arrays, strict=True):
                if target is not None and array is not None:
                    target.write(window, array)


def plan_tiles(
    operation: Operation[Any],
    layers: Sequence[Layer],
    full_width: bool = False,
    within: Window | None = None,
    smallest: int = 0,
) -> list[Window]:
    """Windows that cover the grid, or a part `within` it, on a memory budget; `full_width` for raster order.

    With a `smallest` side, fewer tiles run at once in place of smaller ones.
    """
    settings, whole, halo = current_settings(), within or layers[0].grid.window, operation.halo
    if settings.tile:
        return whole.split(settings.tile, whole.width if full_width else settings.tile)
    affordable = _WORKING_BYTES / settings.threads / _bytes_per_pixel(operation, layers)
    if full_width:
        rows = int(affordable / (whole.width + 2 * halo)) - 2 * halo
        return whole.split(_power_of_two(min(max(rows, 1), _LARGEST_SIDE // 2)), whole.width)
    # Larger tiles pay off where the halo is wide, or where the work on a tile is small beside its overhead.
    largest = _LARGEST_SIDE * (2 if halo > _LARGEST_SIDE // 20 or _bytes_per_pixel(operation, layers) <= _LIGHT else 1)
    # A tile much narrower than its halo wastes more work than further threads win back.
    smallest = smallest or min(max(2 * halo, _SMALLEST_SIDE), 4 * _SMALLEST_SIDE)
    height = width = _power_of_two(min(max(math.sqrt(affordable) - 2 * halo, smallest), largest))
    if width < largest and (height + 2 * halo) * (2 * width + 2 * halo) <= affordable:
        width *= 2
    for layer in layers:
        if layer.storage.block_shape[1] >= layer.grid.width:
            # Stripes are decoded whole, so a row of tiles must fit the cache to be decoded once.
            rows = CACHED_BYTES // (layer.grid.width * max(layer.storage.stored_bytes, 1)) - 2 * halo
            height = min(height, _power_of_two(max(rows - 2 * layer.storage.block_shape[0], _SMALLEST_SIDE // 2)))
    return whole.split(height, width)


def _bytes_per_pixel(operation: Operation[Any], layers: Sequence[Layer]) -> int:
    return operation.bytes_per_pixel + 2 * sum(layer.storage.tile_bytes for layer in layers)


def _affordable_threads(operation: Operation[Any], layers: Sequence[Layer], windows: Sequence[Window]) -> int:
    """Limit the threads so that tiles which cannot shrink take at most twice the memory budget."""
    pixels = max((math.prod(window.grown(operation.halo).shape) for window in windows), default=1)
    return max(2 * _WORKING_BYTES // max(pixels * _bytes_per_pixel(operation, layers), 1), 1)


def _power_of_two(at_most: float) -> int:
    """Round down to a power of two, so that tiles line up with the blocks of tiled files."""
    return 2 ** int(math.log2(at_most))


class _Threads:
    """The calling thread reads, so each block is decoded once; a pool does everything else."""

    def __init__(self, operation: Operation[Any], layers: Sequence[Layer], threads: int) -> None:
        self.tiles_in_flight = 2 * threads + 1
        self._operation = operation
        # glibc hands freed memory back to the system unless it has seen a block this large freed. Without this,
        # every tile's arrays are faulted in afresh, which costs a quarter of the time.
        np.empty(31 * 2**20, np.uint8)
        self._readers = [layer.open() for layer in layers]
        self._pool = futures.ThreadPoolExecutor(threads, "noisewise")

    def submit(self, window: Window) -> futures.Future[Any]:
        fetched = [reader.fetch(window, self._operation.halo) for reader in self._readers]
        return self._pool.submit(lambda: self._operation(*(finish() for finish in fetched)))

    def result(self, ticket: futures.Future[Any], progress: Progress) -> Any:
        return progress.wait_for(ticket)

    def close(self) -> None:
        # Not waiting lets a cancelled job end at once, even while a kernel compiles.
        self._pool.shutdown(wait=False, cancel_futures=True)
        for reader in self._readers:
            reader.close()


@dataclass(frozen=True)
class ReadTile:
    """The operation that returns its tile as it is."""

    halo: int = 0
    bytes_per_pixel: int = 0

    def __call__(self, tile: Tile) -> Tile:
        return tile


@dataclass(frozen=True)
class ReadValidity:
    """The operation that returns which of its tile's pixels are valid."""

    halo = 0
    bytes_per_pixel = 4

    def __call__(self, tile: Tile) -> np.ndarray:
        return tile.valid
