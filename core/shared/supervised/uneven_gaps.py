"""A warning for gaps that follow the training classes, which the learners would take for their signature."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...base.progress import Progress, Severity
from ...data.raster.bands import list_bands
from ...data.raster.image import Image
from ...data.tiles.tile import Tile
from .mapping import at_pixels
from .samples import Samples

_PIXELS_FOR_A_CLASS = 100
_UNEVEN = 0.8  # the difference between two classes in the share of their pixels that lack a band
_MANY_BANDS = 0.2  # a few dates among many are outvoted by the rest


@dataclass(frozen=True)
class _Gaps:
    halo = 0
    bytes_per_pixel = 16

    def __call__(self, tile: Tile) -> np.ndarray:
        return np.isnan(tile.values)


def warn_of_uneven_gaps(image: Image, samples: Samples, progress: Progress) -> None:
    if not (image.missing and image.missing.is_met):
        return
    few, unfilled = samples.thinned(_PIXELS_FOR_A_CLASS), replace(image, missing=replace(image.missing, imputer=None))
    gaps = at_pixels(unfilled, _Gaps(), few.positions, progress)
    shares = np.array([gaps[:, few.classes == k].mean(axis=1) for k in range(len(few.legend))])
    lacking = shares - shares.min(axis=0) >= _UNEVEN
    worst = int(lacking.sum(axis=1).argmax())
    if lacking[worst].mean() >= _MANY_BANDS:
        bands = list_bands([band.number for band, lacks in zip(image.bands, lacking[worst], strict=True) if lacks])
        progress.warn(
            "gaps_follow_class",
            f"Nearly all training pixels of “{few.legend.names[worst]}” lack {bands}, which other classes have. The "
            "gap itself may be learned as that class, and cross-validation would not notice. Add areas of it where "
            "those bands are clear, or leave them out with BANDS.",
            Severity.GRAVE,
        )
