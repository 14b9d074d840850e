"""Detecting fill, which is empty pixels that a file does not tag as nodata, in a sample of its values."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..tiles.tile import Tile

# The values that programs customarily write as fill.
LOW_MARKERS = (-9999, -32768, -32767, -999, -99999, -999999, -(2**31), -(2**31) + 1)
HIGH_MARKERS = (255, 65535, 32767, 9999, 99999)
# Noise is never constant over these rectangles. Lines count only if there are many, so a frame does not.
_AREAS, _LINE_LENGTH = ((4, 4), (2, 8), (8, 2)), 24
_FEWEST_SOLID, _LEAST_LINE_SHARE = 48, 0.01
_FEWEST_LEVELS, _MOST_REPEATS = 16, 0.9
_MOST_VALUES = 50_000
_JPEG_RINGING = 24
_DARKEST = 0.15


def find_fill(tiles: Sequence[Tile], band: int, is_lossy: bool = False) -> float | None:
    """Find a band's fill value: one that is isolated from all others, or that covers areas with abrupt edges."""
    values = np.concatenate([tile.values[band][tile.valid] for tile in tiles])
    if not len(values):
        return None
    is_complex = values.dtype.kind == "c"
    for value in (0,) if is_complex else _candidates(values):
        same = values == value
        count = np.count_nonzero(same)
        if not _FEWEST_SOLID <= count < len(values) - 1:
            continue
        others = values[~same]
        step = len(others) // _MOST_VALUES + 1
        is_drawn, few = np.mean(others[1::step] == others[:-1:step]) > _MOST_REPEATS, others[::step]
        if is_drawn or len(_levels(few)[0]) < _FEWEST_LEVELS:
            continue
        if not is_complex and _is_clipped_to_zero(tiles, band, value, same):
            continue
        if not is_complex and _is_isolated(float(value), count / len(others), few):
            return float(value)
        if _fills_areas(tiles, band, value, few, len(others), is_lossy and values.dtype == np.uint8):
            return float(np.real(value))
    return None


def find_marker(values: np.ndarray, markers: Sequence[int]) -> int | None:
    """Find one of `markers` in classes or scores, if it is over twice as far from 0 as nearly all other values."""
    for marker in markers:
        if _can_hold(values.dtype, marker) and (same := values == marker).any() and not same.all():
            rest = values[~same].astype(float) / marker
            if np.count_nonzero(rest > 0.5) <= (0.02 * same.sum() if values.dtype.kind == "f" else 0):
                return marker
    return None


def _can_hold(dtype: np.dtype, marker: int) -> bool:
    return dtype.kind == "f" or (dtype.kind in "iu" and np.iinfo(dtype).min <= marker <= np.iinfo(dtype).max)


def _levels(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct values and their counts. Counting small whole numbers is several times faster than sorting."""
    if values.dtype not in (np.uint8, np.uint16):
        return np.unique(values, return_counts=True)
    counts = np.bincount(values)
    return np.flatnonzero(counts).astype(values.dtype), counts[counts > 0]


def _candidates(values: np.ndarray) -> list[float]:
    """List possible fill values: the extremes, 0, and the mode if it is near an extreme, as after resampling."""
    few = values[:: len(values) // _MOST_VALUES + 1]
    levels, counts = _levels(few)
    commonest = levels[counts.argmax()]
    is_outer = min(np.count_nonzero(few < commonest), np.count_nonzero(few > commonest)) < 0.05 * len(few)
    markers = levels[np.isin(levels, LOW_MARKERS)]
    return list(dict.fromkeys((*markers, *[commonest] * bool(is_outer), values.min(), values.max(), 0)))


def _is_clipped_to_zero(tiles: Sequence[Tile], band: int, value: float, same: np.ndarray) -> bool:
    """Whether the pixels are clipped, as dark water is: they vary in another band, and are among its darkest too."""
    for other in (other for other in range(len(tiles[0].values)) if other != band and value == 0):
        values = np.concatenate([tile.values[other][tile.valid] for tile in tiles])
        own, rest = values[same][::7], values[~same][:: len(values) // _MOST_VALUES + 1]
        varies = _levels(own)[1].max() < len(own) / 2
        if varies and np.mean(own <= np.quantile(rest, _DARKEST)) > 0.8:
            return True
    return False


def _is_isolated(value: float, share: float, others: np.ndarray) -> bool:
    """Whether a customary fill value has almost no values near it. Radar's true zeros have many."""
    distances = _distances(others, value)
    zone = np.median(distances) / 4
    near = np.mean(distances < zone)
    if value in LOW_MARKERS:
        return bool(near < share / 2)
    # A few pixels at the top of the range may be saturated targets.
    least = 0.002 if value == 0 else 0.02 if value in HIGH_MARKERS else np.inf
    if share < least or near >= min(share / 10, 0.01):
        return False
    return bool(zone > 3 * np.median(np.diff(np.unique(distances)[:_FEWEST_LEVELS])))


def _fills_areas(
    tiles: Sequence[Tile], band: int, value: float, others: np.ndarray, total: int, is_lossy: bool
) -> bool:
    """Whether a value covers areas with abrupt edges. Saturation is instead gradual, and also scattered."""
    in_areas = in_all = 0
    found = []
    for tile in tiles:
        plane = tile.values[band]
        same = tile.valid & (plane == value)
        if np.count_nonzero(same) < _FEWEST_SOLID // 2 or _is_scattered(same):
            continue
        areas = np.any([_opened(same, shape) for shape in _AREAS], axis=0)
        filled = areas | _lines(same)
        in_areas, in_all = in_areas + np.count_nonzero(areas), in_all + np.count_nonzero(filled)
        if filled.any():
            found.append((tile.valid, plane, same, filled))
    if in_areas < _FEWEST_SOLID and in_all < max(_LEAST_LINE_SHARE * total, _FEWEST_SOLID):
        return False
    rings: tuple[list[np.ndarray], ...] = [], [], []
    for valid, plane, same, filled in found:
        if is_lossy and (cores := _opened(same, (16, 16))).any():
            filled |= ndimage.binary_propagation(cores, mask=_distances(plane, value) <= _JPEG_RINGING)
        distance = ndimage.distance_transform_cdt(~filled, "taxicab")
        for ring, (near, far) in zip(rings, ((1, 1), (3, 3), (4, 8)), strict=True):
            ring.append(_distances(plane[valid & (distance >= near) & (distance <= far)], value))
    rim, beyond, around = map(np.concatenate, rings)
    if not rim.any() or not beyond.any():
        return True
    jump = np.median(rim[rim > 0])
    is_abrupt = jump > 0.7 * np.median(beyond[beyond > 0]) and (others.dtype.kind not in "iu" or jump > 2)
    is_scattered = np.count_nonzero(around == 0) > 0.08 * len(around)
    # Some products flag saturation with a value far above the rest. Only the brightest pixels border on that.
    may_be_ceiling = others.dtype.kind != "c" and others.max() < value < 2**15 - 1 and value != 9999
    distances = _distances(others, value)
    return bool(is_abrupt and not is_scattered and not (may_be_ceiling and np.mean(distances < jump) < 0.03))


def _is_scattered(same: np.ndarray) -> bool:
    """Whether too few pixels have two neighbours to make any area or line. This spares most tiles the search."""
    # `ndimage.correlate` takes six times as long, and this runs on every sampled tile.
    padded = np.zeros(np.add(same.shape, 2), np.uint8)
    padded[1:-1, 1:-1] = same
    columns = padded[:-2] + padded[1:-1] + padded[2:]
    nine = columns[:, :-2] + columns[:, 1:-1] + columns[:, 2:]
    return bool(np.count_nonzero(same & (nine > 2)) < min(math.prod(shape) for shape in _AREAS))


def _lines(same: np.ndarray) -> np.ndarray:
    """Find long runs in any direction, such as scan gaps. In a dense mask, only rows and columns count."""
    lines = _opened(same, (1, _LINE_LENGTH)) | _opened(same, (_LINE_LENGTH, 1))
    if same.mean() > 0.2:
        return lines
    parts, _ = ndimage.label(same, np.ones((3, 3)))
    if np.bincount(parts[same]).max() < 2 * _LINE_LENGTH:
        return lines
    spans = [max(part.stop - part.start for part in box) for box in ndimage.find_objects(parts)]
    return lines | (np.array([0, *spans]) >= 2 * _LINE_LENGTH)[parts]


def _distances(values: np.ndarray, value: float) -> np.ndarray:
    return np.abs(values.astype(np.result_type(values.dtype, np.float64)) - value)


def _opened(mask: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Open a mask with a rectangle. `grey_opening` is separable, and so faster than `binary_opening`."""
    return ndimage.grey_opening(mask, shape, mode="constant")
