"""Estimate an image's clutter from a sample: radar or thermal, the best model, and its spatial correlation."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.engine.sampling import sample_tiles
from ...data.raster.image import Image
from ...data.tiles.tile import Tile
from ...shared.objects.detections import require_variation
from ...shared.speckle.scale import Scale, to_intensity
from ...shared.speckle.scale_choice import declared_scale, resolve_scale
from ...shared.speckle.speckle import estimate_speckle
from .clipping import Clipping, find_clipping
from .clutter import Clutter, StdFloor
from .fitting import RADAR_MODELS, Fit, fit_models
from .options import Model, Split, TargetOptions
from .quicklooks import quicklook_floor, quicklook_step
from .residuals import Residuals, fitting_ring, take_residuals
from .ring import Ring

_SAMPLE_SIDE, _SAMPLE_TILES = 128, 36
# Below the first number of looks, values are too skewed to be Gaussian. Above the last, they are not speckle.
_SKEWED_LOOKS, _SPECKLED_LOOKS, _MOST_LOOKS = 2.5, 30.0, 300.0
_MOST_SPECKLE_CORRELATION = 0.7
_DARK_SHARE = 0.02
_DESPECKLED_LOOKS = 7.0, 3000.0
_LEAST_CORRELATION, _BEYOND_ANY_PRODUCT = 0.4, 0.62


@dataclass(frozen=True)
class ClutterEstimate:
    clutter: Clutter
    scale: Scale | None  # None: the values are used as they are stored
    level: float  # the clutter's mean and standard deviation over the whole image
    deviation: float
    least: float  # a lower bound on the level or standard deviation that a score is divided by
    split: Split
    fits: tuple[Fit, ...]  # the chosen one first; none if the sample does not vary
    seems_despeckled: bool = False
    clipping: Clipping | None = None


@dataclass
class _Candidate:
    """One interpretation of the sample: as radar intensity, or as additive values."""

    tiles: Sequence[Tile]
    ring: Ring
    scale: Scale | None
    models: tuple[Model, ...]
    looks: float
    progress: Progress
    step: float = 0.0  # between the levels of rounded values
    has_offset: bool = False

    @cached_property
    def converted(self) -> Sequence[Tile]:
        if self.scale is None:
            return self.tiles
        return [replace(tile, values=to_intensity(tile.values, tile.valid, self.scale)) for tile in self.tiles]

    @cached_property
    def residuals(self) -> Residuals | None:
        additive = self.has_offset or Model.GAUSSIAN in self.models
        part = self.progress.part(0, 0.6)
        return take_residuals(self.converted, self.ring, additive, part, self.has_offset, self.step)

    @cached_property
    def fits(self) -> list[Fit]:
        if not self.residuals:
            return []
        return fit_models(self.models, self.residuals, self.looks, self.progress.part(0.6, 1), self.has_offset)

    @property
    def is_close(self) -> bool:
        return bool(self.fits) and self.fits[0].is_close

    @property
    def may_have_offset(self) -> bool:
        """Whether Gaussian clutter is skewed, or a radar model is wrong about the darkest pixels."""
        if not self.residuals:
            return False
        fit, values = self.fits[0], self.residuals.values[::3]
        error = 1 / math.sqrt(fit.tail.independent_pixels)
        if fit.clutter.is_gaussian:
            low, middle, high = np.quantile(values, (0.02, 0.5, 0.98))
            return bool(abs(high + low - 2 * middle) > (0.005 + 4 * error) * (high - low))
        darkest = np.quantile(values, [_DARK_SHARE]) * fit.clutter.amplitude_mean**2
        expected = max(1 - fit.clutter.survival(darkest)[0], 1e-9)
        return abs(math.log(expected / _DARK_SHARE)) > 0.35 + 30 * error


def estimate_clutter(image: Image, options: TargetOptions, progress: Progress) -> ClutterEstimate:
    """Choose and fit a clutter model for the first band, from a sample of tiles."""
    ring = fitting_ring(options.windows)
    tiles = sample_tiles(image, _SAMPLE_SIDE, _SAMPLE_TILES, progress.part(0, 0.1), ring.reach)
    require_variation(image, [tile.values[:, tile.valid] for tile in tiles], progress.part(0.1, 0.15))
    step = quicklook_step(image, tiles)
    may_be_clipped = options.model != Model.GAUSSIAN and not options.is_typed and not image.is_complex
    clipping = find_clipping(tiles, options.scale) if may_be_clipped and image.stored_type.itemsize > 1 else None
    if clipping:
        progress.info(
            f"“{image.name}” looks like radar {clipping.scale.name.lower()} with a noise floor subtracted and "
            f"{clipping.share:.0%} of its pixels clipped. An intensity of {clipping.noise:.3g} is added back."
        )
        tiles, step = [replace(tile, values=clipping.restore(tile)[None]) for tile in tiles], 0.0
        models = _radar_models(options)
        chosen = _Candidate(tiles, ring, Scale.INTENSITY, models, options.looks, progress.part(0.15, 1))
    else:
        chosen = _choose_with_offset(image, tiles, ring, step, options, progress.part(0.15, 1))
    residuals = chosen.residuals
    if residuals is None:
        clutter = _unfitted_clutter(image, chosen, progress)
        values = np.concatenate([tile.values[0][tile.valid] for tile in chosen.converted]).astype(float)
        level, deviation = float(np.median(values)), 0.0
        least = 1e-6 * (float(np.abs(values).mean()) or 1.0)
    else:
        clutter, level, deviation = chosen.fits[0].clutter, residuals.mean, residuals.deviation
        least = 0.01 * float(np.median(residuals.stds)) if clutter.is_additive else 1e-9 * level
        _describe(clutter, options, progress)
    if clutter.is_additive:
        as_stored = chosen.scale in (None, Scale.INTENSITY)
        least = max(least, 0.5 * as_stored * max(step, image.bands[0].step))
        if options.spread_floor is not None:
            clutter = replace(clutter, floor=StdFloor(options.spread_floor))
        elif step and as_stored and clutter.is_gaussian:
            clutter = replace(clutter, floor=quicklook_floor(residuals, step, chosen.is_close, progress))
    split = options.split or (residuals.split if residuals else Split.TOP_AND_BOTTOM)
    may_be_radar = bool(chosen.fits) and bool(chosen.scale or options.scale or not step)
    scale = chosen.scale or options.scale
    despeckled = may_be_radar and not clipping and seems_despeckled(image, tiles, scale, chosen.fits[0], progress)
    stored, least = clipping.scale if clipping else chosen.scale, max(least, 1e-30)
    return ClutterEstimate(clutter, stored, level, deviation, least, split, tuple(chosen.fits), despeckled, clipping)


def _choose_with_offset(
    image: Image, tiles: Sequence[Tile], ring: Ring, step: float, options: TargetOptions, progress: Progress
) -> _Candidate:
    """Prefer a radar model plus an unknown constant, if it fits closely and clearly beats the plain models."""
    models, rounding = _radar_models(options), step or image.bands[0].step
    shifted = _Candidate(tiles, ring, None, models, options.looks, progress.part(0.7, 1), rounding, has_offset=True)
    is_allowed = options.model != Model.GAUSSIAN and options.scale in (Scale.AUTOMATIC, Scale.INTENSITY)
    is_allowed = is_allowed and not image.is_complex
    if is_allowed and _is_near_removed_noise(image, tiles):
        progress.info(
            f"“{image.name}” is dark beside the thermal noise that was removed, so its clutter has an offset."
        )
        return shifted
    held = progress.part(0, 0.7).quiet()
    try:
        plain = _choose(image, tiles, ring, step, options, held)
    except NoisewiseError:  # negative values; if skewed upward, they are intensity minus a noise floor
        if not (is_allowed and shifted.is_close and shifted.fits[0].clutter.moments[1] > 0):
            raise
    else:
        is_tried = is_allowed and plain.may_have_offset and shifted.is_close
        is_better = is_tried and shifted.fits[0].cost < plain.fits[0].cost / 2
        # Speckle in decibels is skewed downward, and is better modelled as intensity.
        if not is_better or (plain.scale == Scale.DECIBELS and shifted.fits[0].clutter.moments[1] < 0):
            _repeat(held, progress)
            return plain
    progress.info(f"“{image.name}” holds skewed clutter with an unknown offset, so its values are used as they are.")
    return shifted


def _is_near_removed_noise(image: Image, tiles: Sequence[Tile]) -> bool:
    """Such ground varies by more than its level says, and the noise changes across the swath."""
    band = image.bands[0]
    if not (band.radar.noise and declared_scale(band) == Scale.INTENSITY):
        return False
    values = np.concatenate([tile.values[0][tile.valid] for tile in tiles])
    return bool(values.min() < 0 or np.quantile(values, 0.01) < band.radar.noise)


def _radar_models(options: TargetOptions) -> tuple[Model, ...]:
    return (options.model,) if options.model else RADAR_MODELS


def _repeat(held: Progress, progress: Progress) -> None:
    for note in held.notes:
        progress.info(note)
    progress.repeat_warnings(held)


def _choose(
    image: Image, tiles: Sequence[Tile], ring: Ring, step: float, options: TargetOptions, progress: Progress
) -> _Candidate:
    def radar(scale: Scale) -> _Candidate:
        models = _radar_models(options)
        return _Candidate(tiles, ring, scale, models, options.looks, progress.part(0.1, 0.6))

    is_radar = bool(options.scale or image.is_complex)
    if options.model != Model.GAUSSIAN and (is_radar or options.model or options.looks):
        return radar(resolve_scale(image, tiles, options.scale, progress))
    scale = resolve_scale(image, tiles, options.scale, progress) if is_radar else None
    rounding = (step or image.bands[0].step) * (scale in (None, Scale.INTENSITY))
    additive = _Candidate(tiles, ring, scale, (Model.GAUSSIAN,), 0, progress.part(0.6, 1), rounding)
    if options.model == Model.GAUSSIAN:
        return additive

    held = progress.quiet()
    few = tiles[:: math.ceil(len(tiles) / 12)]
    try:
        scale = resolve_scale(image, few, Scale.AUTOMATIC, held)
    except NoisewiseError:  # negative values that are not decibels
        scale = None
    speckle = estimate_speckle(few, scale) if scale else None
    if scale and speckle and speckle.looks < _MOST_LOOKS and speckle.correlation < _MOST_SPECKLE_CORRELATION:
        speckled = radar(scale)
        if _is_radar(speckled, additive, speckle.looks, step > 0):
            _repeat(held, progress)
            return speckled
    progress.info(
        f"“{image.name}” does not look like radar speckle, so its values are used as they are, with an unknown "
        "offset and gain. If it is radar, set SCALE."
    )
    return additive


def _is_radar(speckled: _Candidate, additive: _Candidate, looks: float, is_quicklook: bool) -> bool:
    """Decide between radar and additive clutter.

    Neither fits land or cloud, so the kind that the values suggest is kept unless the other fits closely.
    """
    if not speckled.fits:
        return False
    if looks < _SKEWED_LOOKS and speckled.scale != Scale.DECIBELS and not is_quicklook:
        return True
    if is_quicklook or looks > _SPECKLED_LOOKS:
        return speckled.is_close and not (additive.fits and additive.fits[0].cost <= speckled.fits[0].cost)
    return not (additive.is_close and additive.fits[0].cost <= speckled.fits[0].cost)


def _unfitted_clutter(image: Image, chosen: _Candidate, progress: Progress) -> Clutter:
    model = chosen.models[0]
    cause = f"The background of “{image.name}” is flat or too small, so no clutter model can be fitted to it."
    if model not in (Model.EXPONENTIAL, Model.GAUSSIAN) and not (model == Model.GAMMA and chosen.looks):
        raise NoisewiseError(f"{cause} Choose exponential or Gaussian CLUTTER, or gamma with LOOKS.")
    is_gamma = chosen.looks and Model.GAMMA in chosen.models
    clutter = Clutter(Model.GAMMA, (chosen.looks,)) if is_gamma else Clutter(model)
    progress.warn(
        "clutter_assumed",
        f"{cause} It is taken as {clutter.title}, so FALSE_ALARM may not hold. Set CLUTTER if you know the model.",
    )
    return clutter


def _describe(clutter: Clutter, options: TargetOptions, progress: Progress) -> None:
    how = "as CLUTTER says" if options.model else "chosen automatically"
    correlation = clutter.correlation
    progress.info(
        f"Clutter model: {clutter.title}, {how}. Neighbouring pixels correlate by {correlation.correlation_x:.2f} "
        f"along rows and {correlation.correlation_y:.2f} along columns."
    )


def seems_despeckled(image: Image, tiles: Sequence[Tile], scale: Scale, fit: Fit, progress: Progress) -> bool:
    """Look for a filter's traces: many looks, correlated neighbours, and a distribution that no model fits."""
    correlation = fit.clutter.correlation.correlation
    is_plain = fit.is_close and not fit.clutter.has_offset
    if correlation < (_BEYOND_ANY_PRODUCT if is_plain else _LEAST_CORRELATION):
        return False
    few = tiles[:: math.ceil(len(tiles) / 6)]
    try:
        speckle = estimate_speckle(few, resolve_scale(image, few, scale, progress.quiet()))
    except NoisewiseError:  # values that no radar scale has
        return False
    return speckle is not None and _DESPECKLED_LOOKS[0] < speckle.looks < _DESPECKLED_LOOKS[1]
