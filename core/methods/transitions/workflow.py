"""Comparing two class maps, from their files to a map of transitions and its report."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...base.summary import summary
from ...data.engine.engine import map_part, write_tiles
from ...data.files.staging import Staging
from ...data.geo.pixel_size import pixel_size
from ...data.labels.census import take_census
from ...data.labels.classmap import NODATA_INDEX, ClassCoding, ClassMap, encode_classes, index_classes, open_class_map
from ...data.labels.legend import MAX_CLASSES, TRANSITION, Legend, MapClass, make_legend
from ...data.raster.writer import RasterWriter
from ...data.tiles.tile import Tile
from ...shared.confusion.sections import MappedAreas
from ...shared.patches.writing import write_sieved
from .compatibility import warn_of_legends, warn_of_scales
from .options import ComparisonOptions, ComparisonPaths
from .report import TransitionReport

_PALENESS = 0.65  # of a stable class's colour, so that the transitions stand out


@dataclass(frozen=True)
class Comparison:
    coding: ClassCoding
    classes: Legend  # of the two maps together
    matrix: np.ndarray  # (before, after) in hectares, or in pixels with no CRS
    changed_area: float

    __repr__ = summary("changed_area", "matrix", classes=lambda self: self.classes.names)


def compare_maps(
    before: Source, after: Source, paths: ComparisonPaths, options: ComparisonOptions, progress: Progress
) -> Comparison:
    """Map the named transitions between two class maps, on the first one's grid, and add up their areas.

    Classes are matched by name, or else by code, and numbered from 1. The transition from class 2 to class 3 has the
    code 203, and class 2 where it is stable has 202. See help/change.md.
    """
    first = open_class_map(before, progress)
    second = open_class_map(replace(after, extent=None), progress, onto=first.image)
    images = first.image, second.image
    grid = first.image.grid.with_dates_of(second.image.grid)
    with Staging(astuple(paths), first.image.files + second.image.files) as staging:
        ours, theirs = [
            each.legend(list(take_census(each, step).pixels))
            for each, step in progress.part(0, 0.2).each((first, second))
        ]
        classes, pairing = _match(first, second, ours, theirs, progress)
        counts = np.zeros((256, 256), np.int64)
        for _, own in map_part(_Counting(pairing), images, progress.part(0.2, 0.4)):
            counts += own
        occurring = np.argwhere(counts[:NODATA_INDEX, :NODATA_INDEX])
        coding = ClassCoding.for_legend(_transitions(classes, occurring, first, second))
        warn_of_scales(pairing.names, [pixel_size(before), pixel_size(after)], progress)
        warn_of_legends((first, second), classes, counts[: len(classes), : len(classes)], progress)
        table = np.full((256, 256), coding.nodata, coding.dtype)
        table[tuple(occurring.T)] = coding.legend.codes

        def draw(path: str, step: Progress) -> None:
            writer = RasterWriter(path, grid, coding.raster_format(), step)
            write_tiles(_Coding(pairing, table.ravel()), images, [writer], step)

        path = staging.path(paths.class_map)
        if options.min_area:
            write_sieved(draw, path, coding, options.min_area, progress.part(0.4, 0.85))
        else:
            draw(path, progress.part(0.4, 0.85))
        written = open_class_map(Source(path), progress.part(0.85, 0.85).quiet())
        areas = MappedAreas.of(None, coding.legend, take_census(written, progress.part(0.85, 0.9), with_areas=True))
        matrix = np.zeros((len(classes),) * 2)
        matrix[tuple(occurring.T)] = areas.amounts
        accuracies = _accuracy(first, options.before_accuracy), _accuracy(second, options.after_accuracy)
        report = TransitionReport(
            (first.image.name, second.image.name), written.image, classes, matrix, areas, accuracies
        )
        report.log(counts, progress)
        report.write(paths, staging, progress.part(0.9, 1))
    return Comparison(coding, classes, matrix, report.changed_area)


@dataclass(frozen=True)
class _Pairing:
    names: tuple[str, str]
    indices: tuple[dict[int, int], dict[int, int]]  # each map's codes, as positions among the classes of both

    def of(self, *tiles: Tile) -> np.ndarray:
        """256 times the first map's index plus the second's. Nodata and rejected pixels have `NODATA_INDEX`."""
        planes = []
        for tile, name, known in zip(tiles, self.names, self.indices, strict=True):
            (codes, own), table = index_classes(tile, name), np.full(256, NODATA_INDEX, np.uint16)
            table[: len(codes)] = [known.get(code, NODATA_INDEX) for code in codes.tolist()]
            planes.append(encode_classes(own, table))
        return planes[0] << 8 | planes[1]


@dataclass(frozen=True)
class _Counting:
    pairing: _Pairing
    halo = 0
    bytes_per_pixel = 24

    def __call__(self, *tiles: Tile) -> np.ndarray:
        return np.bincount(self.pairing.of(*tiles).ravel(), minlength=256**2).reshape(256, 256)


@dataclass(frozen=True)
class _Coding:
    pairing: _Pairing
    codes: np.ndarray
    halo = 0
    bytes_per_pixel = 24

    def __call__(self, *tiles: Tile) -> list[np.ndarray]:
        return [self.codes.take(self.pairing.of(*tiles))]


def _match(
    first: ClassMap, second: ClassMap, ours: Legend, theirs: Legend, progress: Progress
) -> tuple[Legend, _Pairing]:
    names = first.image.name, second.image.name
    found = [ours.find(entry) for entry in theirs.classes]
    if all(index is None for index in found):
        raise NoisewiseError(
            f"No class of “{names[0]}” ({', '.join(ours.names[:12])}) matches one of “{names[1]}” "
            f"({', '.join(theirs.names[:12])}). Give the classes the same names in both."
        )
    added = [entry for entry, index in zip(theirs.classes, found, strict=True) if index is None]
    lost = [entry for index, entry in enumerate(ours.classes) if index not in found]
    if added and lost:
        progress.warn(
            "class_not_in_map",
            f"Only “{names[0]}” has {_listed(lost)}, and only “{names[1]}” has {_listed(added)}. If those are other "
            "names of one class, all of it shows as change: give them the same name.",
        )
    if any(entry.is_named for entry in ours.classes) != any(entry.is_named for entry in theirs.classes):
        progress.warn(
            "matched_by_code",
            f"Only one of “{names[0]}” and “{names[1]}” names its classes, so they were matched by code. Check that "
            "both mean the same by each code.",
        )
    classes = [*ours.classes, *added]
    if len(classes) > MAX_CLASSES:
        raise NoisewiseError(f"The two maps have {len(classes)} classes together; the limit is {MAX_CLASSES}.")
    later = {e.code: len(ours) + added.index(e) if i is None else i for e, i in zip(theirs.classes, found, strict=True)}
    joint = Legend(tuple(replace(entry, code=number) for number, entry in enumerate(classes, 1)))
    return joint, _Pairing(names, ({code: index for index, code in enumerate(ours.codes)}, later))


def _transitions(classes: Legend, occurring: np.ndarray, first: ClassMap, second: ClassMap) -> Legend:
    both = f"“{first.image.name}” and “{second.image.name}”"
    if not len(occurring):
        raise NoisewiseError(f"No pixel has a class in both {both}. Check their extents and nodata.")
    if len(occurring) > MAX_CLASSES:
        raise NoisewiseError(
            f"{both} have {len(occurring):,} kinds of transition; the limit is {MAX_CLASSES}. Merge their classes into "
            "fewer, or filter their specks."
        )
    place = 100 if len(classes) < 100 else 1000
    pairs = {(i + 1) * place + j + 1: (classes.classes[i], classes.classes[j]) for i, j in occurring.tolist()}
    changing = {code: f"{a.name}{TRANSITION}{b.name}" for code, (a, b) in pairs.items() if a != b}
    # Without names, no transition gets the customary colour of a class that it mentions.
    colours = dict(zip(changing, make_legend(dict.fromkeys(changing, "")).colours, strict=True))
    return Legend(
        tuple(
            MapClass(code, changing[code], colours[code])
            if a != b
            else MapClass(code, f"stable {a.name}", _paler(a.colour))
            for code, (a, b) in pairs.items()
        )
    )


def _paler(colour: str) -> str:
    return "#" + bytes(round(part + _PALENESS * (255 - part)) for part in bytes.fromhex(colour[1:])).hex()


def _accuracy(class_map: ClassMap, given: float | None) -> float | None:
    return given or (class_map.trained_at.accuracy if class_map.trained_at else None)


def _listed(classes: list[MapClass]) -> str:
    return ", ".join(f"“{entry.name}”" for entry in classes[:5])
