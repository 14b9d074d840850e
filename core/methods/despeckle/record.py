"""Record a despeckled band's original speckle in its metadata.

Segmentation needs it, because filtering does not make the mean of a whole region any more precise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple

from osgeo import gdal

from ...data.raster.bands import Band
from ...data.raster.image import Image
from ...data.raster.metadata import own_item
from ...shared.speckle.scale import MAX_LOOKS, MIN_LOOKS
from ...shared.speckle.speckle import MAX_CORRELATION, Speckle

_ITEM = "NOISEWISE_SPECKLE"


def record_speckles(dataset: gdal.Dataset, speckles: Sequence[Speckle]) -> None:
    for number, speckle in enumerate(speckles, 1):
        dataset.GetRasterBand(number).SetMetadataItem(_ITEM, " ".join(f"{value:g}" for value in astuple(speckle)))


def original_speckle(image: Image, band: Band, present: Speckle) -> Speckle | None:
    """Return the recorded speckle, or None if it is absent or damaged, or the band is no smoother than that."""
    dataset = image.open_dataset()
    try:
        looks, x, y, falloff = map(float, (own_item(dataset, dataset.GetRasterBand(band.number), _ITEM) or "").split())
    except ValueError:
        return None
    is_sound = MIN_LOOKS <= looks <= MAX_LOOKS and 1 <= falloff <= 2 and all(0 <= c <= MAX_CORRELATION for c in (x, y))
    return Speckle(looks, x, y, falloff) if is_sound and present.looks > 1.2 * looks else None
