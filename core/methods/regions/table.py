"""The regions' attributes."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from ...base.vectors import Batches, VectorTable
from ...data.raster.bands import Band, numbered_fields
from ...data.raster.image import Image
from ...shared.speckle.scale import Scale, from_intensity
from .outlines import Outlines


def region_table(
    image: Image, outlines: Outlines, pixels: np.ndarray, means: np.ndarray, scales: Sequence[Scale]
) -> VectorTable:
    """`pixels` and the mean intensities are by label, not by number."""
    order, known = np.argsort(outlines.numbers), np.ones(len(pixels), bool)
    columns = [from_intensity(mean[order], known, scale) for mean, scale in zip(means.T, scales, strict=True)]
    fields = [("id", int), ("pixels", int), ("area", float), *((name, float) for name in _mean_fields(image.bands))]
    counts, measures = pixels[order], np.column_stack([outlines.areas(), *columns])

    def rows(start: int, end: int) -> list[list[float]]:
        return [[n + 1, int(counts[n]), *measures[n].tolist()] for n in range(start, end)]

    count = len(pixels)
    return VectorTable("Polygon", image.grid.map_crs, fields, Batches(count, outlines.polygons), Batches(count, rows))


def _mean_fields(bands: Sequence[Band]) -> list[str]:
    """By name where that is short enough for a shapefile, such as mean_VV; otherwise by number."""
    names = [band.own_name for band in bands]
    if all(re.fullmatch(r"\w{1,5}", name, re.ASCII) for name in names) and len(set(map(str.lower, names))) == len(
        names
    ):
        return [f"mean_{name}" for name in names]
    return numbered_fields("mean", bands)
