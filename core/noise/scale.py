"""The scales in which radar brightness is stored, and telling them apart."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from ..checks import require_range
from ..errors import NoisewiseError
from ..progress import Progress

if TYPE_CHECKING:
    from ..raster.image import Image
    from ..raster.tiles import Tile

MIN_LOOKS, MAX_LOOKS = 0.3, 10_000.0
# Sums over any window stay within float32.
LARGEST_INTENSITY = 1e30
_NEPERS_IN_A_DECIBEL = np.float32(np.log(10) / 10)
_STRAY_NEGATIVES = 0.01


class Scale(IntEnum):
    AUTOMATIC = 0
    AMPLITUDE = 1
    INTENSITY = 2
    DECIBELS = 3


def require_looks(looks: float) -> None:
    """Check the option LOOKS, where 0 asks for an estimate."""
    if looks != 0:
        require_range("LOOKS", looks, MIN_LOOKS, MAX_LOOKS)


def to_intensity(values: np.ndarray, valid: np.ndarray, scale: Scale) -> np.ndarray:
    """A new float32 array of intensity, with 0 where not `valid` and for negative linear values."""
    values = values.astype(np.float32, copy=False)
    if scale == Scale.DECIBELS:
        intensity = np.exp(np.clip(values, -300, 300) * _NEPERS_IN_A_DECIBEL)
    elif scale == Scale.AMPLITUDE:
        intensity = np.square(np.clip(values, 0, np.float32(LARGEST_INTENSITY**0.5)))
    else:
        intensity = np.clip(values, 0, np.float32(LARGEST_INTENSITY))
    if not valid.all():
        np.copyto(intensity, 0, where=~valid)
    return intensity


def from_intensity(intensity: np.ndarray, valid: np.ndarray, scale: Scale) -> np.ndarray:
    """Float32 values in `scale`, with NaN where not `valid`. An intensity of 0 is −300 dB."""
    intensity = intensity.astype(np.float32, copy=False)
    if scale == Scale.DECIBELS:
        values = np.log(np.maximum(intensity, np.float32(1 / LARGEST_INTENSITY))) / _NEPERS_IN_A_DECIBEL
    else:
        values = np.sqrt(intensity) if scale == Scale.AMPLITUDE else intensity
    return values if valid.all() else np.where(valid, values, np.float32(np.nan))


def resolve_scale(image: Image, tiles: Sequence[Tile], requested: Scale, progress: Progress, band: int = 0) -> Scale:
    """The scale of one band of the image's tiles, judged from the sample `tiles` unless `requested` gives it."""
    from .speckle_shape import judge_linear_scale, resembles_decibels

    if image.is_complex:
        progress.info(f"“{image.name}” is complex: its modulus is taken as amplitude.")
        return Scale.AMPLITUDE
    if requested == Scale.DECIBELS:
        progress.info(f"The values of “{image.name}” are taken as decibels, as SCALE says.")
        return requested
    values = np.concatenate([tile.values[band][tile.valid] for tile in tiles])
    negative = float(np.mean(values < 0))
    if requested == Scale.AUTOMATIC:
        tagged = image.bands[band].unit.lower() in ("db", "decibel", "decibels")
        if tagged or negative > 0.5 or resembles_decibels(tiles, band):
            scale, certain = Scale.DECIBELS, True
        else:
            scale, certain = judge_linear_scale(tiles, band, whole_numbers=bool((values % 1 == 0).all()))
    else:
        scale, certain = requested, True

    name = scale.name.lower()
    if negative and scale != Scale.DECIBELS:
        if negative > _STRAY_NEGATIVES or resembles_decibels(tiles, band):
            raise NoisewiseError(
                f"“{image.name}” has negative values, which {name} cannot have. If they are decibels, set SCALE "
                "to decibels; if they mark empty pixels, set NODATA."
            )
        progress.warn(f"“{image.name}” has a few negative values, as noise removal leaves. They count as 0.")
    if requested != Scale.AUTOMATIC:
        progress.info(f"The values of “{image.name}” are taken as {name}, as SCALE says.")
    elif certain:
        progress.info(f"The values of “{image.name}” were judged to be {name}. SCALE sets another.")
    else:
        progress.warn(
            f"“{image.name}” shows too little pure speckle to tell amplitude from intensity. Its values were "
            f"taken as {name}; set SCALE if that is wrong."
        )
    return scale
