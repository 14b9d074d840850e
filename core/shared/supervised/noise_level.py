"""Blind estimation of the standard deviation of additive white noise."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...base.errors import NoisewiseError
from ...base.fourier import fft
from ...base.progress import Progress
from ...data.engine.sampling import sample_tiles
from ...data.raster.image import Image
from ...data.tiles.tile import Tile

BLOCK = 8
_SAMPLE_SIDE, _MOST_TILES, _MOST_VALUES = 64, 64, 6_000_000
_FREQUENCY = np.add.outer(np.arange(BLOCK), np.arange(BLOCK)).ravel()
_COARSE, _FINE = (_FREQUENCY > 0) & (_FREQUENCY < 8), _FREQUENCY >= 8
_FLAT_SHARE, _FEWEST_BLOCKS = 0.05, 60
_MOST_CLIPPED = 0.05


def sample_for_noise(image: Image, progress: Progress) -> list[Tile]:
    most = int(np.clip(_MOST_VALUES // (_SAMPLE_SIDE**2 * len(image.bands)), 4, _MOST_TILES))
    return sample_tiles(image, _SAMPLE_SIDE, most, progress)


def estimate_sigmas(tiles: Sequence[Tile], progress: Progress) -> np.ndarray:
    """Estimate each band's noise standard deviation, in the image's units. It is NaN if no block is wholly valid.

    Under white noise, the DCT coefficients of an 8 × 8 block are independent and have equal variance. The flattest
    blocks are chosen by their low frequencies, and the noise is measured in their high frequencies. This avoids texture
    without favouring blocks whose noise happens to be weak.
    """
    whole = [split_blocks(tile.valid).all(axis=1) for tile in tiles]
    sigmas = np.full(len(tiles[0].values), np.nan)
    for band in range(len(sigmas)):
        progress.check()
        blocks = np.concatenate([split_blocks(tile.values[band])[ok] for tile, ok in zip(tiles, whole, strict=True)])
        if len(blocks):
            sigmas[band] = _sigma(blocks.astype(np.float64))
    return sigmas


def _sigma(blocks: np.ndarray) -> float:
    # Fill and saturation look flat but hold no noise, so such blocks are left out.
    varied = blocks.max(axis=1) > blocks.min(axis=1)
    if varied.mean() < 0.02:
        return 0.0
    clipped = ((blocks == blocks.min()) | (blocks == blocks.max())).mean(axis=1) > _MOST_CLIPPED
    clean = varied & ~clipped
    blocks = blocks[clean if clean.sum() >= _FEWEST_BLOCKS else varied]
    energy = fft.dctn(blocks.reshape(-1, BLOCK, BLOCK), axes=(1, 2), norm="ortho").reshape(len(blocks), -1) ** 2
    count = max(int(_FLAT_SHARE * len(blocks)), min(_FEWEST_BLOCKS, (len(blocks) + 1) // 2))
    flattest = np.argsort(energy[:, _COARSE].sum(axis=1), kind="stable")[:count]
    fine = energy[flattest][:, _FINE].sum(axis=1)
    return float(np.sqrt(np.median(fine) / special.chdtri(_FINE.sum(), 0.5)))


def split_blocks(planes: np.ndarray, side: int = BLOCK) -> np.ndarray:
    """Cut (…, rows, columns) into whole squares, as (…, blocks, side²)."""
    bands, down, across = planes.shape[:-2], planes.shape[-2] // side, planes.shape[-1] // side
    grid = planes[..., : down * side, : across * side].reshape(*bands, down, side, across, side)
    return grid.swapaxes(-3, -2).reshape(*bands, down * across, side * side)


def measure_sigmas(image: Image, progress: Progress) -> np.ndarray:
    """Sample the image and estimate each band's noise. Raise an error if that is impossible."""
    sigmas = estimate_sigmas(sample_for_noise(image, progress.part(0, 0.7)), progress)
    if np.isnan(sigmas).any():
        raise NoisewiseError(
            f"“{image.name}” has no block of {BLOCK} × {BLOCK} valid pixels, so its noise cannot be measured. "
            "Use a larger area, or check its nodata value."
        )
    return sigmas
