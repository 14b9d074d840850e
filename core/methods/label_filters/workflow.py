"""Filtering a class map, file to file."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...base.summary import summary
from ...data.engine.engine import write_tiles
from ...data.engine.sampling import no_valid_pixels
from ...data.files.staging import Staging
from ...data.labels.census import Census, take_census
from ...data.labels.classmap import REJECTED_INDEX, ClassCoding, ClassMap, encode_classes, index_classes, open_class_map
from ...data.labels.legend import Legend, label_key
from ...data.raster.writer import RasterWriter
from ...data.tiles.tile import Tile
from .filters import filter_labels, filter_reach
from .options import FilterOptions, LabelFilter


@dataclass(frozen=True)
class FilterResult:
    coding: ClassCoding
    has_rejected: bool

    __repr__ = summary("has_rejected", classes=lambda self: self.coding.legend.names)


def filter_classes(source: Source, output: str, options: FilterOptions, progress: Progress) -> FilterResult:
    """Apply `filter_labels` to a class map, keeping its codes, names and colours. Rejected pixels stay rejected."""
    class_map = open_class_map(source, progress)
    with Staging([output], class_map.image.files) as staging:
        census = take_census(class_map, progress.part(0, 0.2))
        coding = _coding(class_map, census)
        order = coding.legend.codes
        if options.method == LabelFilter.EXTENDED_MEDIAN:
            order = _ordered_codes(options.class_order, coding.legend, source.title)
            names = dict(zip(coding.legend.codes, coding.legend.names, strict=True))
            progress.info(
                "The median depends on the order of the classes, which is: "
                f"{', '.join(names[code] for code in order)}. CLASS_ORDER sets another."
            )
        operation = _FilterTile(options, coding, tuple(order), class_map.rejected, source.title)
        trained = class_map.trained_at
        content = coding.raster_format(trained and replace(trained, reach=trained.reach + operation.halo))
        writer = RasterWriter(staging.path(output), class_map.image.grid, content, progress)
        write_tiles(operation, [class_map.image], [writer], progress.part(0.2, 1))
    return FilterResult(coding, class_map.rejected in census.pixels)


def _coding(class_map: ClassMap, census: Census) -> ClassCoding:
    legend = class_map.legend(list(census.pixels))
    if not census.pixels or not legend.classes:
        raise no_valid_pixels(class_map.image)
    return ClassCoding.for_legend(legend)


def _ordered_codes(class_order: tuple[str, ...], legend: Legend, map_name: str) -> list[int]:
    known: dict[int | str | None, int] = {label_key(entry.name): entry.code for entry in legend.classes}
    known.update({code: code for code in legend.codes})
    for item in class_order:
        if label_key(item) not in known:
            raise NoisewiseError(
                f"CLASS_ORDER names “{item}”, which is not a class of “{map_name}”. Its classes are: "
                f"{', '.join(legend.names)}."
            )
    order = [known[label_key(item)] for item in class_order] or legend.codes
    if sorted(order) != legend.codes:
        raise NoisewiseError(f"CLASS_ORDER must name each class of “{map_name}” once: {', '.join(legend.names)}.")
    return order


@dataclass(frozen=True)
class _FilterTile:
    options: FilterOptions
    coding: ClassCoding
    order: tuple[int, ...]
    rejected: int | None
    name: str
    bytes_per_pixel = 16

    @property
    def halo(self) -> int:
        return filter_reach(self.options.windows)

    def __call__(self, tile: Tile) -> tuple[np.ndarray]:
        codes, indices = index_classes(tile, self.name)
        found = codes.tolist()
        ranked = [code for code in self.order if code in found]
        if ranked != found:
            ranks = np.arange(256, dtype=np.uint8)
            ranks[: len(found)] = [REJECTED_INDEX if code == self.rejected else ranked.index(code) for code in found]
            indices = encode_classes(indices, ranks)
        filtered = filter_labels(indices, len(ranked), self.options.method, self.options.windows)
        table = self.coding.code_table()
        table[: len(ranked)] = ranked
        return (encode_classes(filtered, table),)
