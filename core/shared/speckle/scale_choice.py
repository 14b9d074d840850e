"""Telling whether a radar image holds amplitude, intensity or decibels, and checking what the user said."""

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
from .shape import excess_over_speckle, judge_linear_scale, leans_downward, resembles_decibels

_STRAY_NEGATIVES, _MOST_SMALL_NEGATIVES = 0.01, 0.3
_MOST_NOISE_NEGATIVES = 0.7  # 63% of single-look noise lies below its mean
_MOST_DECIBELS = 300  # in size; it is what `from_intensity` gives an intensity of 0
_MOST_EXCESS, _LOWEST_WHOLE_DECIBELS = 1.5, -70
_LIKE_LEVELS = 30  # the ratio within which two bands may be dates or polarisations in one scale
_RESCALE = "If they are tenths of a decibel, divide them by 10 in the Raster Calculator."
_DECIBEL_WORDS, _LINEAR_WORDS = {"db", "decibel", "decibels"}, {"amplitude", "intensity"}


class Verdict(NamedTuple):
    scale: Scale  # the likeliest
    is_certain: bool


def declared_scale(band: Band) -> Scale:
    """What its unit or its name says, as SNAP's Amplitude_VV and intensity_db do; otherwise automatic."""
    for text in (band.unit, band.name):
        words = re.findall("[a-z]+", text.lower())
        if _DECIBEL_WORDS.intersection(words[-1:]):
            return Scale.DECIBELS
        # A name such as db_to_intensity says nothing for sure.
        if len(known := (_DECIBEL_WORDS | _LINEAR_WORDS).intersection(words)) == 1 and known <= _LINEAR_WORDS:
            return Scale[known.pop().upper()]
    return Scale.AUTOMATIC


def judge_together(image: Image, tiles: Sequence[Tile], progress: Progress) -> list[Verdict]:
    """A verdict for each band. Bands of like level are dates or polarisations, and take the scale that most show."""
    own, levels = [], []
    for band in range(len(image.bands)):
        progress.check()
        values = _valid_values(tiles, band)
        own.append(_judge(image, tiles, band, values))
        levels.append(float(np.median(values)))
    verdicts = []
    for band, verdict in enumerate(own):
        peers = [other for other, level in enumerate(levels) if other == band or _are_alike(level, levels[band])]
        # Decibels differ too much from linear values to be outvoted, or to outvote a band that is sure.
        is_decibels = verdict.scale == Scale.DECIBELS
        voters = [n for n in peers if not verdict.is_certain or (own[n].scale == Scale.DECIBELS) == is_decibels]
        sure = [n for n in voters if own[n].is_certain]
        stated = [n for n in sure if declared_scale(image.bands[n]) == own[n].scale]
        votes = [own[n].scale for n in stated or sure or voters]
        winner = max(votes, key=votes.count)
        is_apart = band in stated or (
            verdict.scale != winner
            and any(
                _is_same_picture(tiles, band, verdict.scale, n, winner)
                for n in voters
                if own[n].scale == winner and verdict.is_certain
            )
        )
        verdicts.append(verdict if is_apart else Verdict(winner, bool(sure)))
    return verdicts


def _are_alike(first: float, second: float) -> bool:
    return first * second > 0 and 1 / _LIKE_LEVELS < first / second < _LIKE_LEVELS


def resolve_scale(
    image: Image,
    tiles: Sequence[Tile],
    requested: Scale,
    progress: Progress,
    band: int = 0,
    when_unsure: Scale = Scale.AUTOMATIC,
    verdict: Verdict | None = None,
) -> Scale:
    """The scale of one band: `requested`, or else the `verdict` of `judge_together`, or else judged from `tiles`.

    `when_unsure` is for an image that need have no speckle.
    """
    if image.is_complex:
        progress.info(f"“{image.name}” is complex: its modulus is taken as amplitude.")
        return Scale.AMPLITUDE
    values = _valid_values(tiles, band)
    scale, certain = (requested, True) if requested else verdict or _judge(image, tiles, band, values)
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
    elif not (is_stated or when_unsure or scale == Scale.DECIBELS) and leans_downward(tiles, band):
        progress.warn(
            "implausible_speckle",
            f"“{image.name}” has plausible speckle in no scale. Its values were taken as {name}, so contrasts and "
            f"false-alarm rates may be wrong. They may be decibels that were multiplied or stretched. {_RESCALE} "
            "Otherwise use the original data, or set SCALE.",
        )
    elif certain:
        progress.info(f"The values of “{image.name}” were judged to be {name}. SCALE sets another.")
    else:
        progress.warn(
            "uncertain_scale",
            f"“{image.name}” shows too little pure speckle to tell its scale. Its values were taken as {name}; "
            "set SCALE if that is wrong.",
        )
    return scale


def resolve_scales(
    image: Image, tiles: Sequence[Tile], requested: Scale, progress: Progress, when_unsure: Scale = Scale.AUTOMATIC
) -> tuple[Scale, ...]:
    """The first band's scale for each band that is not plainly in another, as in a file of amplitude and intensity."""
    verdicts = [] if requested or image.is_complex else judge_together(image, tiles, progress)
    first = resolve_scale(image, tiles, requested, progress, 0, when_unsure, verdicts[0] if verdicts else None)
    scales = [first] * len(image.bands)
    for band in range(1, len(scales)):
        progress.check()
        values, title = _valid_values(tiles, band), image.bands[band].title
        scale, certain = verdicts[band] if verdicts else (scales[0], False)
        if certain and scale != scales[0] and _is_confirmed(image, tiles, band, values, scale, scales):
            scales[band] = scale
            progress.info(f"The values of {title} were judged to be {scale.name.lower()}.")
        if scales[band] != Scale.DECIBELS and (share := np.mean(values < 0)) > _STRAY_NEGATIVES:
            progress.warn(
                "negative_values",
                f"In “{image.name}”, {title} was taken as {scales[band].name.lower()}, so its negative values "
                f"({share:.0%}) count as 0. If they are decibels, run that band apart and set SCALE.",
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
    return any(_is_same_picture(tiles, band, scale, earlier, scales[earlier]) for earlier in range(band))


def _is_same_picture(tiles: Sequence[Tile], band: int, scale: Scale, other: int, other_scale: Scale) -> bool:
    own = _as_decibels(_valid_values(tiles, band), scale)
    low, high = np.quantile(own - _as_decibels(_valid_values(tiles, other), other_scale), (0.1, 0.9))
    return bool(high - low < 0.2 * np.ptp(np.quantile(own, (0.1, 0.9))))


def _as_decibels(values: np.ndarray, scale: Scale) -> np.ndarray:
    valid = np.ones(len(values), bool)
    return from_intensity(to_intensity(values, valid, scale), valid, Scale.DECIBELS)


def _valid_values(tiles: Sequence[Tile], band: int) -> np.ndarray:
    return np.concatenate([tile.values[band][tile.valid] for tile in tiles])


def _judge(image: Image, tiles: Sequence[Tile], band: int, values: np.ndarray) -> Verdict:
    declared = declared_scale(image.bands[band])
    is_linear = _are_fractions(values) or _are_small(values)
    if declared == Scale.DECIBELS and _are_linear_speckle(tiles, band, values):
        declared = Scale.AUTOMATIC  # a conversion has kept the band's old name
    if declared == Scale.DECIBELS or (np.mean(values < 0) > 0.5 and not is_linear):
        return Verdict(Scale.DECIBELS, True)
    if declared and (is_linear or values.min() >= 0):
        return Verdict(declared, True)
    if not is_linear and resembles_decibels(tiles, band, or_smooth=True):
        return Verdict(Scale.DECIBELS, resembles_decibels(tiles, band))
    return Verdict(*judge_linear_scale(tiles, band, whole_numbers=bool((values % 1 == 0).all())))


def _are_fractions(values: np.ndarray) -> bool:
    """Whether they lie as calibrated linear values do. Speckled decibels at this level would reach well below 0."""
    low, middle = np.quantile(values, (0.005, 0.5))
    return bool(low > -0.5 and middle < 2)


def _are_linear_speckle(tiles: Sequence[Tile], band: int, values: np.ndarray) -> bool:
    """Whether they are calibrated speckle beyond doubt, whatever is said of them."""
    return values.min() >= 0 and _are_fractions(values) and judge_linear_scale(tiles, band, whole_numbers=False)[1]


def _are_small(values: np.ndarray) -> bool:
    """Whether there are negatives, and they are the short lower tail that subtracting a noise floor leaves."""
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
            "doubtful_decibels", f"“{image.name}” has values above 120, which is very high for decibels. Check SCALE."
        )


def _check_decibel_speckle(
    image: Image, tiles: Sequence[Tile], band: int, values: np.ndarray, is_stated: bool, progress: Progress
) -> None:
    """Linear values and tenths of a decibel stay within the range of decibels, but vary otherwise or lie too low."""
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
    is_calibrated = _are_fractions(values) and share < _MOST_SMALL_NEGATIVES and not leans_downward(tiles, band)
    if not (is_calibrated or _are_small(values)) and (share > _STRAY_NEGATIVES or resembles_decibels(tiles, band)):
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
