"""Class maps as files: their codes, and the names and colours that they carry."""

from __future__ import annotations

import json
import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from osgeo import gdal

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ..engine.sampling import sample_tiles
from ..raster.conversion import LEGEND_ITEM
from ..raster.image import Image
from ..raster.metadata import own_item
from ..raster.opening import open_image, without_fill
from ..raster.writer import RasterFormat
from ..tiles.tile import Tile
from .attribute_table import read_attribute_table
from .class_kernels import look_up, mark_present
from .legend import LARGEST_CODE, MAX_CLASSES, REJECTED_COLOUR, REJECTED_NAME, Legend, make_legend
from .provenance import TRAINING_ITEM, TrainingPlaces

# Class indices in a uint8 tile; real classes stay below MAX_CLASSES.
REJECTED_INDEX, NODATA_INDEX = 254, 255


@dataclass(frozen=True)
class ClassCoding:
    """How a class map stores its classes, and its two reserved codes."""

    legend: Legend
    dtype: str
    nodata: int
    rejected: int | None

    @classmethod
    def for_legend(cls, legend: Legend) -> ClassCoding:
        """Choose the smallest type whose two highest values are free for the rejected class and nodata."""
        lowest, highest = min(legend.codes), max(legend.codes)
        dtype = "int32" if lowest < 0 or highest > 65533 else "uint16" if highest > 253 else "uint8"
        return cls(legend, dtype, int(np.iinfo(dtype).max), int(np.iinfo(dtype).max) - 1)

    def raster_format(self, trained_at: TrainingPlaces | None = None) -> RasterFormat:
        annotate = partial(_annotate, self, trained_at)
        return RasterFormat(self.dtype, self.nodata, ("class",), compress=True, annotate=annotate)

    def code_table(self) -> np.ndarray:
        """The code for each of the 256 class indices."""
        table = np.full(256, self.nodata, self.dtype)
        table[: len(self.legend)] = self.legend.codes
        table[REJECTED_INDEX] = self.nodata if self.rejected is None else self.rejected
        return table


@dataclass(frozen=True)
class ClassMap:
    """A raster of classes, ours or anyone's, with whatever names and colours its file gives."""

    image: Image
    names: dict[int, str]
    colours: dict[int, str]
    rejected: int | None = None
    declared: tuple[int, ...] = ()  # our own maps list their classes, also those with no pixel
    trained_at: TrainingPlaces | None = None

    def aligned_to(self, other: Image, progress: Progress) -> ClassMap:
        return replace(self, image=self.image.aligned_to(other, progress))

    def legend(self, found_codes: list[int]) -> Legend:
        codes = {*self.declared, *found_codes} - {self.rejected}
        require_few_classes(len(codes), self.image.name)
        names = {code: self.names.get(code) or str(code) for code in codes if code is not None}
        return make_legend(names, {code: self.colours[code] for code in names if code in self.colours})


def open_class_map(source: Source, progress: Progress, are_labels: bool = False, onto: Image | None = None) -> ClassMap:
    """Open one band of classes. A continuous raster is refused from a sample, without reading it all."""
    image = open_image(replace(source, bands=source.bands[:1] or (1,)), progress, as_stored=True, onto=onto)
    if image.stored_type != np.uint8:
        found = [index_classes(tile, image.name)[0] for tile in sample_tiles(image, 64, 16, progress.part(0, 0))]
        require_few_classes(len(np.unique(np.concatenate(found))), image.name)
    dataset = image.open_dataset()
    band = dataset.GetRasterBand(image.bands[0].number)
    styled = {code: name for code, name, _ in source.classes}
    if ours := _read_legend(image, own_item(dataset, band, LEGEND_ITEM)):
        # A style may be older than the map, so it only names what has no name.
        named = {code: styled.get(code, name) if name == str(code) else name for code, name in ours.names.items()}
        return replace(ours, names=named, trained_at=TrainingPlaces.read(own_item(dataset, band, TRAINING_ITEM)))
    palette = image.bands[0].palette
    colours = {} if palette is None else {code: "#" + bytes(rgba[:3]).hex() for code, rgba in enumerate(palette)}
    names, table_colours = read_attribute_table(band, image.path)
    names |= {code: name for code, name in enumerate(band.GetCategoryNames() or ()) if name} | styled
    colours = table_colours | colours | {code: colour for code, _, colour in source.classes}
    if repeated := [f"“{name}”" for name, count in Counter(names.values()).items() if name and count > 1]:
        progress.warn(
            "repeated_class_name",
            f"Several codes of “{image.name}” are named {', '.join(repeated[:5])}. They count as separate classes; "
            "reclassify the map if they are one.",
        )
    named_codes = [code for code, name in names.items() if name and name != str(code)]
    return ClassMap(without_fill(image, progress, named_codes, are_labels), names, colours)


def index_classes(tile: Tile, name: str) -> tuple[np.ndarray, np.ndarray]:
    """The codes in a class map's tile, ascending, and each pixel's uint8 index in them or `NODATA_INDEX`."""
    stored = tile.values[0]
    if stored.dtype not in (np.uint8, np.uint16):
        return _index_any_type(stored, tile.valid, name)
    present = np.zeros(np.iinfo(stored.dtype).max + 1, bool)
    mark_present(stored.ravel(), tile.valid.ravel(), present)
    codes = np.flatnonzero(present)
    require_few_classes(len(codes) - 1, name)  # one may be the rejected code
    table = np.zeros(len(present), np.uint8)
    table[codes] = np.arange(len(codes))
    indices = np.empty(stored.shape, np.uint8)
    look_up(table, stored.ravel(), indices.ravel())
    if not tile.valid.all():
        indices[~tile.valid] = NODATA_INDEX
    return codes, indices


def encode_classes(indices: np.ndarray, code_table: np.ndarray) -> np.ndarray:
    """`code_table[indices]` for uint8 indices, several times faster."""
    codes = np.empty(indices.shape, code_table.dtype)
    look_up(code_table, np.ascontiguousarray(indices).ravel(), codes.ravel())
    return codes


def require_few_classes(count: int, name: str) -> None:
    if count > MAX_CLASSES:
        raise NoisewiseError(
            f"“{name}” has more than {MAX_CLASSES} different values, the limit for classes. "
            "Choose a class map, not a continuous raster."
        )


def _index_any_type(stored: np.ndarray, valid: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    codes = np.unique(stored[valid])
    if stored.dtype.kind == "c" or (codes != np.round(codes)).any() or (np.abs(codes) > LARGEST_CODE + 1).any():
        raise NoisewiseError(
            f"“{name}” holds values that are not whole numbers below 2³¹, so they cannot be classes. "
            "Choose a class map, not a continuous raster."
        )
    require_few_classes(len(codes) - 1, name)
    return codes.astype(np.int64), np.where(valid, np.searchsorted(codes, stored), NODATA_INDEX).astype(np.uint8)


def _annotate(coding: ClassCoding, trained_at: TrainingPlaces | None, dataset: gdal.Dataset) -> None:
    band = dataset.GetRasterBand(1)
    if trained_at:
        band.SetMetadataItem(TRAINING_ITEM, json.dumps(trained_at.to_json(), separators=(",", ":")))
    entries = [(entry.code, entry.name, entry.colour) for entry in coding.legend.classes]
    stored = {"version": 1, "classes": entries, "rejected": coding.rejected}
    # GDAL unescapes this item as XML once too often in some versions, so it holds no markup characters.
    band.SetMetadataItem(LEGEND_ITEM, re.sub("[<>&]", lambda m: f"\\u{ord(m[0]):04x}", json.dumps(stored)))
    if coding.dtype not in ("uint8", "uint16"):
        return
    names = [""] * (max(coding.legend.codes, default=0) + 1)
    table = gdal.ColorTable()
    if coding.rejected is not None:
        table.SetColorEntry(coding.rejected, (*bytes.fromhex(REJECTED_COLOUR[1:]), 255))
        if coding.dtype == "uint8":
            names += [""] * (coding.rejected + 1 - len(names))
            names[coding.rejected] = REJECTED_NAME
    for code, name, colour in entries:
        table.SetColorEntry(code, (*bytes.fromhex(colour[1:]), 255))
        names[code] = name
    band.SetColorTable(table)
    band.SetCategoryNames(names)


def _read_legend(image: Image, text: str | None) -> ClassMap | None:
    """Read Noisewise's legend. Return None if the file has none or another program has damaged it."""
    try:
        stored = json.loads(text or "")
        names = {int(code): str(name) for code, name, _ in stored["classes"]}
        colours = {int(code): c for code, _, c in stored["classes"] if re.fullmatch("#[0-9a-f]{6}", c)}
        rejected = None if stored["rejected"] is None else int(stored["rejected"])
    except (ValueError, TypeError, KeyError):
        return None
    return ClassMap(image, names, colours, rejected, tuple(names))
