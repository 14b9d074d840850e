"""Learning from a sample what an image's clutter is: radar or thermal, which model, and how correlated."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import NoisewiseError
from ..noise.scale import Scale, resolve_scale, to_intensity
from ..noise.speckle import estimate_speckle
from ..objects.detections import require_variation
from ..progress import Progress
from ..raster.image import Image
from ..raster.sampling import sample_tiles
from ..raster.tiles import Tile
from .clutter import Clutter, SpreadFloor
from .fitting import RADAR_MODELS, Fit, fit_models
from .options import Model, Split, TargetOptions
from .pictures import picture_floor, picture_step
from .residuals import Residuals, fitting_ring, take_residuals
from .ring import Ring

_SAMPLE_SIDE, _SAMPLE_TILES = 128, 36
# Fewer looks are too skewed to be Gaussian; up to the next they are plainly speckle; past the last, not speckle.
_SKEWED_LOOKS, _SPECKLED_LOOKS, _MOST_LOOKS = 2.5, 30.0, 300.0
_MOST_SPECKLE_CORRELATION = 0.7


@dataclass(frozen=True)
class Survey:
    clutter: Clutter
    scale: Scale | None  # None: the values are used as they are stored
    level: float  # the clutter's mean and standard deviation over the whole image
    deviation: float
    least: float  # the lowest level or spread that is divided by
    split: Split
    fits: tuple[Fit, ...]  # the chosen one first; none if the sample does not vary


@dataclass
class _Candidate:
    """The sample read in one way: as radar intensity or as additive values."""

    tiles: Sequence[Tile]
    ring: Ring
    scale: Scale | None
    models: tuple[Model, ...]
    looks: float
    progress: Progress

    @cached_property
    def converted(self) -> Sequence[Tile]:
        if self.scale is None:
            return self.tiles
        return [replace(tile, values=to_intensity(tile.values, tile.valid, self.scale)) for tile in self.tiles]

    @cached_property
    def residuals(self) -> Residuals | None:
        return take_residuals(self.converted, self.ring, Model.GAUSSIAN in self.models, self.progress.part(0, 0.6))

    @cached_property
    def fits(self) -> list[Fit]:
        return fit_models(self.models, self.residuals, self.looks, self.progress.part(0.6, 1)) if self.residuals else []

    @property
    def is_close(self) -> bool:
        """Whether the best model describes the sample, rather than merely being the best."""
        return bool(self.fits) and self.fits[0].distance < 2e-4 + 30 * self.fits[0].chance_distance


def survey_clutter(image: Image, options: TargetOptions, progress: Progress) -> Survey:
    ring = fitting_ring(options.windows)
    tiles = sample_tiles(image, _SAMPLE_SIDE, _SAMPLE_TILES, progress.part(0, 0.1), ring.reach)
    require_variation(image, [tile.values[:, tile.valid] for tile in tiles], progress.part(0.1, 0.15))
    step = picture_step(tiles)
    chosen = _choose(image, tiles, ring, step > 0, options, progress.part(0.15, 1))
    residuals = chosen.residuals
    if residuals is None:
        clutter = _unfitted_clutter(image, chosen, progress)
        values = np.concatenate([tile.values[0][tile.valid] for tile in chosen.converted]).astype(float)
        level, deviation = float(np.median(values)), 0.0
        least = 1e-6 * (float(np.abs(values).mean()) or 1.0)
    else:
        clutter, level, deviation = chosen.fits[0].clutter, residuals.mean, residuals.deviation
        least = 0.01 * float(np.median(residuals.spreads)) if clutter.is_gaussian else 1e-9 * level
        _describe(clutter, options, progress)
    if clutter.is_gaussian:
        stored = chosen.scale in (None, Scale.INTENSITY)
        least = max(least, 0.5 * stored * max(step, image.bands[0].step))
        if options.spread_floor is not None:
            clutter = replace(clutter, floor=SpreadFloor(options.spread_floor))
        elif step and stored:
            clutter = replace(clutter, floor=picture_floor(residuals, step, progress))
    split = options.split or (residuals.split if residuals else Split.TOP_AND_BOTTOM)
    return Survey(clutter, chosen.scale, level, deviation, max(least, 1e-30), split, tuple(chosen.fits))


def _choose(
    image: Image, tiles: Sequence[Tile], ring: Ring, is_picture: bool, options: TargetOptions, progress: Progress
) -> _Candidate:
    def radar(scale: Scale) -> _Candidate:
        models = (options.model,) if options.model else RADAR_MODELS
        return _Candidate(tiles, ring, scale, models, options.looks, progress.part(0.1, 0.6))

    is_radar = bool(options.scale or image.is_complex)
    if options.model != Model.GAUSSIAN and (is_radar or options.model or options.looks):
        return radar(resolve_scale(image, tiles, options.scale, progress))
    scale = resolve_scale(image, tiles, options.scale, progress) if is_radar else None
    additive = _Candidate(tiles, ring, scale, (Model.GAUSSIAN,), 0, progress.part(0.6, 1))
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
        if _is_radar(speckled, additive, speckle.looks, is_picture):
            for note in held.notes:
                progress.info(note)
            for warning in held.warnings:
                progress.warn(warning)
            return speckled
    progress.info(
        f"“{image.name}” does not look like radar speckle, so its values are used as they are, with an unknown "
        "offset and gain. If it is radar, set SCALE."
    )
    return additive


def _is_radar(speckled: _Candidate, additive: _Candidate, looks: float, is_picture: bool) -> bool:
    """Neither kind of model fits land or cloud. The kind that the values suggest holds unless the other is close."""
    if not speckled.fits:
        return False
    if looks < _SKEWED_LOOKS and speckled.scale != Scale.DECIBELS and not is_picture:
        return True
    if is_picture or looks > _SPECKLED_LOOKS:
        return speckled.is_close and not (additive.fits and additive.fits[0].cost <= speckled.fits[0].cost)
    return not (additive.is_close and additive.fits[0].cost <= speckled.fits[0].cost)


def _unfitted_clutter(image: Image, chosen: _Candidate, progress: Progress) -> Clutter:
    model = chosen.models[0]
    cause = f"The background of “{image.name}” is flat or too small, so no clutter model can be fitted to it."
    if model not in (Model.EXPONENTIAL, Model.GAUSSIAN) and not (model == Model.GAMMA and chosen.looks):
        raise NoisewiseError(f"{cause} Choose exponential or Gaussian CLUTTER, or gamma with LOOKS.")
    is_gamma = chosen.looks and Model.GAMMA in chosen.models
    clutter = Clutter(Model.GAMMA, (chosen.looks,)) if is_gamma else Clutter(model)
    progress.warn(f"{cause} It is taken as {clutter.title}.")
    return clutter


def _describe(clutter: Clutter, options: TargetOptions, progress: Progress) -> None:
    how = "as CLUTTER says" if options.model else "chosen automatically"
    correlation = clutter.correlation
    progress.info(
        f"Clutter model: {clutter.title}, {how}. Neighbouring pixels correlate by {correlation.correlation_x:.2f} "
        f"along rows and {correlation.correlation_y:.2f} along columns."
    )
