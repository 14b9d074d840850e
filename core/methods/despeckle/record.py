"""The speckle that a despeckled band once had. Its means over whole fields are no surer than they were then."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import astuple

from osgeo import gdal

from ...data.raster.bands import Band
from ...data.raster.image import Image
from ...data.raster.own_items import own_item
from ...shared.speckle.scale import MAX_LOOKS, MIN_LOOKS
from ...shared.speckle.speckle import MAX_CORRELATION, Speckle

_ITEM = "NOISEWISE_SPECKLE"


def record_speckles(dataset: gdal.Dataset, speckles: Sequence[Speckle]) -> None:
    for number, speckle in enumerate(speckles, 1):
        dataset.GetRasterBand(number).SetMetadataItem(_ITEM, " ".join(f"{value:g}" for value in astuple(speckle)))


def former_speckle(image: Image, band: Band, present: Speckle) -> Speckle | None:
    """None if there is no record, or if it is damaged or the band is no smoother than it says."""
    dataset = image.open_dataset()
    try:
        looks, x, y, falloff = map(float, (own_item(dataset, dataset.GetRasterBand(band.number), _ITEM) or "").split())
    except ValueError:
        return None
    is_sound = MIN_LOOKS <= looks <= MAX_LOOKS and 1 <= falloff <= 2 and all(0 <= c <= MAX_CORRELATION for c in (x, y))
    return Speckle(looks, x, y, falloff) if is_sound and present.looks > 1.2 * looks else None
