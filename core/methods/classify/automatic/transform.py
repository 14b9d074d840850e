"""Converting bands to at most sixteen standardised channels with a stabilised noise variance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ....base.compiled.dense_kernels import project
from ....base.progress import Progress
from ....data.files.modelfile import Section
from ....data.tiles.tile import Tile
from ..feature_space import with_fixed_signs
from .transform_kernels import stabilise, standardise

MOST_CHANNELS = 16
_MOST_PAIRS, _PAIRS_FOR_A_CURVE = 20_000, 3000
_SCALES = 2.0 ** np.arange(3, -8, -1)  # of a band's standard deviation
_NOISE_SHRINKAGE = 0.15  # towards its diagonal, or the quietest axes would be those of interpolation and resampling


@dataclass(frozen=True)
class ChannelTransform:
    """channels = (projection · asinh((bands − centres) / scales) − offsets) · gains."""

    centres: np.ndarray
    scales: np.ndarray
    offsets: np.ndarray
    gains: np.ndarray
    noise_share: float  # the noise's share of the variance, in the least noisy channel
    projection: np.ndarray | None = None  # (channels, bands)

    @classmethod
    def read(cls, file: Section, bands: int) -> ChannelTransform:
        projection = file.array("projection", (None, bands), -1e12, 1e12) if "projection" in file.members else None
        shape = (bands if projection is None else len(projection),)
        if not 1 <= shape[0] <= MOST_CHANNELS:
            raise file.damaged(f"it does not have from 1 to {MOST_CHANNELS} channels")
        curves = file.array("centres", (bands,), -4e38, 4e38), file.array("scales", (bands,), 1e-35, 1e40)
        levels = file.array("offsets", shape, -1e15, 1e15), file.array("gains", shape, 0, 1e6)
        return cls(*curves, *levels, file.number("noise_share", 0, 1), projection)

    @property
    def channels(self) -> int:
        return len(self.gains)

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def apply(self, values: np.ndarray, valid: np.ndarray, out: np.ndarray) -> None:
        """From (bands, pixels) to (channels, pixels), with 0 where `valid` is 0. All are float32."""
        stabilised = out if self.projection is None else np.empty_like(values)
        for source, centre, scale, line in zip(values, self.centres, self.scales, stabilised, strict=True):
            stabilise(source, centre, scale, line)
        if self.projection is not None:
            out[:] = project(stabilised, self.projection.astype(np.float32))
        standardise(out, self.offsets.astype(np.float32), self.gains.astype(np.float32), valid)

    def of(self, pixels: np.ndarray) -> np.ndarray:
        """(pixels, channels) from (pixels, bands)."""
        out = np.empty((self.channels, len(pixels)), np.float32)
        self.apply(np.ascontiguousarray(pixels.T, np.float32), np.ones(len(pixels), np.float32), out)
        return out.T


def fit_transform(tiles: Sequence[Tile], progress: Progress) -> ChannelTransform:
    """Fit each band's variance-stabilising transform from a sample of tiles. No labels are used."""
    first, second = _neighbours(tiles)
    few = slice(None, None, len(first.T) // _PAIRS_FOR_A_CURVE + 1)
    curves = [_fit_asinh(first[band, few], second[band, few]) for band, _ in progress.each(range(len(first)))]
    centres, scales = np.array(curves).T
    first, second = (np.arcsinh((side - centres[:, None]) / scales[:, None]) for side in (first, second))
    projection = _minimum_noise_fraction(first, second) if len(first) > MOST_CHANNELS else None
    if projection is not None:
        first, second = projection @ first, projection @ second
    varies, deviations = first.std(axis=1) > 1e-5, np.maximum(first.std(axis=1), 1e-5)
    noises = np.maximum((first - second).std(axis=1) / np.sqrt(2), 1e-2 * deviations)
    # A channel with a higher signal-to-noise ratio gets more weight. A projected channel's noise is 1.
    gains = varies * (deviations / noises) ** 0.25 / deviations if projection is None else varies * deviations**-0.4
    gains /= np.sqrt(np.mean((gains * deviations) ** 2)) or 1
    noise_share = float(np.min((noises[varies] / deviations[varies]) ** 2, initial=1))
    return ChannelTransform(centres, scales, first.mean(axis=1), gains, noise_share, projection)


def _neighbours(tiles: Sequence[Tile]) -> tuple[np.ndarray, np.ndarray]:
    """Sample pairs of adjacent valid pixels as two (bands, pairs) arrays. If too few are adjacent, use any pairs."""
    firsts, seconds = [], []
    stride = 2 * sum(tile.window.height * tile.window.width for tile in tiles) // _MOST_PAIRS | 1
    for tile in tiles:
        values, valid = tile.core(tile.values), tile.core(tile.valid)
        for down, across, both in ((0, 1, valid[:, :-1] & valid[:, 1:]), (1, 0, valid[:-1] & valid[1:])):
            rows, columns = (axis[::stride] for axis in np.nonzero(both))
            firsts.append(values[:, rows, columns])
            seconds.append(values[:, rows + down, columns + across])
    first, second = np.hstack(firsts).astype(np.float64), np.hstack(seconds).astype(np.float64)
    if first.shape[1] < 8:
        first = np.hstack([tile.core(tile.values)[:, tile.core(tile.valid)] for tile in tiles]).astype(np.float64)
        second = np.roll(first, 1, axis=1)
    return first, second


def _fit_asinh(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Choose the centre and scale of asinh((x − centre) / scale) by maximum likelihood, as for a Box-Cox transform.

    The model is that differences between neighbours have constant variance. The result is nearly linear for additive
    noise, and nearly a logarithm for speckle.
    """
    low, lower, median, upper = np.percentile(first, (0.1, 16, 50, 84))
    deviation = max((upper - lower) / 2 or first.std() or abs(median) or 1.0, 1e-30)
    centres, scales = (grid.reshape(-1, 1) for grid in np.meshgrid([low, median], deviation * _SCALES))
    a, b = (((side - centres) / scales).astype(np.float32).clip(-1e15, 1e15) for side in (first, second))
    steps = np.sqrt(np.mean((np.arcsinh(a) - np.arcsinh(b)) ** 2, axis=1)) * scales[:, 0]
    # The Jacobian is taken midway between unequal values. At the values themselves, repeats would reward a kink.
    differs = first != second
    slopes = -0.5 * np.log1p(((np.abs(a) + np.abs(b)) / 2) ** 2)[:, differs].sum(axis=1) / max(differs.sum(), 1)
    best = int(np.argmax(slopes - np.log(steps + 1e-300)))
    return float(centres[best, 0]), float(scales[best, 0])


def _minimum_noise_fraction(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the leading axes of the minimum noise fraction transform (Green et al., 1988)."""
    scale = first.std(axis=1) + 1e-6
    signal, noise = np.cov(first / scale[:, None], bias=True), np.cov((first - second) / scale[:, None], bias=True)
    noise = ((1 - _NOISE_SHRINKAGE) * noise + _NOISE_SHRINKAGE * np.diag(noise.diagonal())) / 2
    axes = linalg.eigh(signal, noise + 1e-6 * np.eye(len(noise)))[1][:, ::-1][:, :MOST_CHANNELS].T
    return with_fixed_signs(axes) / scale
