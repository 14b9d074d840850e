"""Estimate and simulate speckle: its equivalent number of looks (ENL) and its spatial correlation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import ndimage, special

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.engine.sampling import sample_tiles
from ...data.geo.window import Window
from ...data.raster.bands import Band
from ...data.raster.image import Image
from ...data.tiles.random import random_field
from ...data.tiles.tile import Tile
from .blocks import BLOCK, block_means, cut_blocks, find_noise_floor, homogeneous
from .scale import MAX_LOOKS, MIN_LOOKS, Scale, to_intensity
from .scale_choice import ScaleGuess, detect_scales, resolve_scale

MAX_CORRELATION = 0.95
SAMPLE_SIDE, SAMPLE_TILES = 128, 36
_APART = ((4, 4), (3, 5), (5, 3))  # pixels so many rows and columns apart have independent speckle
_MOST_FIELDS = 8
_RECORDED_LOOKS, _RECORDED_CORRELATION = 1.5, 0.1  # how far another sample may be from a record: a ratio, a difference


@dataclass(frozen=True)
class Speckle:
    """Gamma-distributed intensity. Along an axis, pixels d apart have the correlation ρ^(d^falloff)."""

    looks: float = 1.0
    correlation_x: float = 0.0  # of intensity, between neighbours in a row
    correlation_y: float = 0.0
    falloff: float = 2.0  # from 1 (exponential) to 2 (Gaussian)

    @classmethod
    def measured(cls, looks: float, x: float, y: float, two_apart: float) -> Speckle:
        """Build a model whose falloff fits `two_apart`, the sum of both axes' correlations at a lag of two pixels."""
        falloffs = np.linspace(2, 1, 21)
        falloff = falloffs[np.abs(x**2**falloffs + y**2**falloffs - two_apart).argmin()]
        # Rounded, so that the last bits of another scale or gain change nothing downstream.
        return cls(float(f"{looks:.3g}"), round(x, 3), round(y, 3), round(float(falloff), 2))

    @property
    def correlation(self) -> float:
        return (self.correlation_x + self.correlation_y) / 2

    @property
    def amplitude_mean(self) -> float:
        """The mean amplitude where the mean intensity is 1."""
        return math.exp(math.lgamma(self.looks + 0.5) - math.lgamma(self.looks)) / math.sqrt(self.looks)

    @property
    def amplitude_variation(self) -> float:
        """The amplitude's coefficient of variation."""
        return math.sqrt(self.amplitude_mean**-2 - 1)

    @property
    def roughness(self) -> float:
        """The coefficient of variation of uncorrelated speckle that is equally noisy after a 7 × 7 mean."""
        return self.amplitude_variation * 7 / math.sqrt(self.independent_pixels(7, 7))

    def correlation_at(self, down: np.ndarray, across: np.ndarray) -> np.ndarray:
        """The intensity correlation of pixels so many rows and columns apart."""
        return self.correlation_y ** (np.abs(down) ** self.falloff) * self.correlation_x ** (
            np.abs(across) ** self.falloff
        )

    def independent_pixels(self, height: int, width: int) -> float:
        """Return the effective number of independent pixels in the mean of a rectangle."""
        down, across = np.ogrid[1 - height : height, 1 - width : width]
        pairs = (height - np.abs(down)) * (width - np.abs(across))
        return float((height * width) ** 2 / (pairs * self.correlation_at(down, across)).sum())


@dataclass(frozen=True)
class Measured:
    scale: Scale
    speckle: Speckle  # of the intensity with `noise` added
    noise: float = 0.0  # the intensity that noise removal subtracted; estimated only on request
    floor: float = 0.0  # the intensity at which the result was clipped


def no_speckle(image: Image, remedy: str) -> NoisewiseError:
    return NoisewiseError(
        f"“{image.name}” is constant or has too few valid pixels, so its speckle cannot be measured. {remedy}"
    )


def measure_speckle(
    image: Image, scale: Scale, looks: float, progress: Progress, most_tiles: int = SAMPLE_TILES
) -> tuple[Scale, Speckle]:
    """Estimate and log the scale and speckle of the first band, from a sample. `looks` is 0 to estimate them."""
    found = _measure(image, sample_tiles(image, SAMPLE_SIDE, most_tiles, progress), scale, looks, progress)
    return found.scale, found.speckle


def _measure(
    image: Image,
    tiles: Sequence[Tile],
    scale: Scale,
    looks: float,
    progress: Progress,
    guess: ScaleGuess | None = None,
    restores_noise: bool = False,
) -> Measured:
    scale = resolve_scale(image, tiles, scale, progress, guess=guess)
    band = image.bands[0]
    speckle, floor, noise = estimate_speckle(tiles, scale), None if band.adjust else find_noise_floor(tiles, scale), 0.0
    how = "given" if looks else "estimated"
    if speckle and is_as_recorded(band, speckle):
        speckle, how = replace(speckle, looks=band.radar.looks), "given" if looks else "recorded"
    if speckle and floor and restores_noise:
        # Iterate, because the first estimate of the looks is too low: the subtracted noise had speckle too.
        for _ in range(2):
            noise = floor.noise(looks or speckle.looks)
            restored = [replace(t, values=to_intensity(t.values[:1], t.valid, scale) + noise) for t in tiles]
            speckle = estimate_speckle(restored, Scale.INTENSITY) or speckle
        progress.info(
            f"Dark parts of “{image.name}” are cut off at a floor, as noise removal leaves them. An intensity of "
            f"{noise:.3g} is added for filtering, and taken away again."
        )
    elif floor:
        progress.warn(
            "noise_floor",
            f"Dark parts of “{image.name}” have many pixels at one lowest value, the floor that noise removal leaves. "
            "They vary more than speckle, and may give false edges or regions. Despeckle the image first, or use one "
            "whose thermal noise was not removed.",
        )
    if speckle is None and not looks:
        raise no_speckle(image, "Check the band and its nodata value, or set LOOKS.")
    if speckle and looks and not 0.5 < looks / speckle.looks < 2:
        progress.warn(
            "looks_differ",
            f"LOOKS is {looks:g}, but “{image.name}” appears to have {speckle.looks:.3g}. Your value was used, so the "
            "speckle may be misjudged. Set LOOKS to 0 to use the estimate.",
        )
    speckle = speckle or Speckle()
    speckle = replace(speckle, looks=looks or speckle.looks)
    progress.info(
        f"Speckle: {speckle.looks:.3g} looks ({how}); neighbouring pixels correlate "
        f"by {speckle.correlation_x:.2f} along rows and {speckle.correlation_y:.2f} along columns."
    )
    return Measured(scale, speckle, noise, floor.level if floor and noise else 0.0)


def is_as_recorded(band: Band, present: Speckle) -> bool:
    """Whether a band still has the looks that it records. Other programs keep the record when they filter it.

    With the highest noise added back, quieter parts seem to have several times their looks.
    """
    record = band.radar
    is_alike = abs(present.correlation - record.correlation) < _RECORDED_CORRELATION
    return is_alike and record.looks / _RECORDED_LOOKS < present.looks < record.looks * (
        20 if record.noise else _RECORDED_LOOKS
    )


def detect_band_scales(image: Image, requested: Scale, progress: Progress) -> Sequence[ScaleGuess | None]:
    """Detect the scales of all bands together, so that `measure_band` gives the dates of a stack one scale."""
    count = len(image.bands)
    if count > 1 and not (requested or image.is_complex):
        most = max(min(SAMPLE_TILES, 12 * SAMPLE_TILES // count), 2)
        with suppress(NoisewiseError):  # bands that share no pixel are judged each alone
            return detect_scales(image, sample_tiles(image, SAMPLE_SIDE, most, progress), progress)
    return [None] * count


def measure_band(
    image: Image,
    band: Band,
    scale: Scale,
    looks: float,
    progress: Progress,
    guess: ScaleGuess | None,
    restores_noise: bool = False,
) -> Measured:
    """Estimate the scale and speckle of one band. Messages name the band if the image has several."""
    name = f"{image.name}, {band.title}" if len(image.bands) > 1 else image.name
    image = replace(image, bands=(band,), name=name)
    tiles = sample_tiles(image, SAMPLE_SIDE, SAMPLE_TILES, progress)
    return _measure(image, tiles, scale, looks, progress, guess, restores_noise)


def intensities_of(tile: Tile, scales: Sequence[Scale]) -> np.ndarray:
    """Convert each band of the tile to intensity in place, and return the values."""
    for plane, scale in zip(tile.values, scales, strict=True):
        plane[:] = to_intensity(plane, tile.valid, scale)
    return tile.values


def estimate_speckle(tiles: Sequence[Tile], scale: Scale, band: int = 0) -> Speckle | None:
    """Estimate one band's looks and correlation from the homogeneous blocks of `tiles`, or return None if it has none.

    For two intensities a and b, the ratio u = (a − b)/(a + b) does not depend on their common mean. It is bounded, so
    zeros and bright points do little harm. Independent pixels of L looks have E u² = 1/(2L + 1), and correlated ones
    less.
    """
    blocks = cut_blocks((to_intensity(tile.values[band], tile.valid, scale), tile.valid) for tile in tiles)
    if not len(blocks):
        return None
    amplitude = np.sqrt(blocks)
    # Without slack, the roughest blocks of pure speckle would be lost, and the speckle would seem weaker.
    blocks = blocks[homogeneous(amplitude / block_means(amplitude) - 1, slack=1.35)]
    apart = float(np.mean([_pair_contrast(turned, *lag) for turned in (blocks, blocks[:, ::-1]) for lag in _APART]))
    if not apart > 0:
        return None
    looks = min(max((1 / apart - 1) / 2, MIN_LOOKS), MAX_LOOKS)

    # For a bivariate gamma pair, E u² falls from its independent value by this factor.
    grid = np.linspace(MAX_CORRELATION, 0, 96)
    # The series of ₂F₁(1, 3/2; L + 3/2; ρ), for which SciPy gives NaN at some values of L.
    terms = np.arange(1.5, 400)
    factors = (1 - grid) * (1 + np.cumprod(grid[:, None] * terms / (terms + looks), axis=1).sum(axis=1))
    x, y, second_x, second_y = (
        float(np.nan_to_num(np.interp(_pair_contrast(blocks, *lag) / apart, factors, grid)))
        for lag in ((0, 1), (1, 0), (0, 2), (2, 0))
    )
    noise = 7 / math.sqrt(blocks.size)
    x, y = (value if value > max(noise, 0.015) else 0.0 for value in (x, y))
    return Speckle.measured(looks, x, y, second_x + second_y)


def speckle_field(window: Window, speckle: Speckle, seed: int, stream: int = 0) -> np.ndarray:
    """Simulate float32 intensity speckle of mean 1 over `window`. A pixel gets the same value in any window.

    Correlated speckle is the sum of two squared, smoothed Gaussian fields for each look, as in a radar. For fractional
    or many looks, the nearest such sum is mapped to the gamma distribution by its quantiles.
    """
    looks, first_stream = speckle.looks, (stream + 1) * 1000
    if not (speckle.correlation_x or speckle.correlation_y):
        white = random_field(
            window, seed, first_stream, lambda rng, shape: rng.standard_gamma(looks, shape, np.float32)
        )
        return white / np.float32(looks)
    taps = [_smoothing_taps(value, speckle.falloff) for value in (speckle.correlation_y, speckle.correlation_x)]
    padded = window.grown(max(map(len, taps)) // 2)
    fields = min(max(round(2 * looks), 1), _MOST_FIELDS)
    total = np.zeros(window.shape, np.float32)
    for index in range(fields):
        field = random_field(padded, seed, first_stream + index)
        for axis, weights in enumerate(taps):
            field = ndimage.correlate1d(field, weights, axis)
        total += np.square(field[window.within(padded)])
    if fields == 2 * looks:
        return total / np.float32(fields)
    roots, intensities = _quantile_table(fields, looks)
    position = np.minimum(np.sqrt(total) / roots[1], np.float32(len(roots) - 1.01))
    below = position.astype(np.int32)
    return intensities[below] + np.diff(intensities)[below] * (position - np.floor(position))


def flat_speckle(speckle: Speckle, border: int) -> np.ndarray:
    """Simulate a fixed square of homogeneous speckle, on which a filter can measure its own bias."""
    return speckle_field(Window(0, 0, 384, 384).grown(border), speckle, seed=0)


def _pair_contrast(blocks: np.ndarray, down: int, across: int) -> float:
    first, second = blocks[:, down:, across:], blocks[:, : BLOCK - down, : BLOCK - across]
    with np.errstate(invalid="ignore"):
        squares = np.square((first - second) / (first + second))
    pairs = squares.size - np.count_nonzero(np.isnan(squares))
    return float(np.fmax(squares, 0).sum(dtype=np.float64)) / pairs if pairs else math.nan


@lru_cache(16)
def _smoothing_taps(correlation: float, falloff: float) -> np.ndarray:
    """The filter that gives white noise the square root of this intensity correlation."""
    lags = np.abs(np.fft.fftfreq(256, 1 / 256))
    spectrum = np.fft.fft(min(correlation, MAX_CORRELATION) ** (lags**falloff / 2)).real
    half = np.fft.ifft(np.sqrt(np.maximum(spectrum, 0))).real[:33]
    half = half[: np.flatnonzero(np.abs(half) > 0.002).max() + 1]
    taps = np.concatenate([half[:0:-1], half])
    return taps / np.linalg.norm(taps)


@lru_cache(16)
def _quantile_table(fields: int, looks: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a look-up table from the square root of a χ² value to the unit-mean gamma value of equal quantile."""
    roots = np.linspace(0, 9, 2048)
    intensities = special.gammainccinv(looks, np.minimum(special.gammaincc(fields / 2, roots**2 / 2), 1 - 1e-12))
    return roots.astype(np.float32), (intensities / looks).astype(np.float32)
