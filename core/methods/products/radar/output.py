"""What a radar output holds and records: its unit, its looks and its subtracted noise, and the viewing geometry."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from osgeo import gdal

from ....base.progress import Progress
from ....data.engine.sampling import spaced_windows
from ....data.geo.grid import Grid
from ....data.geo.window import Window
from ....data.raster.writer import float_format
from ....data.tiles.tile import Tile
from ....shared.speckle.scale import Scale
from ....shared.speckle.speckle import estimate_speckle
from ..stack import StackBand

GEOMETRY = float_format("local incidence angle", "0 seen, 1 layover, 2 shadow")
LEAST_POWER = np.float32(1e-5)  # −50 dB, far below the sensor's noise
_SIDE, _MOST_WINDOWS, _MOST_VALUES = 64, 100, 8_000_000


def in_unit(bands: Sequence[StackBand], decibels: bool) -> list[StackBand]:
    return [replace(band, unit="dB") if decibels else band for band in bands]


def geometry_bands(planes: np.ndarray) -> np.ndarray:
    """From the angle and the shares that are seen and in layover. A pixel is seen if any part of it is."""
    angles, seen, layover = planes
    return np.array([angles, np.select([seen > 0, layover > 0, seen == 0], np.float32([0, 1, 2]), np.float32(np.nan))])


def warn_of_voids(name: str, share: float, progress: Progress) -> None:
    if share:
        progress.warn(
            "dem_voids",
            f"The DEM “{name}” has no heights for {max(100 * share, 0.01):.2g}% of the area, so that is nodata. "
            "Unless that is only its margin, fill the voids with “Fill nodata”, or with 0 at sea, or take the "
            "Copernicus DEM, which has none.",
        )


class RadarOutput:
    """Sees an output's linear backscatter go by. It keeps a sample, on which it measures the speckle at the end."""

    def __init__(self, grid: Grid, bands: Sequence[StackBand], decibels: bool) -> None:
        self._bands, self._decibels = bands, decibels
        self._windows = spaced_windows(
            grid.window, _SIDE, min(_MOST_WINDOWS, max(_MOST_VALUES // len(bands) // _SIDE**2, 1))
        )
        self._samples = [np.full((len(bands), *window.shape), np.nan, np.float32) for window in self._windows]
        self.has_data = np.zeros(len(bands), bool)

    def stored(self, window: Window, planes: np.ndarray) -> np.ndarray:
        """The values to write."""
        for own, sample in zip(self._windows, self._samples, strict=True):
            if all((part := own.clipped(window)).shape):
                sample[(..., *part.within(own))] = planes[(..., *part.within(window))]
        if not self.has_data.all():
            self.has_data |= ~np.isnan(planes).all(axis=(1, 2))
        return 10 * np.log10(np.maximum(planes, LEAST_POWER)) if self._decibels else planes

    def records(
        self, noises_at: Callable[[np.ndarray], np.ndarray], progress: Progress
    ) -> Callable[[gdal.Dataset], None]:
        """`noises_at` gives the noise that was subtracted from each polarisation at (2, n) rows and columns."""
        centres = np.array([(own.row + own.height / 2, own.column + own.width / 2) for own in self._windows]).T
        records, polarisations = [], noises_at(centres)
        for index, (band, _) in enumerate(progress.each(self._bands)):
            noises = polarisations[index % len(polarisations)]
            tiles = [
                Tile(own, 0, np.nan_to_num(values := sample[[index]] + np.float32(noise)), ~np.isnan(values[0]))
                for own, sample, noise in zip(self._windows, self._samples, noises, strict=True)
            ]
            record = replace(band.radar, noise=float(f"{np.nanmax(noises, initial=0):.3g}"))
            if speckle := estimate_speckle(tiles, Scale.INTENSITY):
                record = replace(record, looks=speckle.looks, correlation=round(speckle.correlation, 3))
            records.append(record)
        if len(records) <= 4:
            for band, record in zip(self._bands, records, strict=True):
                looks = [f"{record.looks:.3g} looks"] * bool(record.looks)
                noise = (
                    [f"thermal noise of up to {10 * math.log10(record.noise):.1f} dB removed"] if record.noise else []
                )
                if looks or noise:
                    progress.info(f"{band.name}: {'; '.join(looks + noise)}.")

        def annotate(dataset: gdal.Dataset) -> None:
            for number, record in enumerate(records, 1):
                record.write(dataset.GetRasterBand(number))

        return annotate
