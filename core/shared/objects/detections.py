"""Write a detector's output tiles, and collect its objects in the same pass."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...data.engine.engine import ReadTile, map_tiles
from ...data.files.staging import Staging
from ...data.geo.window import Window
from ...data.raster.image import Image
from ...data.raster.opening import open_image
from ...data.raster.writer import MASK_NODATA, RasterWriter, float_format, mask_format
from .objects import Objects
from .options import DetectionPaths, ObjectOptions
from .runs import Runs, covered

MAX_FEATURES = 250_000
MAX_RUN_BYTES = 40 * 10**6  # two million runs without extra values
_ADVICE = "Lower FALSE_ALARM, or leave land and cloud out with EXCLUDE."


@dataclass(frozen=True)
class DetectedTile:
    mask: np.ndarray
    runs: Runs
    score: np.ndarray | None = None
    levels: np.ndarray | None = None
    exceedances: np.ndarray | int = 0  # the number of pixels over each additional threshold


@dataclass(frozen=True)
class Detections:
    tested: int  # pixels
    marked: int  # pixels over the threshold, before small objects are dropped
    objects: Objects | None  # None: too many to count
    exceedances: np.ndarray  # summed over the tiles

    @property
    def share(self) -> float:
        return self.marked / self.tested

    @property
    def count(self) -> int | None:
        return None if self.objects is None else len(self.objects)


def write_detections(
    tiles: Iterable[tuple[Window, DetectedTile]],
    image: Image,
    paths: DetectionPaths,
    options: ObjectOptions,
    staging: Staging,
    progress: Progress,
) -> Detections:
    """Write the rasters that `paths` asks for, and return the objects.

    `tiles` reports its own progress; `progress` covers the work after the last tile.
    """
    mask_path = staging.path(paths.mask)
    sieving = options.drops_objects
    first_path = mask_path + ".unsieved.tif" if sieving else mask_path
    level_names = (f"level in {band.title}" for band in image.bands)
    parts: list[Runs] = []
    tested = marked = held = 0
    exceedances = np.int64(0)
    with ExitStack() as stack:
        masks = stack.enter_context(RasterWriter(first_path, image.grid, mask_format(), progress))
        scores, levels = (
            stack.enter_context(RasterWriter(staging.path(path), image.grid, content, progress)) if path else None
            for path, content in ((paths.score, float_format("score")), (paths.levels, float_format(*level_names)))
        )
        for window, tile in tiles:
            for writer, array in ((masks, tile.mask), (scores, tile.score), (levels, tile.levels)):
                if writer is not None:
                    writer.write(window, array)
            tested += np.count_nonzero(tile.mask != MASK_NODATA)
            marked += int(tile.runs.lengths.sum())
            exceedances = exceedances + tile.exceedances
            held += tile.runs.bytes
            if held <= MAX_RUN_BYTES:
                parts.append(tile.runs)
            elif sieving or paths.objects:
                raise NoisewiseError(_too_many(image, sum(map(len, parts)), marked / tested))
    if not tested:
        raise NoisewiseError(
            f"No pixel of “{image.name}” has enough valid pixels around it to be tested. Check its nodata value, "
            "or use smaller windows."
        )
    progress.info(f"{marked:,} of {tested:,} pixels are over the threshold: a share of {marked / tested:.3g}.")
    if held > MAX_RUN_BYTES:
        progress.warn(
            "too_many_objects", _too_many(image, sum(map(len, parts)), marked / tested) + " They were not counted."
        )
        return Detections(tested, marked, None, exceedances)

    runs = Runs.in_reading_order(parts)
    parts.clear()
    progress.check()
    objects, dropped = Objects.of(runs, options)
    if paths.objects and len(objects) > MAX_FEATURES:
        raise NoisewiseError(
            f"The threshold marks {len(objects):,} objects in “{image.name}”; the limit for a layer is "
            f"{MAX_FEATURES:,}. {_ADVICE} MIN_PIXELS drops the smallest, and MAX_OBJECTS the weakest."
        )
    if sieving:
        _erase(
            first_path,
            dropped,
            image.grid.mapped,
            RasterWriter(mask_path, image.grid, mask_format(), progress),
            progress,
        )
    is_full = 0 < options.max_objects == len(objects)
    progress.info(f"Objects found: {len(objects):,}." + " MAX_OBJECTS keeps no more." * is_full)
    return Detections(tested, marked, objects, exceedances)


def require_variation(image: Image, sample: Sequence[np.ndarray], progress: Progress) -> None:
    """Refuse a constant image. The whole image is read only if every (bands, pixels) array of `sample` is constant."""
    first = sample[0][:, :1]
    if any((values != first).any() for values in sample):
        return
    if not any((tile.values[:, tile.valid] != first).any() for _, tile in map_tiles(ReadTile(), [image], progress)):
        raise NoisewiseError(
            f"“{image.name}” is constant, so nothing can stand out in it. Check the chosen bands and the nodata value."
        )


def require_room(image: Image, window: int) -> None:
    if max(image.grid.height, image.grid.width) < window:
        raise NoisewiseError(
            f"“{image.name}” is {image.grid.width} × {image.grid.height} pixels, smaller than the window of "
            f"{window}. Use a smaller WINDOW and GUARD."
        )


def _too_many(image: Image, runs: int, share: float) -> str:
    return (
        f"The threshold marks {share:.1%} of the pixels of “{image.name}”, in too many objects: over the limit of "
        f"{runs:,} pieces. {_ADVICE}"
    )


def _erase(path: str, runs: Runs, part: Window, writer: RasterWriter, progress: Progress) -> None:
    """Copy the temporary mask at `path`, which covers `part`, without the pixels of `runs`. Then delete it."""
    mask = open_image(Source(path), progress.quiet(), as_stored=True)
    with writer:
        for own, tile in map_tiles(ReadTile(), [mask], progress):
            window = Window(own.row + part.row, own.column + part.column, *own.shape)
            kept = np.where(tile.valid, tile.values[0], np.uint8(MASK_NODATA))
            kept[covered(runs.spans, window)] = 0
            writer.write(window, kept)
    for leftover in (path, path + ".aux.xml"):
        Path(leftover).unlink(missing_ok=True)
