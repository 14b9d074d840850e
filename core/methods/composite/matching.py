"""Checking that scenes belong together: the same product level, bands and units, and neighbouring ground."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.geo import crs
from ...data.raster.image import Image
from ...data.raster.inspection import stored_sample
from ...shared.speckle.scale import Scale, to_intensity
from ...shared.speckle.scale_choice import scale_in
from .scenes import Scene

_MOST_RATIO = 100  # between two scenes' bright values; cloud over water gives about 20
_MOST_WINDOWS = 20
_NEAR = 1.5  # times the sum of two scenes' radii


def match_bands(scenes: Sequence[Scene], progress: Progress) -> list[Scene]:
    """The scenes with their bands in one order. Refuses those that do not measure the same things."""
    model = next((scene for scene in scenes if _is_named(scene)), scenes[0])
    matched = [_in_order_of(model, scene) for scene in scenes]
    for scene in matched:
        _require_same_units(model, scene)
    _require_same_range(matched, progress)
    # The first scene gives the composite its band names.
    bands = tuple(
        replace(own, name=its.name, role=its.role)
        for own, its in zip(matched[0].stack.bands, model.stack.bands, strict=True)
    )
    if not _is_named(model):
        bands = tuple(replace(band, name=f"band {number}") for number, band in enumerate(bands, 1))
    return [replace(matched[0], stack=replace(matched[0].stack, bands=bands)), *matched[1:]]


def radar_scales(scene: Scene) -> tuple[Scale, ...]:
    """Of each band, as its unit or name says. It is `AUTOMATIC` for a band that is not known to be radar."""
    return tuple(scale_in(band.unit, band.name) for band in scene.stack.bands)


def require_same_ground(scenes: Sequence[Scene], may_be_apart: bool) -> None:
    first, grids = scenes[0], [scene.grids[0] for scene in scenes]
    for scene, grid in zip(scenes, grids, strict=True):
        if bool(grid.map_crs) != bool(grids[0].map_crs) or grid.is_georeferenced != grids[0].is_georeferenced:
            raise _refusal(first, scene, "only one of them has a CRS and a position", "Georeference the other")
        if not grid.is_georeferenced and grid.window != grids[0].window:
            raise _refusal(first, scene, "they differ in size and have no georeferencing", "Georeference them")
    if may_be_apart or len(set(grids)) == 1:
        return
    corners = np.array([grid.to_map(grid.corners) for grid in grids])
    if all(crs.geographic_of(grid.map_crs) for grid in grids):
        angles = [crs.converter(grid.map_crs, crs.wgs84())(own) for grid, own in zip(grids, corners, strict=True)]
        corners = crs.unit_vectors(np.array(angles), 360)
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=2).max(axis=1)
    is_far = np.linalg.norm(centres - centres[:, None], axis=2) > _NEAR * (radii + radii[:, None])
    count, groups = connected_components(~is_far, directed=False)
    if count > 1:
        sizes = np.bincount(groups)[groups]
        outlier = scenes[len(scenes) - 1 - int(sizes[::-1].argmin())]
        remedy = "Combine each place on its own, or choose one with AREA"
        raise _refusal(scenes[int(sizes.argmax())], outlier, "they show places that are far apart", remedy)


def _is_named(scene: Scene) -> bool:
    return scene.image is None or all(band.name for band in scene.image.bands)


def _in_order_of(model: Scene, scene: Scene) -> Scene:
    wanted, own = model.stack.names, scene.stack.names
    if model.stack.level != scene.stack.level:
        cause = f"one is {model.stack.level or 'a layer'} and the other is {scene.stack.level or 'a layer'}"
        raise _refusal(model, scene, cause, "Combine each kind on its own, and stack the results")
    if len(wanted) != len(own) or (_is_named(scene) and sorted(map(str.lower, wanted)) != sorted(map(str.lower, own))):
        listed = (
            ", ".join(each.stack.names[:12]) if _is_named(each) else len(each.stack.bands) for each in (model, scene)
        )
        cause = "their bands differ: {} against {}".format(*listed)
        raise _refusal(model, scene, cause, "Choose common ones in BAND_NAMES")
    if not _is_named(scene):
        return scene
    return scene.with_bands([[name.lower() for name in own].index(name.lower()) for name in wanted])


def _require_same_units(model: Scene, scene: Scene) -> None:
    pairs = zip(model.stack.bands, scene.stack.bands, radar_scales(model), radar_scales(scene), strict=True)
    for wanted, own, first, second in pairs:
        if wanted.role and own.role and wanted.role != own.role:
            cause = f"{own.name} is {wanted.role} in one and {own.role} in the other"
            raise _refusal(model, scene, cause, "Combine each sensor on its own")
        if len({wanted.radar.backscatter, own.radar.backscatter} - {""}) > 1:
            raise _refusal(model, scene, "one is σ⁰ and the other is γ⁰", "Open both with the same BACKSCATTER")
        differs = wanted.unit and own.unit and wanted.unit.lower() != own.unit.lower()
        if not (first and second) and (differs or Scale.DECIBELS in (first, second)):
            units = (band.unit or "not given" for band in (wanted, own))
            cause = "the unit of {} is {} in one and {} in the other".format(own.name, *units)
            raise _refusal(model, scene, cause, "Convert them to one unit")


def _require_same_range(scenes: Sequence[Scene], progress: Progress) -> None:
    """Reflectance from 0 to 1 and from 0 to 10,000 have no unit that tells them apart."""
    levels = []
    for scene in scenes:
        if scene.image and len(sample := _first_band(scene.image, progress)):
            scale = radar_scales(scene)[0]
            values = to_intensity(sample, np.ones(len(sample), bool), scale) if scale else np.abs(sample)
            levels += [(level, scene)] if (level := float(np.quantile(values, 0.9))) > 0 else []
    levels.sort(key=lambda pair: pair[0])
    if levels and levels[-1][0] > _MOST_RATIO * levels[0][0]:
        cause = f"their values reach about {levels[0][0]:.3g} in one and {levels[-1][0]:.3g} in the other"
        raise _refusal(levels[0][1], levels[-1][1], cause, "Rescale them to one unit")


def _first_band(image: Image, progress: Progress) -> np.ndarray:
    """A sample of its physical values."""
    band, tiles = image.bands[0], stored_sample(image.with_bands(image.bands[:1]), progress, most=_MOST_WINDOWS)
    return np.concatenate([tile.values[0][tile.valid][::7] for tile in tiles]) * band.scale + band.offset


def _refusal(first: Scene, second: Scene, cause: str, remedy: str) -> NoisewiseError:
    return NoisewiseError(f"“{first.name}” and “{second.name}” do not belong together: {cause}. {remedy}.")
