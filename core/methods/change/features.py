"""Bringing two dates to the same position and resolution, in values whose differences can be compared."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.tiles.tile import Tile
from ...shared.speckle.scale import Scale, to_intensity
from . import kernels

_SIGMA = 0.75  # pixels; a narrower sampled Gaussian would not shift its centre exactly
_DARK = 0.1  # of the bright ground's amplitude. Changes far below it, in the noise floor, count little.


@dataclass(frozen=True)
class Features:
    """Gaussian means of the optical values, or the logarithms of those of radar amplitude."""

    sizes: tuple[float, float]  # of each date's own pixels
    scales: Sequence[tuple[Scale, ...]] = ()  # each date's, for radar
    floors: np.ndarray | None = None  # (dates, bands), added to the amplitudes
    shift: tuple[float, float] = (0.0, 0.0)  # the rows and columns by which the second date lies from the first

    @classmethod
    def fit(
        cls, samples: Sequence[tuple[Tile, Tile]], sizes: tuple[float, float], scales: Sequence[tuple[Scale, ...]]
    ) -> Features:
        if not scales:
            return cls(sizes)
        bare = cls(sizes, scales)
        pixels = [
            np.hstack([bare._linear(sample[date], date)[:, sample[date].valid][:, ::7] for sample in samples])
            for date in range(2)
        ]
        return cls(sizes, scales, np.array([_DARK * np.quantile(own, 0.8, axis=1) + 1e-15 for own in pixels], "f4"))

    @property
    def radius(self) -> int:
        return int(3 * _SIGMA * max(self.sizes) + 0.5)

    @property
    def whole_shift(self) -> tuple[int, int]:
        return round(self.shift[0]), round(self.shift[1])

    @property
    def halo(self) -> int:
        return self.radius + max(map(abs, self.whole_shift))

    def of(self, before: Tile, after: Tile, halo: int) -> tuple[Tile, Tile]:
        """Tiles with `halo`, of which the outer `radius` is unusable. Both are valid only where both dates are."""
        (down, across), cut = self.whole_shift, before.halo - halo
        height, width = before.window.grown(halo).shape
        parts = [
            np.s_[..., top : top + height, left : left + width]
            for top, left in ((cut, cut), (cut + down, cut + across))
        ]
        valid = before.valid[parts[0]] & after.valid[parts[1]]
        weights, tiles = valid.astype(np.float32), []
        for date, (tile, part) in enumerate(zip((before, after), parts, strict=True)):
            values = self._linear(tile, date)[part]
            values = np.ascontiguousarray(values) if valid.all() else values * weights
            planes = kernels.blur(values, weights, *(self._taps(date, axis) for axis in range(2)))
            if self.floors is not None:
                np.log(np.add(planes, self.floors[date, :, None, None], out=planes), out=planes)
            tiles.append(Tile(before.window, halo, planes, valid))
        return tiles[0], tiles[1]

    def _linear(self, tile: Tile, date: int) -> np.ndarray:
        if not self.scales:
            return tile.values
        return np.sqrt(
            [to_intensity(band, tile.valid, s) for band, s in zip(tile.values, self.scales[date], strict=True)]
        )

    def _taps(self, date: int, axis: int) -> np.ndarray:
        """The finer date is blurred more, by as much as the coarser is by its own pixels and their repetition."""
        coarsest, centre = max(self.sizes), date * (self.shift[axis] - self.whole_shift[axis])
        variance = (_SIGMA * coarsest) ** 2 - (self.sizes[date] ** 2 - 1) / 6
        return np.exp(-((np.arange(-self.radius, self.radius + 1) - centre) ** 2) / (2 * variance), dtype=np.float32)
