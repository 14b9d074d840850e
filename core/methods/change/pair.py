"""Opening two dates on one grid with the same bands, and telling radar from optical."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...data.engine.sampling import NoValidPixels, require_valid_pixels, sample_tiles
from ...data.files.dates import SERIES_SUFFIX
from ...data.geo.pixel_size import pixel_size
from ...data.geo.window import Window
from ...data.raster.image import Image, ImageReader
from ...data.raster.opening import open_image
from ...data.tiles.tile import Tile
from ...shared.speckle.scale import Scale
from ...shared.speckle.scale_choice import declared_scale, resolve_scales
from ...shared.speckle.thermal_noise import removed_noise, with_noise
from ...shared.spectral.roles import band_roles
from .options import ChangeOptions, Kind
from .speckle import has_speckle

MOST_RATIO = 6  # between the two dates' pixel sizes
_SAME_SIZE = 1.1
_SIDE, _MOST_TILES, _MOST_VALUES = 96, 48, 12_000_000
_RADAR_NAME = re.compile(r"(?<![a-z])([hv][hv]|(sigma|gamma|beta)0)(?![a-z])", re.IGNORECASE)
_OF_THE_RICHEST = 0.1  # tile's weight, below which a tile is taken for sea
_MOST_RADAR_BANDS = 4


@dataclass(frozen=True)
class Pair:
    """Both images are on the finer one's grid, and their bands correspond."""

    before: Image
    after: Image
    sizes: tuple[float, float]  # of each date's own pixels, in those of the grid

    @property
    def images(self) -> tuple[Image, Image]:
        return self.before, self.after


def open_pair(before: Source, after: Source, progress: Progress) -> Pair:
    sizes = [pixel_size(source) for source in (before, after)]
    ratio = sizes[1] / sizes[0] if all(sizes) else 1.0
    if not 1 / MOST_RATIO <= ratio <= MOST_RATIO:
        raise NoisewiseError(
            f"The pixels of “{before.title}” are {sizes[0]:.3g} m and those of “{after.title}” {sizes[1]:.3g} m; they "
            f"may differ {MOST_RATIO} times at most. Coarsen the finer one first, with RESOLUTION in “Open a product”."
        )
    order = -1 if ratio < 1 / _SAME_SIZE else 1
    finer, coarser = (before, after)[::order]
    base = open_image(replace(finer, extent=before.extent or after.extent), progress)
    first, second = (base, open_image(replace(coarser, extent=None), progress, onto=base))[::order]
    for image in (first, second):
        if image.is_class_map:
            raise NoisewiseError(f"“{image.name}” is a class map. Give two images, or use “Compare class maps”.")
    if {_declared_kind(first), _declared_kind(second)} == {Kind.OPTICAL, Kind.RADAR}:
        optical, radar = sorted((first, second), key=_declared_kind)
        raise NoisewiseError(
            f"“{radar.name}” is radar and “{optical.name}” is optical. Classify each, and use “Compare class maps”."
        )
    if first.grid.dates and second.grid.dates and first.grid.dates[0] > second.grid.dates[-1]:
        progress.warn(
            "dates_reversed",
            f"BEFORE is of {first.grid.dates[0]} and AFTER of {second.grid.dates[-1]}, so a fall shows as a rise. "
            "Swap them unless you meant that.",
        )
    first, second = _with_like_backscatter(*_with_common_bands(first, second, progress), progress)
    return Pair(first, second, (max(1 / ratio, 1) if order < 0 else 1, max(ratio, 1)))


def sample_pair(pair: Pair, halo: int, progress: Progress, within: Window | None = None) -> list[tuple[Tile, Tile]]:
    """Evenly spread windows where both dates have valid pixels."""
    bands = len(pair.before.bands)
    most = int(np.clip(_MOST_VALUES // (2 * bands * (_SIDE + 2 * halo) ** 2), 4, _MOST_TILES))
    try:
        tiles = sample_tiles(_Stacked(**vars(pair.before), other=pair.after), _SIDE, most, progress, halo, within)
    except NoValidPixels:
        for image in pair.images:
            require_valid_pixels(image, progress)
        raise NoisewiseError(
            f"No pixel is valid in both “{pair.before.name}” and “{pair.after.name}”. Check their extents, their "
            "nodata and the masks."
        ) from None
    return [
        (replace(tile, values=first[:-1], valid=first[-1] > 0), replace(tile, values=second[:-1], valid=second[-1] > 0))
        for tile in tiles
        for first, second in [np.split(tile.values, 2)]
    ]


def land_window(pair: Pair, tiles: Sequence[Tile], weights: Sequence[np.ndarray]) -> Window | None:
    """The part to sample again, if the few tiles with shared detail lie together, as on an island."""
    totals, whole = (
        [tile.core(own * tile.valid).sum() for tile, own in zip(tiles, weights, strict=True)],
        pair.before.grid.window,
    )
    found = [tile.window for tile, total in zip(tiles, totals, strict=True) if total > _OF_THE_RICHEST * max(totals)]
    spacing = np.sqrt(whole.height * whole.width / len(tiles))
    if not 0 < len(found) < len(tiles) / 3 or spacing <= _SIDE:
        return None
    row, column = min(own.row for own in found), min(own.column for own in found)
    height, width = max(own.bottom for own in found) - row, max(own.right for own in found) - column
    land = Window(row, column, height, width).grown(int(spacing) - _SIDE).clipped(whole)
    return land if land.height * land.width < whole.height * whole.width / 2 else None


def radar_scales(
    pair: Pair, samples: Sequence[tuple[Tile, Tile]], options: ChangeOptions, progress: Progress
) -> list[tuple[Scale, ...]]:
    """Each date's scale in each band. It is empty for optical images."""
    dates = [[sample[date].with_halo(0) for sample in samples] for date in range(2)]
    is_radar = options.kind == Kind.RADAR or (options.kind == Kind.AUTOMATIC and bool(options.scale))
    if options.kind == Kind.AUTOMATIC and not is_radar:
        is_radar = _is_radar(pair, samples, progress)
        progress.info(f"The images were judged to be {'radar' if is_radar else 'optical'}. KIND sets the other.")
    if not is_radar:
        if options.scale:
            progress.warn("unused_parameter", "SCALE has no effect, because KIND is optical.")
        return []
    return [
        (Scale.AMPLITUDE,) * len(image.bands)  # a quicklook's stretch is unknown
        if image.stored_type == np.uint8 and not options.scale and not declared_scale(image.bands[0])
        else resolve_scales(image, tiles, options.scale, progress)
        for image, tiles in zip(pair.images, dates, strict=True)
    ]


def _with_common_bands(first: Image, second: Image, progress: Progress) -> tuple[Image, Image]:
    """Match bands by name, or else by what they measure, or else by their order."""
    names = [[SERIES_SUFFIX.sub("", band.name).casefold() for band in image.bands] for image in (first, second)]
    roles = [band_roles(image) for image in (first, second)]
    polarisations = [[_polarisation(name) for name in own] for own in names]
    # The same name can be another band on another sensor.
    is_one_sensor = all(
        roles[1][names[1].index(n)] == r for n, r in zip(names[0], roles[0], strict=True) if n in names[1]
    )
    for ours, theirs in (*[names] * is_one_sensor, roles, polarisations):
        if common := [key for key in ours if key and ours.count(key) == theirs.count(key) == 1]:
            if len(common) < max(len(ours), len(theirs)):
                progress.info(f"Only the bands that both dates have are compared: {', '.join(common)}.")
            return (
                first.with_bands(tuple(first.bands[ours.index(key)] for key in common)),
                second.with_bands(tuple(second.bands[theirs.index(key)] for key in common)),
            )
    if all(map(any, polarisations)):
        raise NoisewiseError(f"“{first.name}” and “{second.name}” have no polarisation in common. Choose other dates.")
    if len(first.bands) != len(second.bands):
        raise NoisewiseError(
            f"“{first.name}” has {len(first.bands)} usable bands and “{second.name}” has {len(second.bands)}, and "
            "their names do not say which correspond. Choose them in BANDS."
        )
    return first, second


def _with_like_backscatter(first: Image, second: Image, progress: Progress) -> tuple[Image, Image]:
    """Add back the thermal noise that was removed: the same to both dates, so that equal ground stays equal."""
    pairs = list(zip(first.bands, second.bands, strict=True))
    if any(len({band.radar.backscatter for band in pair} - {""}) > 1 for pair in pairs):
        progress.warn(
            "backscatter_differs",
            f"One of “{first.name}” and “{second.name}” is σ⁰ and the other is terrain-flattened γ⁰, so slopes show as "
            "change. Open both with the same BACKSCATTER.",
        )
    noises = [max(map(removed_noise, pair)) for pair in pairs]
    first, second = (
        image.with_bands(
            tuple(with_noise(b, n * bool(removed_noise(b))) for b, n in zip(image.bands, noises, strict=True))
        )
        for image in (first, second)
    )
    return first, second


def _polarisation(name: str) -> str:
    found = re.findall(r"(?<![a-z])[hv][hv](?![a-z])", name)
    return found[0] if len(found) == 1 else ""


def _declared_kind(image: Image) -> Kind:
    """As the bands' names and units say."""
    if image.is_complex or any(declared_scale(band) or _RADAR_NAME.search(band.name) for band in image.bands):
        return Kind.RADAR
    return Kind.OPTICAL if any(band_roles(image)) else Kind.AUTOMATIC


def _is_radar(pair: Pair, samples: Sequence[tuple[Tile, Tile]], progress: Progress) -> bool:
    if declared := max(map(_declared_kind, pair.images)):
        return declared == Kind.RADAR
    return len(pair.before.bands) <= _MOST_RADAR_BANDS and has_speckle(samples, progress)


@dataclass(frozen=True, kw_only=True)
class _Stacked(Image):
    """For sampling: each date's bands followed by its validity. A pixel is valid if it is in both."""

    other: Image

    def open(self) -> _StackedReader:
        return _StackedReader(self)


class _StackedReader(ImageReader):
    def __init__(self, image: _Stacked) -> None:
        super().__init__(image)
        self._other = image.other.open()

    def fetch(self, window: Window, halo: int) -> Callable[[], Tile]:
        fetched = super().fetch(window, halo), self._other.fetch(window, halo)

        def finish() -> Tile:
            first, second = (each() for each in fetched)
            planes = np.concatenate([first.values, first.valid[None], second.values, second.valid[None]])
            return Tile(window, halo, planes, first.valid & second.valid)

        return finish

    def close(self) -> None:
        super().close()
        self._other.close()
