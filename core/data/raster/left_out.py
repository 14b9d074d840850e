"""Reporting how much of an image is left out, and why."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.progress import Progress, Severity
from ..tiles.tile import Layer, Tile
from .exclusion import Mask
from .image import Image
from .inspection import stored_sample

_WORTH_STATING = 0.005
# Polygons of land often cover most of a scene, and the user can see where they lie.
_MOST_FOR_A_MASK, _MOST_FOR_POLYGONS = 0.5, 0.9
_MOST_BANDS, _MOST_LISTED = 8, 6
_MOST_UNMASKED = 0.05  # of the image's data


def report_left_out(image: Image, progress: Progress) -> None:
    """Estimate the shares from a sample. A pixel counts under its first cause: nodata, the mask or the polygons."""
    # Gaps in single bands are reported elsewhere, so a few bands are enough here.
    whole = replace(image.with_bands(image.bands[:: -(-len(image.bands) // _MOST_BANDS)]), as_stored=True)
    stages = [("is nodata", "", 1.0, replace(whole, mask=None, excluded=None))]
    if image.mask:
        remedy = "choose what it leaves out with MASK_VALUES or MASK_BITS"
        stages.append(("lies under MASK", remedy, _MOST_FOR_A_MASK, replace(whole, excluded=None)))
    if image.excluded is not None:
        stages.append(("lies in EXCLUDE", "check those polygons and EXCLUDE_BUFFER", _MOST_FOR_POLYGONS, whole))
    if len(stages) == 1 and not any(_may_lack(image, index) for index in range(len(image.bands))):
        return
    samples = [stored_sample(stage, progress) for *_, stage in stages]
    kept = [1.0, *map(_valid_share, samples)]
    for (cause, remedy, most, _), before, after in zip(stages, kept, kept[1:], strict=False):
        message = f"About {before - after:.0%} of “{image.name}” {cause}, and was left out."
        if before - after > most * before:
            progress.warn(
                "mostly_left_out",
                f"{message} That is most of its data. If you did not mean that, {remedy}.",
                Severity.MINOR,
            )
        elif before - after >= _WORTH_STATING:
            progress.info(message)
    if not image.mask:
        return
    if kept[1] - kept[2] < _WORTH_STATING:
        progress.info(f"MASK leaves out none of “{image.name}”, or next to none.")
    _warn_of_gaps(image, image.mask, samples[0], progress)
    if not (image.mask.values or image.mask.bits):
        _warn_of_several_values(image, image.mask.layer, progress)


def _warn_of_gaps(image: Image, mask: Mask, tiles: list[Tile], progress: Progress) -> None:
    """Warn where the mask has no value. That usually means "clear", but "outside" around an area of interest."""
    if mask.values == (0,):
        known = [tile.valid for tile in stored_sample(image, progress, mask.layer)]
    elif alignment := getattr(mask.layer, "alignment", None):
        known = [alignment.source_pixels(tile.window)[2] for tile in tiles]
    else:
        return
    unknown = sum(int((tile.valid & ~own).sum()) for tile, own in zip(tiles, known, strict=True))
    if (share := unknown / max(sum(int(tile.valid.sum()) for tile in tiles), 1)) > _MOST_UNMASKED:
        progress.warn(
            "mask_incomplete",
            f"MASK has no value for about {share:.0%} of “{image.name}”, and those pixels were kept. If they should "
            "be left out, give a mask that covers the whole image and has no nodata.",
        )


def _may_lack(image: Image, index: int) -> bool:
    band = image.bands[index]
    return bool(
        band.nodata_values() or band.nodata_ranges or band.has_mask or image.alpha_bands or band.dtype.kind in "fc"
    )


def _warn_of_several_values(image: Image, mask: Layer, progress: Progress) -> None:
    """Warn of a mask with several values. Classes and bit flags may mark clear pixels with non-zero values too."""
    values = np.unique(np.concatenate([tile.values[0][tile.valid] for tile in stored_sample(image, progress, mask)]))
    if len(values := values[values != 0]) > 1:
        listed = ", ".join(f"{value:g}" for value in values[:_MOST_LISTED]) + " and more" * (len(values) > _MOST_LISTED)
        progress.warn(
            "mask_has_several_values",
            f"MASK holds the values {listed}, and all of them were left out. If they are classes or bit flags, some "
            "may mark clear ground or water: choose with MASK_VALUES or MASK_BITS.",
        )


def _valid_share(tiles: list[Tile]) -> float:
    return sum(int(tile.valid.sum()) for tile in tiles) / sum(tile.valid.size for tile in tiles)
