"""Noticing bright objects that fill their own ring, which no threshold on the score can show."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy import ndimage

from ...base.progress import Progress
from ...data.engine.engine import map_tiles, plan_tiles
from ...data.geo.grid import Grid
from ...data.geo.window import Window
from ...data.raster.image import Image
from ...data.tiles.tile import Operation, Tile
from ...shared.objects.objects import Objects
from ...shared.objects.runs import bounded
from ...shared.speckle.scale import Scale

Result = TypeVar("Result")

_LEAST_STEP, _MOST_CELLS = 4, 500_000
_WIDEST, _LONGEST = 112, 600  # pixels; what is larger is land or cloud
_SPREADS, _LEAST_RATIO = 10, 4.0
_FOUND_SHARE = 0.25
_RING_CELLS = 6


@dataclass(frozen=True)
class _WithMeans(Generic[Result]):
    """An operation that also gives the mean of the square at each point of a lattice."""

    operation: Operation[Result]
    step: int

    @property
    def halo(self) -> int:
        return self.operation.halo

    @property
    def bytes_per_pixel(self) -> int:
        return self.operation.bytes_per_pixel

    def __call__(self, tile: Tile) -> tuple[Result, np.ndarray]:
        window, side = tile.window, min(self.step, self.halo + 1)
        top, left = (self.halo + -start % self.step for start in (window.row, window.column))

        def sums(plane: np.ndarray) -> np.ndarray:
            for start, length in ((top, window.height), (left, window.width)):
                total = plane[start : self.halo + length : self.step].astype(np.float32)
                for shift in range(1, side):
                    total += plane[start + shift : self.halo + length + shift : self.step]
                plane = total.T
            return plane

        with np.errstate(over="ignore", invalid="ignore"):
            means = sums(tile.values[0]) / np.float32(side * side)
        if not tile.valid.all():
            means[sums(tile.valid) < side * side] = np.nan
        return self.operation(tile), means


class Overview:
    """A coarse picture of the image, gathered from the detector's own tiles."""

    def __init__(self, grid: Grid) -> None:
        self._step = max(_LEAST_STEP, math.ceil(math.sqrt(grid.height * grid.width / _MOST_CELLS)))
        self._means = np.full([-(-side // self._step) for side in grid.window.shape], np.nan, np.float32)

    def scan(
        self, operation: Operation[Result], image: Image, progress: Progress, windows: Sequence[Window] | None = None
    ) -> Iterator[tuple[Window, Result]]:
        """As `map_tiles`; by default over the mapped part."""
        scanning = _WithMeans(operation, self._step)
        windows = plan_tiles(scanning, [image], within=image.grid.mapped) if windows is None else windows
        for window, (result, means) in map_tiles(scanning, [image], progress, windows):
            row, column = -(-window.row // self._step), -(-window.column // self._step)
            self._means[row : row + means.shape[0], column : column + means.shape[1]] = means
            yield window, result

    def missed(self, found: Objects, guard: int, scale: Scale | None) -> list[int]:
        """How many pixels across each bright object is that is larger than the guard and mostly unmarked."""
        values, bright = self._bright(scale)
        labels, count = ndimage.label(bright, np.ones((3, 3)))
        rows, _, _, columns = (found.runs.spans // self._step).T
        marked = np.bincount(labels[rows, columns], found.runs.lengths, count + 1)[1:]
        is_missed = marked < _FOUND_SHARE * self._step**2 * np.bincount(labels.ravel())[1:]
        boxes = ndimage.find_objects(labels)
        extents = {index: self._step * (max(labels[boxes[index]].shape) - 1) for index in np.flatnonzero(is_missed)}
        return [
            extent
            for index, extent in extents.items()
            if guard < extent <= _LONGEST and _stands_alone(values, labels, index + 1, boxes[index])
        ]

    def _bright(self, scale: Scale | None) -> tuple[np.ndarray, np.ndarray]:
        """The picture on a scale where clutter adds, and its cells that are far above the darkest nearby."""
        values, least = np.where(np.isfinite(self._means), self._means, np.float32(np.nan)), 0.0
        if scale in (Scale.AMPLITUDE, Scale.INTENSITY):
            values = np.log(np.where(values > 0, values, np.float32(np.nan)))
            least = math.log(_LEAST_RATIO) / (2 if scale == Scale.AMPLITUDE else 1)
        elif scale == Scale.DECIBELS:
            least = 10 * math.log10(_LEAST_RATIO)
        values = bounded(values)
        steps = np.abs(np.diff(values[:: max(len(values) // 100, 1)]))
        if not np.isfinite(steps).any():
            return values, np.zeros(values.shape, bool)
        size = 2 * (_WIDEST // self._step // 2) + 3
        lowest = ndimage.minimum_filter(np.where(np.isnan(values), np.inf, values), size)
        background = ndimage.maximum_filter(np.where(np.isnan(values), -np.inf, lowest), size + 2)
        return values, values - background > max(_SPREADS * float(np.nanquantile(steps, 0.52)), least)


def _stands_alone(values: np.ndarray, labels: np.ndarray, label: int, box: tuple[slice, ...]) -> bool:
    """Whether a bright component is an object: wholly in view, and far above the clutter of a ring around it.

    Cloud and terrain fade into surroundings that vary about as much as they stand out.
    """
    if any(part.start == 0 or part.stop == side for part, side in zip(box, labels.shape, strict=True)):
        return False
    around = tuple(slice(max(part.start - _RING_CELLS, 0), part.stop + _RING_CELLS) for part in box)
    near, distance = values[around], ndimage.distance_transform_cdt(labels[around] != label)
    ring = near[(distance > 1) & (distance <= _RING_CELLS) & ~np.isnan(near)]
    if not len(ring):
        return False
    low, middle, high = np.quantile(ring, (0.16, 0.5, 0.84))
    return bool(np.median(near[distance == 0]) - middle > _SPREADS * (high - low) / 2)
