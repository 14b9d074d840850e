"""Class counts and thumbnails of a map, collected while it is written so that nothing is read twice."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...data.engine.sampling import Decimate, Thumbnail
from ...data.geo.window import Window
from ...data.labels.census import Tally
from ...data.labels.class_kernels import count_by_row
from ...data.labels.classmap import NODATA_INDEX, REJECTED_INDEX, ClassCoding
from ...data.raster.image import Image
from ...data.tiles.tile import Tile
from ..confusion.sections import MAP_SIDE
from ..spectral.roles import colour_bands

TileSummary = tuple[np.ndarray, np.ndarray, np.ndarray]  # counts by row, and samples of the image and of the classes


@dataclass(frozen=True)
class TileSummariser:
    """Summarises one tile on a worker. `MapStatistics` adds up the summaries."""

    decimate: Decimate
    shown: list[int]  # indices of the bands in the thumbnail
    counted: np.ndarray  # class indices

    def begin(self, tile: Tile) -> Callable[[np.ndarray], TileSummary]:
        """Sample the image before the classifier can overwrite it, and return a function of the class indices."""
        window = tile.window
        sample = self.decimate.of(tile.core(tile.values), window)[self.shown]
        return lambda indices: (count_by_row(indices, self.counted), sample, self.decimate.of(indices, window).copy())


class MapStatistics:
    def __init__(self, image: Image, coding: ClassCoding, with_areas: bool) -> None:
        shown, self._part = colour_bands(image), image.grid.mapped
        self.grid, self.bands = image.grid.cropped(self._part), [image.bands[index].number for index in shown]
        self.tally = Tally(self.grid if with_areas else None)
        self.rejected, self._codes = coding.rejected, coding.code_table()
        self.image = Thumbnail(self._part, MAP_SIDE, len(shown), np.dtype(np.float32))
        self.classes = Thumbnail(self._part, MAP_SIDE, 1, self._codes.dtype)
        counted = np.array([*range(len(coding.legend)), REJECTED_INDEX], np.uint8)
        self.summariser = TileSummariser(self.image.decimate, shown, counted)

    @property
    def unmapped_share(self) -> float:
        return 1 - sum(self.tally.pixels.values()) / (self._part.height * self._part.width)

    def write(self, window: Window, summary: TileSummary) -> None:
        counts, values, indices = summary
        held = Window(window.row - self._part.row, window.column - self._part.column, *window.shape)
        self.tally.add(held, self._codes[self.summariser.counted], counts)
        self.image.add(window, values, indices != NODATA_INDEX)
        self.classes.add(window, self._codes[indices], indices != NODATA_INDEX)
