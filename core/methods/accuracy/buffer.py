"""A stratum around mapped change, where most of the missed change lies (Olofsson et al., 2020)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import NoisewiseError
from ...data.geo.window import Window
from ...data.labels.classmap import ClassMap, encode_classes, index_classes
from ...data.labels.legend import MAX_CLASSES, TRANSITION, Legend
from ...data.raster.image import Image, ImageReader
from ...data.tiles.discs import Disc
from ...data.tiles.tile import Tile
from .sample_options import SampleOptions

_MOST_PIXELS = 100
_OF_DETECTED_CHANGE = {"fall", "rise"}


def with_buffer(class_map: ClassMap, legend: Legend, codes: Sequence[int], options: SampleOptions) -> ClassMap:
    """A map of strata: twice each class's position in `codes`, and one more within the buffer."""
    image = class_map.image
    named = [entry.code for entry in legend.classes if TRANSITION in entry.name or entry.name in _OF_DETECTED_CHANGE]
    if not (around := options.buffer_around or named) or not set(around) <= set(legend.codes):
        key = ", ".join(f"{entry.code} {entry.name}" for entry in legend.classes[:20])
        raise NoisewiseError(
            f"BUFFER needs the classes of change in “{image.name}”. List in BUFFER_AROUND some of: {key}."
        )
    disc = Disc.on(image.grid, options.buffer)
    if not 1 <= disc.reach <= _MOST_PIXELS:
        raise NoisewiseError(
            f"BUFFER must reach from 1 to {_MOST_PIXELS} pixels. It is in metres, if the map has a CRS."
        )
    if 2 * len(codes) > MAX_CLASSES:
        raise NoisewiseError(f"With BUFFER, the limit is {MAX_CLASSES // 2} classes. Merge some, or leave it empty.")
    return replace(class_map, image=_Strata(**vars(image), codes=tuple(codes), around=tuple(around), disc=disc))


@dataclass(frozen=True, kw_only=True)
class _Strata(Image):
    codes: tuple[int, ...]
    around: tuple[int, ...]
    disc: Disc

    def open(self) -> _StrataReader:
        return _StrataReader(self)

    def of(self, tile: Tile) -> Tile:
        """The strata of a tile of the map, with `disc.reach` less halo."""
        (found, indices), numbers, marks = (
            index_classes(tile, self.name),
            np.zeros(256, np.uint8),
            np.zeros(256, np.uint8),
        )
        numbers[: len(found)], marks[: len(found)] = 2 * np.searchsorted(self.codes, found), np.isin(found, self.around)
        is_change = encode_classes(indices, marks).view(bool)
        strata = encode_classes(indices, numbers) + (self.disc.dilated(is_change) & ~is_change & tile.valid)
        return replace(tile, values=strata[None]).with_halo(tile.halo - self.disc.reach)


class _StrataReader(ImageReader):
    def __init__(self, image: _Strata) -> None:
        super().__init__(image)
        self._strata = image

    def fetch(self, window: Window, halo: int) -> Callable[[], Tile]:
        finish = super().fetch(window, halo + self._strata.disc.reach)
        return lambda: self._strata.of(finish())
