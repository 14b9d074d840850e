"""Which of an image's bands are frames, and the level and the smallest step of each."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
from osgeo import gdal

from ...base.progress import Progress
from ...base.sources import Source
from ...data.engine.sampling import NoValidPixels, sample_tiles
from ...data.raster.image import Image
from ...data.raster.opening import open_image
from ...data.tiles.tile import Tile
from ...shared.objects.detections import require_variation

FLOOR = 0.7  # the least deviation, in grey levels
_SAMPLE_SIDE, _SAMPLE_TILES = 256, 16
_FINEST_STEP = 2000  # in the interquartile range; finer steps in a float image are no signal
_FLAT_SHARE, _DRAWN_LEVELS = 0.98, 150
_COLOURS = [gdal.GCI_RedBand, gdal.GCI_GreenBand, gdal.GCI_BlueBand]
_MOST_OWN_GRAIN = 0.3  # of a colour apart from the image's brightness; frames with their own noise have 0.8


@dataclass(frozen=True)
class Frame:
    """One band, or the mean of a colour image's bands."""

    image: Image
    level: float = 0.0  # the median
    step: float = 0.0  # the size of one grey level; 0 in a blank frame
    checksum: int = 0  # of its sample

    @classmethod
    def measure(cls, image: Image, progress: Progress) -> Frame:
        try:
            tiles = sample_tiles(image, _SAMPLE_SIDE, _SAMPLE_TILES, progress)
        except NoValidPixels:
            return cls(image)
        # A colour image's green has the finest steps that the mean of its colours can be trusted to.
        values = np.concatenate([tile.values[len(tile.values) // 2][tile.valid] for tile in tiles])
        is_drawn, checksum = np.mean(values[1:] == values[:-1]) > _FLAT_SHARE, zlib.crc32(values.tobytes())
        values.sort()
        low, level, high = (float(values[int(share * len(values))]) for share in (0.25, 0.5, 0.75))
        gaps = np.diff(values.astype(float))
        if not gaps.any():  # the sample may have missed the one object in a large drawing
            is_whole = sum(tile.valid.size for tile in tiles) == image.grid.height * image.grid.width
            return cls(image, level, 0 if is_whole else max(abs(level), 1) / _FINEST_STEP, checksum)
        # Each gap between values counts by the pixels on its rarer side, so that a few odd values decide nothing.
        counts = np.diff(np.flatnonzero(gaps), prepend=-1, append=len(gaps))
        usual = np.median(gaps[gaps > 0].repeat(np.minimum(counts[:-1], counts[1:])))
        step = max(usual, (high - low) / _FINEST_STEP)
        # The gaps between a drawing's few levels are its contrasts.
        return cls(image, level, min(step, gaps.sum() / _DRAWN_LEVELS) if is_drawn else step, checksum)

    @property
    def number(self) -> int:
        return self.image.bands[0].number

    def grey_levels(self, tile: Tile) -> np.ndarray:
        """Above the frame's median, with 0 where the tile is invalid."""
        values = tile.values[0] if len(tile.values) == 1 else tile.values.mean(axis=0)
        values -= np.float32(self.level)
        values /= np.float32(self.step)
        return np.multiply(np.clip(values, -1e9, 1e9, out=values), tile.valid, out=values)


def open_frames(source: Source, progress: Progress) -> tuple[Image, list[Frame]]:
    """The image and its frames. Each frame has its own nodata, so no band is dropped for its gaps."""
    stack = replace(open_image(source, progress.quiet(), as_stored=True), as_stored=False)
    if len(stack.bands) == 3 and not source.bands and _is_one_colour_frame(stack, progress.part(0, 0.1)):
        progress.info(
            f"The three bands of “{stack.name}” are the colours of one frame, so their mean is searched. If they are "
            "frames, list them in BANDS."
        )
        frames = [Frame.measure(open_image(source, progress.part(0.1, 0.1)), progress.part(0.1, 0.9))]
    else:
        singles = [stack.with_bands((band,)) for band in stack.bands]
        frames = [Frame.measure(single, part) for single, part in progress.part(0.1, 0.9).each(singles)]
        # A stack of grey RGB files repeats each frame as red, green and blue.
        frames = [next(same) for _, same in groupby(frames, lambda each: each.checksum if each.step else -each.number)]
        first = next((frame for frame in frames if frame.step), frames[0])
        noted = replace(source, bands=(first.number,)) if len(singles) > 1 else source
        open_image(noted, progress.part(0.9, 0.9))  # for its notes
    searched = [frame for frame in frames if frame.step]
    if len(searched) < 2:
        image = (searched or frames)[0].image
        tiles = sample_tiles(image, _SAMPLE_SIDE, _SAMPLE_TILES, progress.part(0.9, 0.95))
        require_variation(image, [tile.values[:, tile.valid] for tile in tiles], progress.part(0.95, 1))
    if len(frames) > 1:
        blank = f" Blank ones, which are passed over: {len(frames) - len(searched)}." * (len(searched) < len(frames))
        progress.info(f"The bands of “{stack.name}” are searched as {len(frames)} frames of one camera.{blank}")
    return stack, frames


def _is_one_colour_frame(image: Image, progress: Progress) -> bool:
    """GeoTIFF tags any three bands of bytes as colours, so there each must also follow from the brightness."""
    dataset = image.open_dataset()
    if [dataset.GetRasterBand(band.number).GetColorInterpretation() for band in image.bands] != _COLOURS:
        return False
    try:
        return dataset.GetDriver().ShortName not in ("GTiff", "VRT") or _has_palette(
            sample_tiles(image, _SAMPLE_SIDE, 4, progress)
        )
    except NoValidPixels:
        return False


def _has_palette(tiles: Sequence[Tile]) -> bool:
    colours = np.hstack([tile.values[:, tile.valid] for tile in tiles]).astype(float)
    _, brightness, counts = np.unique(colours.sum(axis=0), return_inverse=True, return_counts=True)
    palette = np.array([np.bincount(brightness, colour) / counts for colour in colours])
    own, grain = (np.abs(np.diff(each)).sum() for each in (colours - palette[:, brightness], colours))
    return bool(own <= _MOST_OWN_GRAIN * grain)
