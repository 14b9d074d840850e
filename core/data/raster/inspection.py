"""Inspecting a sample of pixels for sparse bands, unnamed i and q pairs, and data tagged as alpha."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from ...base.progress import Progress
from ..geo.window import Window
from ..tiles.tile import Layer, Storage, Tile
from .bands import Band
from .image import Image
from .missing import MissingBands

# Reads the stored (bands, rows, columns) values of some band numbers in a window.
Read = Callable[[Sequence[int], Window], np.ndarray]

_SIDE, _MOST_ACROSS, _FEWEST_ACROSS, _MOST_DECODED_BYTES = 96, 12, 3, 64 * 2**20
# As shares of the fullest band's valid pixels, and of the usual band's.
_NEARLY_EMPTY, _TOO_SPARSE = 0.02, 0.2
_WORTH_NAMING = 0.05


def sample_windows(whole: Window, storage: Storage) -> list[Window]:
    """Windows that cover a small image, and are spread over a large one up to its edges."""
    height, width = (max(side, _SIDE) for side in storage.block_shape)
    affordable = _MOST_DECODED_BYTES / (height * width * max(storage.stored_bytes, 1))
    is_striped = width >= whole.width
    down = int(np.clip(affordable if is_striped else math.sqrt(affordable), _FEWEST_ACROSS, _MOST_ACROSS))
    rows = _starts(whole.height, down, height)
    columns = _starts(whole.width, _MOST_ACROSS if is_striped else down, width)
    return [Window(row, column, _SIDE, _SIDE).clipped(whole) for row in rows for column in columns]


def stored_sample(image: Image, progress: Progress, layer: Layer | None = None, most: int = 0) -> list[Tile]:
    """Read an image's stored values in its sample windows, or read another `layer` in the same windows."""
    with closing((layer or replace(image, as_stored=True)).open()) as reader:
        windows = sample_windows(image.grid.window, image.storage)
        windows = windows[:: len(windows) // most | 1] if most else windows
        return [reader.fetch(window, 0)() for window, _ in progress.part(0, 0).each(windows)]


def _starts(side: int, count: int, block: int) -> Sequence[int]:
    if side <= count * _SIDE:
        return range(0, side, _SIDE)
    starts = np.linspace(0, side - _SIDE, count).astype(int)
    if side > count * block > 2 * count * _SIDE:  # within one block each, so that fewer are decoded
        starts[:-1] -= np.maximum(starts[:-1] % block + _SIDE - block, 0)
    return starts.tolist()


def is_measurement(read: Read, number: int, windows: Sequence[Window]) -> bool:
    """Whether a band tagged as alpha varies as an image does. True alpha is mostly clear or opaque."""
    values = np.concatenate([read([number], window).ravel() for window in windows])
    values = values[values > 0]
    return len(values) > 0 and np.mean(values == values.max()) < 0.3 and len(np.unique(values)) >= 8


@dataclass(frozen=True)
class BandCoverage:
    """Band numbers, grouped by how much of the image they cover."""

    sparse: list[int]  # too sparse to use
    patchy: list[int]  # of the rest, those that lack pixels which most bands have
    lost: float  # the share of the image that those cost, where a pixel lacks more bands than it may
    incomplete: float = 0.0  # the share that lacks any band


def band_coverage(
    read: Read, bands: Sequence[Band], windows: Sequence[Window], are_chosen: bool, missing: MissingBands | None
) -> BandCoverage:
    """Find sparse bands. A chosen band is dropped only if nearly empty, and never if a saved imputer fills it."""
    numbers, parts = np.array([band.number for band in bands]), []
    if not any(band.nodata_values() or band.nodata_ranges or band.dtype.kind in "fc" for band in bands):
        return BandCoverage([], [], 0.0)
    for window in windows:
        stored = read(numbers.tolist(), window)
        valid = np.ones(stored.shape, bool)
        for band, plane, own in zip(bands, stored, valid, strict=True):
            band.mark_nodata(plane, own)
        # Every seventh pixel is enough, and that stride does not alias with common striping.
        parts.append(valid.reshape(len(bands), -1)[:, :: 7 if len(windows) > 16 else 1].copy())
    valid = np.concatenate(parts, axis=1)
    counts = valid.sum(axis=1)
    usable = counts >= _NEARLY_EMPTY * counts.max()
    if not are_chosen:
        usable &= counts >= _TOO_SPARSE * np.sort(counts[usable])[usable.sum() // 2]
    usable |= bool(are_chosen and missing and missing.imputer and (~usable).sum() <= missing.allowed(len(bands)))
    valid = valid[usable][:, valid[usable].any(axis=0) if missing else valid[usable].mean(axis=0) >= 0.5]
    if not valid.size:
        return BandCoverage(numbers[~usable].tolist(), [], 0.0)
    gaps, lacking = 1 - valid.mean(axis=1), len(valid) - valid.sum(axis=0)
    lost = float(np.mean(lacking > (missing.allowed(len(valid)) if missing else 0)))
    patchy = numbers[usable][gaps >= gaps.max() / 4].tolist() if lost >= _WORTH_NAMING else []
    return BandCoverage(numbers[~usable].tolist(), patchy, lost, float(np.mean(lacking > 0)))


def looks_like_complex_parts(read: Read, numbers: Sequence[int], windows: Sequence[Window]) -> bool:
    """Whether two bands are alike, unrelated and centred on 0, as radar's i and q are."""
    parts = np.concatenate([read(numbers, window).reshape(2, -1) for window in windows[:16]], axis=1).astype(float)
    parts = parts[:, (np.abs(parts) < 1e30).all(axis=0) & parts.any(axis=0)]
    if parts.shape[1] < 1000:
        return False
    signs, (first, second) = np.sign(parts), np.abs(parts).mean(axis=1)
    return bool(
        np.abs([*signs.mean(axis=1), signs.prod(axis=0).mean()]).max() < 0.05 and 0.9 * second < first < 1.1 * second
    )


def is_centred_on_zero(read: Read, number: int, windows: Sequence[Window]) -> bool:
    values = np.concatenate([read([number], window).ravel() for window in windows[:16]])
    signs = np.sign(values[(np.abs(values) < 1e30) & (values != 0)])
    return len(signs) > 0 and abs(signs.mean()) < 0.2
