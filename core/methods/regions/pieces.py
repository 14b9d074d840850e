"""The parts of regions that lie in each block, and joining them into one graph and one plane of labels."""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import NoisewiseError
from ...data.geo.grid import Grid
from ...data.geo.window import Window
from ...data.tiles.tile import Drawn, Storage, Tile
from .graph import Graph
from .label_kernels import connected_parts, relabelled

# Blocks are fixed, and are not the engine's tiles, so that no setting changes the result.
BLOCK = 512
MAX_PIECES = 400_000
FEWER = "Raise MERGING, or segment a part at a time with EXTENT."


@dataclass(frozen=True)
class Pieces:
    """The connected parts of regions within one block."""

    packed: bytes  # the labels
    totals: np.ndarray
    borders: np.ndarray
    owners: np.ndarray  # the label that each piece was cut from
    rim: tuple[np.ndarray, ...]  # the labels along the top, left, bottom and right

    @classmethod
    def of(cls, labels: np.ndarray, planes: np.ndarray) -> Pieces:
        labels, owners = connected_parts(labels)
        graph = Graph.of(labels, len(owners), planes)
        rim = labels[0].copy(), labels[:, 0].copy(), labels[-1].copy(), labels[:, -1].copy()
        return cls(zlib.compress(labels.data, 1), graph.totals, graph.borders, owners, rim)


@dataclass(frozen=True)
class LabelPlane(Drawn):
    """A layer of int32 labels, −1 where there is none, held in memory as compressed blocks."""

    grid: Grid
    packed: np.ndarray
    blocks: dict[tuple[int, int], tuple[slice, int]]  # by first row and column: its bytes, and its first piece
    groups: np.ndarray  # the label of each piece
    storage = Storage(tile_bytes=5)

    def grouped(self, groups: np.ndarray) -> LabelPlane:
        return replace(self, groups=groups)

    def read(self, window: Window) -> np.ndarray:
        whole, out = self.grid.mapped, np.full(window.shape, -1, np.int32)
        wanted = window.clipped(whole)
        for row in range(wanted.row - (wanted.row - whole.row) % BLOCK, wanted.bottom, BLOCK):
            for column in range(wanted.column - (wanted.column - whole.column) % BLOCK, wanted.right, BLOCK):
                block, (span, first) = Window(row, column, BLOCK, BLOCK).clipped(whole), self.blocks[row, column]
                part = block.clipped(wanted)
                labels = np.frombuffer(zlib.decompress(self.packed[span].data), np.int32).reshape(block.shape)[
                    part.within(block)
                ]
                out[part.within(window)] = relabelled(labels.copy(), self.groups[first:])
        return out

    def draw(self, window: Window, halo: int) -> Tile:
        labels = self.read(window.grown(halo))
        return Tile(window, halo, labels[None], labels >= 0)


class _GrowingArray:
    """A growing array. A list of small arrays would fragment the heap, and keep freed memory from being returned."""

    def __init__(self) -> None:
        self._room, self._used = np.empty(0), 0

    @property
    def rows(self) -> np.ndarray:
        return self._room[: self._used]

    def append(self, rows: np.ndarray) -> slice:
        span = slice(self._used, self._used + len(rows))
        if span.stop >= len(self._room):
            # Only the part that is filled takes memory.
            room = np.empty((4 * span.stop + 2**16, *rows.shape[1:]), rows.dtype)
            if self._used:
                room[: self._used] = self.rows
            self._room = room
        self._room[span], self._used = rows, span.stop
        return span


def most_pieces(bands: int) -> int:
    """Return the limit on pieces, which falls with the bands because each band takes memory."""
    return MAX_PIECES * 6 // max(bands + 4, 6)


def join(
    blocks: Iterable[tuple[Window, Pieces]], grid: Grid, name: str, most: int
) -> tuple[Graph, LabelPlane, np.ndarray]:
    """The graph of all pieces, their labels, and their owners. Blocks come in reading order."""
    packed, totals, borders, owners = _GrowingArray(), _GrowingArray(), _GrowingArray(), _GrowingArray()
    places = {}
    bottoms: dict[int, np.ndarray] = {}
    right, count = np.empty(0, np.int32), 0
    for window, pieces in blocks:
        top, left, *far_sides = (np.where(side >= 0, side + count, -1).astype(np.int32) for side in pieces.rim)
        borders.append(pieces.borders + np.array([count, count, 0], np.int32))
        if window.column in bottoms:
            borders.append(_contacts(bottoms[window.column], top))
        if window.column > grid.mapped.column:
            borders.append(_contacts(right, left))
        bottoms[window.column], right = far_sides
        places[window.row, window.column] = packed.append(np.frombuffer(pieces.packed, np.uint8)), count
        totals.append(pieces.totals)
        owners.append(pieces.owners)
        count += len(pieces.owners)
        if count > most:
            raise NoisewiseError(
                f"“{name}” has over {most:,} regions before the last merging, which is the limit. {FEWER}"
            )
    graph = Graph(totals.rows, borders.rows)
    return graph, LabelPlane(grid, packed.rows, places, graph.groups), owners.rows


def _contacts(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    starts = np.flatnonzero((np.diff(first, prepend=-2) != 0) | (np.diff(second, prepend=-2) != 0))
    contacts = np.column_stack([first[starts], second[starts], np.diff(starts, append=len(first))]).astype(np.int32)
    return contacts[(contacts >= 0).all(axis=1)]
