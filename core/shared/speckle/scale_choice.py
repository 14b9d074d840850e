"""Telling whether a radar image holds amplitude, intensity or decibels, and checking what the user said."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.raster.bands import Band
from ...data.raster.image import Image
from ...data.tiles.tile import Tile
from .scale import Scale, from_intensity, to_intensity
from .shape import judge_linear_scale, resembles_decibels

_STRAY_NEGATIVES, _MOST_SMALL_NEGATIVES = 0.01, 0.3
_MOST_DECIBELS = 300  # in size; it is what `from_intensity` gives an intensity of 0
_DECLARED = {"amplitude": 1, "intensity": 2, "db": 3, "decibel": 3, "decibels": 3}


def declared_scale(band: Band) -> Scale:
    """What its unit or its name says; otherwise automatic."""
    return Scale(_DECLARED.get(band.unit.lower()) or _DECLARED.get(band.name.lower(), 0))


def resolve_scale(
    image: Image,
    tiles: Sequence[Tile],
    requested: Scale,
    progress: Progress,
    band: int = 0,
    when_unsure: Scale = Scale.AUTOMATIC,
) -> Scale:
    """The scale of one band of the image's tiles, judged from the sample `tiles` unless `requested` gives it."""
    if image.is_complex:
        progress.info(f"“{image.name}” is complex: its modulus is taken as amplitude.")
        return Scale.AMPLITUDE
    values = _valid_values(tiles, band)
    scale, certain = (requested, True) if requested else _judge(image, tiles, band, values)
    scale = scale if certain else when_unsure or scale
    if scale == Scale.DECIBELS:
        _check_decibels(image, values, progress)
    elif values.min() < 0:
        _check_negatives(image, tiles, band, values, scale, progress)
    name = scale.name.lower()
    if requested:
        progress.info(f"The values of “{image.name}” are taken as {name}, as SCALE says.")
    elif certain:
        progress.info(f"The values of “{image.name}” were judged to be {name}. SCALE sets another.")
    else:
        progress.warn(
            f"“{image.name}” shows too little pure speckle to tell its scale. Its values were taken as {name}; "
            "set SCALE if that is wrong."
        )
    return scale


def resolve_scales(
    image: Image, tiles: Sequence[Tile], requested: Scale, progress: Progress, when_unsure: Scale = Scale.AUTOMATIC
) -> tuple[Scale, ...]:
    """The first band's scale for each band that is not plainly in another, as in a file of amplitude and intensity."""
    scales = [resolve_scale(image, tiles, requested, progress, 0, when_unsure)] * len(image.bands)
    is_judged = not (requested or image.is_complex)
    for band in range(1, len(scales)):
        progress.check()
        values, title = _valid_values(tiles, band), image.bands[band].title
        scale, certain = _judge(image, tiles, band, values) if is_judged else (scales[0], False)
        if certain and scale != scales[0] and _is_confirmed(image, tiles, band, values, scale, scales):
            scales[band] = scale
            progress.info(f"The values of {title} were judged to be {scale.name.lower()}.")
        if scales[band] != Scale.DECIBELS and (share := np.mean(values < 0)) > _STRAY_NEGATIVES:
            progress.warn(
                f"In “{image.name}”, {title} was taken as {scales[band].name.lower()}, so its negative values "
                f"({share:.0%}) count as 0. If they are decibels, run that band apart and set SCALE."
            )
    return tuple(scales)


def _is_confirmed(
    image: Image, tiles: Sequence[Tile], band: int, values: np.ndarray, scale: Scale, scales: Sequence[Scale]
) -> bool:
    """Whether more than its speckle sets a band apart: texture or a subtracted noise floor can mislead that."""
    if declared_scale(image.bands[band]) == scale:
        return True
    if Scale.DECIBELS in (scale, scales[0]):
        first = _valid_values(tiles, 0)
        decibels, linear = (values, first) if scale == Scale.DECIBELS else (first, values)
        # Subtracting a noise floor leaves no values so far below 0, nor the shape of speckle in decibels.
        quarter, most = np.quantile(decibels, (0.25, 0.75))
        is_shaped = quarter < -1 and resembles_decibels(tiles, band if scale == Scale.DECIBELS else 0)
        if (most < -1 or is_shaped) and np.quantile(linear, 0.25) >= 0:
            return True
    own = _as_decibels(values, scale)
    for earlier in range(band):
        low, high = np.quantile(own - _as_decibels(_valid_values(tiles, earlier), scales[earlier]), (0.1, 0.9))
        if high - low < 0.2 * np.ptp(np.quantile(own, (0.1, 0.9))):
            return True  # the same picture, in another scale
    return False


def _as_decibels(values: np.ndarray, scale: Scale) -> np.ndarray:
    valid = np.ones(len(values), bool)
    return from_intensity(to_intensity(values, valid, scale), valid, Scale.DECIBELS)


def _valid_values(tiles: Sequence[Tile], band: int) -> np.ndarray:
    return np.concatenate([tile.values[band][tile.valid] for tile in tiles])


def _judge(image: Image, tiles: Sequence[Tile], band: int, values: np.ndarray) -> tuple[Scale, bool]:
    """The likeliest scale, and whether the evidence settles it."""
    declared = declared_scale(image.bands[band])
    if declared == Scale.DECIBELS or np.mean(values < 0) > 0.5:
        return Scale.DECIBELS, True
    if declared and values.min() >= 0:
        return declared, True
    if not _are_small(values) and resembles_decibels(tiles, band, or_smooth=True):
        return Scale.DECIBELS, resembles_decibels(tiles, band)
    return judge_linear_scale(tiles, band, whole_numbers=bool((values % 1 == 0).all()))


def _are_small(values: np.ndarray) -> bool:
    """Whether there are negatives, and they are the short lower tail that subtracting a noise floor leaves."""
    low, middle, high = np.quantile(values, (0.005, 0.5, 0.995))
    return bool(0 < np.mean(values < 0) < _MOST_SMALL_NEGATIVES and high - middle > 1.7 * (middle - low) and high < 5)


def _check_decibels(image: Image, values: np.ndarray, progress: Progress) -> None:
    if np.mean(np.abs(values) > _MOST_DECIBELS + 1) > 0.3 or values.min() < -3 * _MOST_DECIBELS:
        raise NoisewiseError(
            f"“{image.name}” has values such as {values[np.abs(values).argmax()]:g}, which decibels cannot reach. "
            "If they mark empty pixels, set NODATA. If they are hundredths of a decibel, rescale them; if linear, "
            "set SCALE."
        )
    if np.quantile(values, 0.99) > 120:
        progress.warn(f"“{image.name}” has values above 120, which is very high for decibels. Check SCALE.")


def _check_negatives(
    image: Image, tiles: Sequence[Tile], band: int, values: np.ndarray, scale: Scale, progress: Progress
) -> None:
    share = np.mean(values < 0)
    if not _are_small(values) and (share > _STRAY_NEGATIVES or resembles_decibels(tiles, band)):
        raise NoisewiseError(
            f"“{image.name}” has negative values, which {scale.name.lower()} cannot have. If they are decibels, set "
            "SCALE to decibels; if they mark empty pixels, set NODATA."
        )
    progress.warn(f"“{image.name}” has a few negative values ({share:.1%}), as noise removal leaves. They count as 0.")
