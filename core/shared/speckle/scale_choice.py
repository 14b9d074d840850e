"""Detect whether a radar image holds amplitude, intensity or decibels, and check the scale that the user gave."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.raster.bands import Band
from ...data.raster.image import Image
from ...data.tiles.tile import Tile
from .scale import Scale, from_intensity, to_intensity
from .shape import detect_linear_scale, excess_over_speckle, has_negative_skew, resembles_decibels

_FEW_NEGATIVES, _MOST_SMALL_NEGATIVES = 0.01, 0.3
_MOST_NOISE_NEGATIVES = 0.7  # 63% of single-look noise lies below its mean
_MOST_DECIBELS = 300  # in absolute value; `from_intensity` maps an intensity of 0 to −300 dB
_MOST_EXCESS, _LOWEST_WHOLE_DECIBELS = 1.5, -70
_LIKE_LEVELS = 30  # the ratio within which two bands may be dates or polarisations in one scale
_RESCALE = "If they are tenths of a decibel, divide them by 10 in the Raster Calculator."
_DECIBEL_WORDS, _LINEAR_WORDS = {"db", "decibel", "decibels"}, {"amplitude", "intensity"}


class ScaleGuess(NamedTuple):
    scale: Scale  # the likeliest
    is_certain: bool


def declared_scale(band: Band) -> Scale:
    return scale_in(band.unit, band.name)


def scale_in(unit: str, name: str) -> Scale:
    """Read the scale from a band's unit or name, such as SNAP's Amplitude_VV. Return AUTOMATIC if neither says."""
    for text in (unit, name):
        words = re.findall("[a-z]+", text.lower())
        if _DECIBEL_WORDS.intersection(words[-1:]):
            return Scale.DECIBELS
        # A name such as db_to_intensity says nothing for sure.
        if len(known := (_DECIBEL_WORDS | _LINEAR_WORDS).intersection(words)) == 1 and known <= _LINEAR_WORDS:
            return Scale[known.pop().upper()]
    return Scale.AUTOMATIC


def detect_scales(image: Image, tiles: Sequence[Tile], progress: Progress) -> list[ScaleGuess]:
    """Detect each band's scale. Bands of similar level are taken as dates or polarisations, and get the majority's."""
    own, levels = [], []
    for band in range(len(image.bands)):
        progress.check()
        values = _valid_values(tiles, band)
        own.append(_detect(image, tiles, band, values))
        levels.append(float(np.median(values)))
    guesses = []
    for band, guess in enumerate(own):
        peers = [other for other, level in enumerate(levels) if other == band or _are_alike(level, levels[band])]
        # Decibels are too distinctive for a band of the other kind to overrule a certain detection.
        is_decibels = guess.scale == Scale.DECIBELS
        comparable = [n for n in peers if not guess.is_certain or (own[n].scale == Scale.DECIBELS) == is_decibels]
        sure = [n for n in comparable if own[n].is_certain]
        stated = [n for n in sure if declared_scale(image.bands[n]) == own[n].scale]
        votes = [own[n].scale for n in stated or sure or comparable]
        winner = max(votes, key=votes.count)
        is_apart = band in stated or (
            guess.scale != winner
            and any(
                _is_same_image(tiles, band, guess.scale, n, winner)
                for n in comparable
                if own[n].scale == winner and guess.is_certain
            )
        )
        guesses.append(guess if is_apart else ScaleGuess(winner, bool(sure)))
    return guesses


def _are_alike(first: float, second: float) -> bool:
    return first * second > 0 and 1 / _LIKE_LEVELS < first / second < _LIKE_LEVELS


def resolve_scale(
    image: Image,
    tiles: Sequence[Tile],
    requested: Scale,
    progress: Progress,
    band: int = 0,
    when_unsure: Scale = Scale.AUTOMATIC,
    guess: ScaleGuess | None = None,
) -> Scale:
    """Return the scale of one band, log it, and warn or raise if the values contradict it.

    The scale is `requested` if that is set, or else the `guess` from `detect_scales`, or else detected from `tiles`.
    `when_unsure` is the fallback for an image that need not have speckle.
    """
    if image.is_complex:
        progress.info(f"“{image.name}” is complex: its modulus is taken as amplitude.")
        return Scale.AMPLITUDE
    values = _valid_values(tiles, band)
    scale, certain = (requested, True) if requested else guess or _detect(image, tiles, band, values)
    scale = scale if certain else when_unsure or scale
    is_stated = bool(requested or declared_scale(image.bands[band]) == scale)
    if scale == Scale.DECIBELS:
        _check_decibels(image, values, progress)
        if not when_unsure:
            _check_decibel_speckle(image, tiles, band, values, is_stated, progress)
    elif values.min() < 0:
        _check_negatives(image, tiles, band, values, scale, progress)
    name = scale.name.lower()
    if requested:
        progress.info(f"The values of “{image.name}” are taken as {name}, as SCALE says.")
    elif not (is_stated or when_unsure or scale == Scale.DECIBELS) and has_negative_skew(tiles, band):
        progress.warn(
            "implausible_speckle",
            f"The values of “{image.name}” do not look like speckle in any scale. They were taken as {name}, so "
            "contrasts and false-alarm rates may be wrong. They may be decibels that were multiplied or stretched. "
            f"{_RESCALE} Otherwise use the original data, or set SCALE.",
        )
    elif certain:
        progress.info(f"The values of “{image.name}” were judged to be {name}. SCALE sets another.")
    else:
        progress.warn(
            "uncertain_scale",
            f"“{image.name}” shows too little pure speckle to tell its scale. Its values were taken as {name}. If "
            "that is wrong, contrasts and false-alarm rates will be too: set SCALE.",
        )
    return scale


def resolve_scales(
    image: Image, tiles: Sequence[Tile], requested: Scale, progress: Progress, when_unsure: Scale = Scale.AUTOMATIC
) -> tuple[Scale, ...]:
    """Return a scale for each band: the first band's, unless a band is clearly in another."""
    guesses = [] if requested or image.is_complex else detect_scales(image, tiles, progress)
    first = resolve_scale(image, tiles, requested, progress, 0, when_unsure, guesses[0] if guesses else None)
    scales = [first] * len(image.bands)
    for band in range(1, len(scales)):
        progress.check()
        values, title = _valid_values(tiles, band), image.bands[band].title
        scale, certain = guesses[band] if guesses else (scales[0], False)
        if certain and scale != scales[0] and _is_confirmed(image, tiles, band, values, scale, scales):
            scales[band] = scale
            progress.info(f"The values of {title} were judged to be {scale.name.lower()}.")
        if scales[band] != Scale.DECIBELS and (share := np.mean(values < 0)) > _FEW_NEGATIVES:
            progress.warn(
                "negative_values",
                f"In “{image.name}”, {title} was taken as {scales[band].name.lower()}, so its negative values "
                f"({share:.0%}) count as 0. If they are decibels, run that band apart and set SCALE.",
            )
    return tuple(scales)


def _is_confirmed(
    image: Image, tiles: Sequence[Tile], band: int, values: np.ndarray, scale: Scale, scales: Sequence[Scale]
) -> bool:
    """Check for other evidence that a band has its own scale, since texture or noise removal can distort speckle."""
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
    return any(_is_same_image(tiles, band, scale, earlier, scales[earlier]) for earlier in range(band))


def _is_same_image(tiles: Sequence[Tile], band: int, scale: Scale, other: int, other_scale: Scale) -> bool:
    """Test whether two bands, each read in its own scale, are the same image up to a gain."""
    own = _as_decibels(_valid_values(tiles, band), scale)
    low, high = np.quantile(own - _as_decibels(_valid_values(tiles, other), other_scale), (0.1, 0.9))
    return bool(high - low < 0.2 * np.ptp(np.quantile(own, (0.1, 0.9))))


def _as_decibels(values: np.ndarray, scale: Scale) -> np.ndarray:
    valid = np.ones(len(values), bool)
    return from_intensity(to_intensity(values, valid, scale), valid, Scale.DECIBELS)


def _valid_values(tiles: Sequence[Tile], band: int) -> np.ndarray:
    return np.concatenate([tile.values[band][tile.valid] for tile in tiles])


def _detect(image: Image, tiles: Sequence[Tile], band: int, values: np.ndarray) -> ScaleGuess:
    declared = declared_scale(image.bands[band])
    is_linear = _are_fractions(values) or _are_small(values)
    if declared == Scale.DECIBELS and _are_linear_speckle(tiles, band, values):
        declared = Scale.AUTOMATIC  # a conversion has kept the band's old name
    if declared == Scale.DECIBELS or (np.mean(values < 0) > 0.5 and not is_linear):
        return ScaleGuess(Scale.DECIBELS, True)
    if declared and (is_linear or values.min() >= 0):
        return ScaleGuess(declared, True)
    if not is_linear and resembles_decibels(tiles, band, or_smooth=True):
        return ScaleGuess(Scale.DECIBELS, resembles_decibels(tiles, band))
    return ScaleGuess(*detect_linear_scale(tiles, band, whole_numbers=bool((values % 1 == 0).all())))


def _are_fractions(values: np.ndarray) -> bool:
    """Test whether the values are as small as calibrated backscatter. Decibels this low would often be negative."""
    low, middle = np.quantile(values, (0.005, 0.5))
    return bool(low > -0.5 and middle < 2)


def _are_linear_speckle(tiles: Sequence[Tile], band: int, values: np.ndarray) -> bool:
    """Test whether the values are certainly calibrated linear speckle, whatever the metadata say."""
    return values.min() >= 0 and _are_fractions(values) and detect_linear_scale(tiles, band, whole_numbers=False)[1]


def _are_small(values: np.ndarray) -> bool:
    """Test whether the negative values are only the short lower tail that noise subtraction leaves."""
    low, middle, high = np.quantile(values, (0.005, 0.5, 0.995))
    most = _MOST_NOISE_NEGATIVES if _are_fractions(values) else _MOST_SMALL_NEGATIVES
    return bool(0 < np.mean(values < 0) < most and high - middle > 1.7 * (middle - low) and high < 5)


def _check_decibels(image: Image, values: np.ndarray, progress: Progress) -> None:
    if np.mean(np.abs(values) > _MOST_DECIBELS + 1) > 0.3 or values.min() < -3 * _MOST_DECIBELS:
        raise NoisewiseError(
            f"“{image.name}” has values such as {values[np.abs(values).argmax()]:g}, which decibels cannot reach. "
            "If they mark empty pixels, set NODATA. If they are hundredths of a decibel, rescale them; if linear, "
            "set SCALE."
        )
    if np.quantile(values, 0.99) > 120:
        progress.warn(
            "doubtful_decibels",
            f"“{image.name}” was taken as decibels, but has values above 120, which is very high for decibels. "
            "The results may be wrong: check SCALE.",
        )


def _check_decibel_speckle(
    image: Image, tiles: Sequence[Tile], band: int, values: np.ndarray, is_stated: bool, progress: Progress
) -> None:
    """Catch linear values and tenths of a decibel, which lie in the range of decibels but have other statistics."""
    if _are_linear_speckle(tiles, band, values):
        progress.warn(
            "doubtful_decibels",
            f"“{image.name}” was taken as decibels, but its values are small and never negative, as calibrated linear "
            "ones are. The results may be wrong: check SCALE.",
        )
    if (excess := excess_over_speckle(tiles, band)) > _MOST_EXCESS:
        cause = f"its flattest parts vary {excess:.1f} times as much as any speckle can"
    elif np.quantile(values, 0.9) < _LOWEST_WHOLE_DECIBELS and (values % 1 == 0).all():
        cause = f"its level of {np.median(values):g} is far below any radar's noise"
    else:
        return
    if not is_stated:
        raise NoisewiseError(
            f"“{image.name}” is plausible radar in no scale: taken as decibels, {cause}. {_RESCALE} If they are "
            "whole decibels, set SCALE."
        )
    progress.warn(
        "doubtful_decibels",
        f"“{image.name}” was taken as decibels, but {cause}, so the results may be wrong. {_RESCALE}",
    )


def _check_negatives(
    image: Image, tiles: Sequence[Tile], band: int, values: np.ndarray, scale: Scale, progress: Progress
) -> None:
    share, restore = np.mean(values < 0), "noise removal left them, use the image from before that step"
    is_calibrated = _are_fractions(values) and share < _MOST_SMALL_NEGATIVES and not has_negative_skew(tiles, band)
    if not (is_calibrated or _are_small(values)) and (share > _FEW_NEGATIVES or resembles_decibels(tiles, band)):
        remedy = restore if _are_fractions(values) else "they are decibels, set SCALE to decibels"
        raise NoisewiseError(
            f"“{image.name}” has negative values, which {scale.name.lower()} cannot have. If {remedy}; if they mark "
            "empty pixels, set NODATA."
        )
    if share < _MOST_SMALL_NEGATIVES:
        progress.warn(
            "negative_values",
            f"“{image.name}” has a few negative values ({share:.1%}), as noise removal leaves. They count as 0.",
        )
    else:
        progress.warn(
            "many_negative_values",
            f"{share:.0%} of the values of “{image.name}” are negative. They count as 0, so its dark parts come out "
            f"too bright. If {restore}.",
        )
