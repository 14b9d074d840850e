"""Opening products and layers as dated scenes, and choosing those that the job needs."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from pathlib import Path

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Features, Source
from ...base.waiting import in_background
from ...data.files.dates import SERIES_SUFFIX, time_of_series_band
from ...data.files.gdal_calls import open_dataset
from ...data.geo.grid import Grid
from ...data.geo.shapes import place_features
from ...data.raster.image import Image
from ...data.raster.opening import open_image, warn_of_zero_border
from ...shared.spectral.indices import roles_for
from ..products.download import Download, downloads_in, open_download
from ..products.layers import check_layers, inspected, layer_time, stack_of
from ..products.missions import read_product
from ..products.stack import Stack, choose_bands, require_whole
from ..products.vrt import VrtWriter
from .options import MAX_SCENES, CompositeOptions, Method

_RASTERS = ".tif", ".tiff", ".vrt", ".img", ".nc", ".jp2"


@dataclass(frozen=True)
class Scene:
    name: str
    time: datetime | None
    stack: Stack
    vrt: VrtWriter
    download: Download | None = None
    image: Image | None = None  # of a layer, with the same bands as `stack`

    @property
    def grids(self) -> list[Grid]:
        return list(dict.fromkeys(piece.grid for band in self.stack.bands for piece in band.pieces))

    def with_bands(self, order: Sequence[int]) -> Scene:
        stack = replace(self.stack, bands=tuple(self.stack.bands[index] for index in order))
        image = self.image and self.image.with_bands(tuple(self.image.bands[index] for index in order))
        return replace(self, stack=stack, image=image)


def open_scenes(
    given: Sequence[str | Source], options: CompositeOptions, folder: Path, progress: Progress
) -> list[Scene]:
    """Paths are products, folders of them or rasters. The scenes are returned in order of time."""
    listed = [
        each for item in given for each in ([item] if isinstance(item, Source) else downloads_in(os.fspath(item)))
    ]
    listed = list(dict.fromkeys(each if isinstance(each, Source) else _as_scene(each) for each in listed))
    roles = roles_for([*options.stack.indices, *["NDVI"] * (options.method == Method.GREENEST)])
    scenes: list[Scene] = []
    for item, step in progress.each(listed):
        _require_few(max(len(listed), len(scenes)))
        if isinstance(item, Source):
            for image, time in _dates_of_layer(item, step):
                vrt = VrtWriter(str(folder / f"{len(scenes)}.vrt"))
                scene = Scene(image.name, time, stack_of([image], vrt), vrt, None, image)
                scenes.append(_with_chosen_bands(scene, options.stack.band_names, roles))
        else:
            vrt, download = VrtWriter(str(folder / f"{len(scenes)}.vrt")), open_download(item)
            with _naming(download.title):
                stack = read_product(download, options.stack, roles, vrt, step)
            scenes.append(Scene(download.title, stack.time, stack, vrt, download))
    _require_few(len(scenes))
    if not scenes:
        raise NoisewiseError("There is no scene to combine. Give PRODUCTS or LAYERS.")
    if options.needs_dates and (undated := [scene.name for scene in scenes if not scene.time]):
        raise NoisewiseError(
            f"“{undated[0]}” has no date in its metadata or its name, and PERIOD, START, END and the method Newest "
            "need one. Put the date in the file's name, as in image_2023-08-21.tif."
        )
    return sorted(scenes, key=lambda scene: scene.time or datetime.min)


def select_scenes(
    scenes: Sequence[Scene], options: CompositeOptions, places: dict[str, Features], progress: Progress
) -> list[Scene]:
    """Those within the dates that touch each of `places`, which are keyed by their parameter's name."""
    first, last = options.first_day, options.last_day
    days = [scene.time.date() for scene in scenes if scene.time]
    kept = [s for s in scenes if not s.time or (first or s.time.date()) <= s.time.date() <= (last or s.time.date())]
    if not kept:
        raise NoisewiseError(f"No scene lies between START and END. Their dates run from {min(days)} to {max(days)}.")
    if len(kept) < len(scenes):
        progress.info(f"Scenes left out for their dates: {len(scenes) - len(kept)}.")
    for name, features in places.items():
        quiet = progress.part(1, 1).quiet()
        touching = [s for s in kept if any(place_features(features, grid, quiet).geometries for grid in s.grids)]
        if not touching:
            raise NoisewiseError(f"{name} does not overlap any scene. Check its CRS, or leave it empty.")
        if len(touching) < len(kept):
            progress.info(f"Scenes left out because they do not touch {name}: {len(kept) - len(touching)}.")
        kept = touching
    return kept


def verify_products(scenes: Sequence[Scene], progress: Progress) -> None:
    """Find a damaged product before any work: by its checksums, and by the last pixel of each file."""
    for scene, step in progress.each([scene for scene in scenes if scene.download]):
        if not (download := scene.download) or not download.is_archive:
            continue  # unpacked files are checked as they are opened
        images = download.find(r"\.(jp2|tiff?)")
        pieces = (*scene.stack.flags, *(p for band in scene.stack.bands for p in (*band.pieces, *band.losses)))
        paths = {piece.path for piece in pieces} & set(map(download.gdal_path, images))
        paths |= {channel.numbers.path for channel in scene.stack.grd.channels.values()} if scene.stack.grd else set()
        download.verify(paths, step)
        with _naming(scene.name):
            for path in sorted(paths):
                in_background(partial(require_whole, open_dataset(path, Path(path).name), Path(path).name))


def _as_scene(path: str) -> str | Source:
    return Source(path) if path.lower().endswith(_RASTERS) else os.path.abspath(path)


def _require_few(count: int) -> None:
    if count > MAX_SCENES:
        raise NoisewiseError(
            f"There are {count:,} scenes; the limit is {MAX_SCENES}. Combine a year or a tile at a time."
        )


@contextmanager
def _naming(title: str) -> Iterator[None]:
    """Among many products, a refusal that names only a file must name its product too."""
    try:
        yield
    except NoisewiseError as error:
        raise error if title in str(error) else NoisewiseError(f"In the product “{title}”: {error}") from None


def _dates_of_layer(source: Source, progress: Progress) -> Iterator[tuple[Image, datetime | None]]:
    """A layer is one scene, or one for each date if all its bands' names end in dates."""
    image = open_image(source, progress, as_stored=True)
    if image.is_class_map:
        raise NoisewiseError(f"“{image.name}” is a class map, whose codes cannot be combined. Give images as LAYERS.")
    check_layers([image], progress)
    image = inspected(image, progress)[0]
    warn_of_zero_border(image, progress)
    times = [time_of_series_band(band.name) for band in image.bands]
    if not all(times):
        yield image, layer_time(image)
        return
    for time in dict.fromkeys(times):
        own = [band for band, its in zip(image.bands, times, strict=True) if its == time]
        bands = tuple(replace(band, name=SERIES_SUFFIX.sub("", band.name)) for band in own)
        yield replace(image, name=f"{image.name} {time:%Y-%m-%d}", bands=bands), time


def _with_chosen_bands(scene: Scene, asked: Sequence[str], roles: Sequence[str]) -> Scene:
    """As for a product, the bands with `roles` follow the chosen ones, and are hidden."""
    if not asked:
        return scene
    names = scene.stack.names
    chosen = [names.index(name) for name in choose_bands(asked, names, names, scene.name)]
    hidden = [index for index, band in enumerate(scene.stack.bands) if band.role in roles and index not in chosen]
    bands = tuple(replace(band, is_hidden=index in hidden) for index, band in enumerate(scene.stack.bands))
    return replace(scene, stack=replace(scene.stack, bands=bands)).with_bands(chosen + hidden)
