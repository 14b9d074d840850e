"""Float32 planes that lose a border at each step: cropping, blurring, and bridging nodata."""

from __future__ import annotations

import numpy as np

from .plane_kernels import correlate

_BRIDGE_DECAY = 3.0  # pixels


def cropped(planes: np.ndarray, border: int) -> np.ndarray:
    """A view of one or more planes without their border."""
    return planes[..., border : planes.shape[-2] - border, border : planes.shape[-1] - border]


def inside(plane: np.ndarray, border: int) -> np.ndarray:
    """A contiguous plane without its border."""
    return np.ascontiguousarray(cropped(plane, border))


def centre(plane: np.ndarray, like: np.ndarray) -> np.ndarray:
    """A view of the middle of a plane, as large as `like`."""
    return cropped(plane, (plane.shape[-1] - like.shape[-1]) // 2)


def gaussian_taps(deviation: float, reach: int) -> np.ndarray:
    taps = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / deviation))
    return (taps / taps.sum()).astype(np.float32)


def bridged(amplitude: np.ndarray, valid: np.ndarray, reach: int) -> np.ndarray:
    """Give each invalid pixel the mean of the nearest valid ones, up to `reach` away, and drop that border.

    A window that overlaps nodata or the image's border then sees its own surroundings continue, and no edge.
    """
    if valid.all():
        return inside(amplitude, reach)
    taps = np.exp(-np.abs(np.arange(-reach, reach + 1)) / _BRIDGE_DECAY).astype(np.float32)
    weights = correlate(valid.astype(np.float32), taps, taps)
    means = correlate(amplitude, taps, taps) / np.maximum(weights, np.float32(1e-20))
    return np.where(inside(valid, reach), inside(amplitude, reach), means)
