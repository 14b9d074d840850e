"""The tile operations of a composite: reducing each period, and then filling the gaps and adding the indices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ...data.geo.shapes import Shapes
from ...data.tiles.tile import Tile
from ...shared.speckle.scale import Scale, from_intensity
from ...shared.spectral.indices import IndexBand
from . import kernels
from .gaps import GapFiller
from .options import Method
from .periods import Span


@dataclass(frozen=True)
class Combined:
    values: np.ndarray  # (periods × bands, rows, columns), finished if `Combine` does that too
    counts: np.ndarray  # (periods, rows, columns) of clear observations
    inside: np.ndarray  # the pixels within AREA
    clear: np.ndarray  # each observation's clear pixels


@dataclass(frozen=True)
class Finish:
    """From the reduced periods, in which radar is power, to the output's bands."""

    periods: int
    scales: tuple[Scale, ...]  # of each band in the output
    shown: int  # the number of bands before the hidden ones
    indices: Sequence[IndexBand]
    filler: GapFiller | None = None
    halo = 0

    @property
    def bytes_per_pixel(self) -> int:
        return 8 * self.periods * (self.shown + len(self.indices))

    def __call__(self, tile: Tile) -> np.ndarray:
        tile.values[:, ~tile.valid] = np.nan
        return self.of(tile.values)

    def of(self, values: np.ndarray) -> np.ndarray:
        series = values.reshape(self.periods, len(self.scales), -1)
        if self.filler:
            self.filler.fill(series)
        for band, scale in enumerate(self.scales):
            if scale in (Scale.AMPLITUDE, Scale.DECIBELS):
                series[:, band] = from_intensity(series[:, band], np.True_, scale)
        if self.indices or self.shown < len(self.scales):
            indices = [index.of(series.swapaxes(0, 1))[:, None] for index in self.indices]
            series = np.concatenate([series[:, : self.shown], *indices], axis=1)
        return series.reshape(-1, *values.shape[1:])


@dataclass(frozen=True)
class Combine:
    method: Method
    periods: Sequence[Span]
    bands: int
    greenness: IndexBand | int | None  # NDVI, or the position of a band that holds it
    area: Shapes | None
    finish: Finish | None  # None if the gaps are to be filled, which needs a look at the whole series first
    halo = 0

    @property
    def bytes_per_pixel(self) -> int:
        own = 4 * (len(self.periods) * (self.bands + 1) + self.periods[-1].observations.stop) + 16
        return own + (self.finish.bytes_per_pixel if self.finish else 0)

    def __call__(self, tile: Tile) -> Combined:
        shape, pixels = tile.window.shape, tile.valid.size
        inside = (self.area.burn(tile.window) >= 0 if self.area else tile.valid).ravel()
        cube = tile.values.reshape(-1, self.bands, pixels)
        series = np.empty((len(self.periods), self.bands, pixels), np.float32)
        counts, clear = np.zeros((len(self.periods), pixels), np.uint16), []
        for period, result, count in zip(self.periods, series, counts, strict=True):
            values = cube[period.observations.start : period.observations.stop]
            clear.append(kernels.count_clear(values, inside, count))
            self._reduce(values, result)
        if self.area:
            series[..., ~inside] = np.nan
        series = self.finish.of(series.reshape(-1, *shape)) if self.finish else series.reshape(-1, *shape)
        return Combined(series, counts.reshape(-1, *shape), inside.reshape(shape), np.hstack(clear))

    def _reduce(self, values: np.ndarray, out: np.ndarray) -> None:
        if not len(values):
            out[:] = np.nan
        elif self.method == Method.MEDIAN:
            kernels.median(values, _sorting_network(len(values)), out)
        elif self.method == Method.MEAN:
            for band, result in enumerate(out):
                counts = np.count_nonzero(values[:, band] == values[:, band], axis=0)
                result[:] = np.nansum(values[:, band], axis=0, dtype=float) / np.where(counts, counts, np.nan)
        else:
            kernels.take_best(values, np.ascontiguousarray(self._scores(values), np.float32), out)

    def _scores(self, values: np.ndarray) -> np.ndarray:
        if self.method == Method.MEDOID:
            return kernels.medoid_scores(values)
        if self.method == Method.NEWEST:
            return np.broadcast_to(np.arange(len(values))[:, None], (len(values), values.shape[2]))
        greenness = self.greenness
        return greenness.of(values.swapaxes(0, 1)) if isinstance(greenness, IndexBand) else values[:, greenness]


@cache
def _sorting_network(count: int) -> np.ndarray:
    """The comparators of Batcher's odd-even merge sort, as (low, high) positions."""
    pairs = []
    for size in (2**power for power in range((count - 1).bit_length())):
        for step in (size >> shift for shift in range(size.bit_length())):
            for start in range(step % size, count - step, 2 * step):
                lows = range(start, min(start + step, count - step))
                pairs += [(low, low + step) for low in lows if low // (2 * size) == (low + step) // (2 * size)]
    return np.array(pairs, np.int64).reshape(-1, 2)
