"""A stack as plain data: the source of each band, and the masks that apply to it."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from osgeo import gdal

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.files.gdal_calls import open_dataset
from ...data.geo.grid import Grid
from ...data.geo.window import Window
from ...data.raster.image import read_stored
from ...data.raster.radar_record import RadarRecord
from .download import AGAIN, Download
from .options import StackOptions
from .radar.grd import Grd

LookupTable = tuple[tuple[float, float], ...]  # (input, output) pairs, interpolated linearly
FILL, CLOUD = 1, 2
IN_DECIBELS = "decibels"


@dataclass(frozen=True)
class SourceBand:
    """One band of one file."""

    path: str
    grid: Grid
    band: str = "1"  # as a VRT names it, so also "mask,1"
    nodata: float | None = None
    table: LookupTable = ()
    open_options: tuple[str, ...] = ()
    is_striped: bool = False
    uses_mask: bool = False  # use GDAL's mask band in place of `nodata`


@dataclass(frozen=True)
class StackBand:
    name: str
    pieces: tuple[SourceBand, ...]  # several in a product of several tiles
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    resampling: str = "average"  # GDAL's method for downsampling, or IN_DECIBELS
    layer: str = ""  # the name of the raster that it comes from, if the user chose that
    losses: tuple[SourceBand, ...] = ()  # FILL where this band's packets were lost in transmission
    role: str = ""  # such as red or nir
    is_hidden: bool = False  # it is read only for an index
    radar: RadarRecord = field(default_factory=RadarRecord)


@dataclass(frozen=True)
class Stack:
    title: str
    bands: tuple[StackBand, ...]
    dtype: str
    nodata: float
    files: tuple[str, ...]
    flags: tuple[SourceBand, ...] = ()  # 0, FILL or CLOUD, for all bands
    colours: tuple[str, ...] = ()  # the names of red, green and blue
    roles: dict[str, str] = field(default_factory=dict)  # of all the bands that a product offers, by name
    level: str = ""  # the mission and processing level of a product, which scenes must share to be combined
    time: datetime | None = None  # of a product's acquisition
    dates: tuple[str, ...] = ()
    grd: Grd | None = None  # of Sentinel-1, whose bands' pieces give only their grid

    @property
    def names(self) -> list[str]:
        return [band.name for band in self.bands]


def warn_of_idle_options(stack: Stack, options: StackOptions, progress: Progress) -> None:
    if options.cloud_buffer and not (stack.flags and options.clouds):
        progress.warn("unused_parameter", "CLOUD_BUFFER has no effect, because no product's cloud mask is applied.")
    # Not REMOVE_NOISE, which the dialog preselects.
    for name in (
        name for name, is_set in (("DEM", options.dem), ("DECIBELS", options.decibels)) if is_set and not stack.grd
    ):
        progress.warn("unused_parameter", f"{name} has no effect, because it applies only to a Sentinel-1 download.")


def warn_of_empty_bands(names: Sequence[str], has_data: Iterable[bool], progress: Progress) -> None:
    if empty := [f"“{name}”" for name, has_any in zip(names, has_data, strict=True) if not has_any]:
        progress.warn(
            "empty_bands",
            f"These bands of the stack have no valid pixels: {', '.join(empty)}. Check nodata and EXTENT.",
        )


def choose_bands(asked: Sequence[str], offered: Sequence[str], usual: Sequence[str], title: str) -> list[str]:
    """Match typed names to the product's bands: b4 and B04 both match SR_B4, but ST_B4 does not."""

    def key(name: str) -> str:
        return re.sub(r"^(S[RT]_)?B?0*", "", name.upper())

    known = {key(name): name for name in offered}
    for name in asked:
        quantity = name[:3].upper() if re.match("S[RT]_", name.upper()) else ""
        if key(name) not in known or not known[key(name)].startswith(quantity):
            raise NoisewiseError(f"“{title}” has no band {name}. Choose BAND_NAMES from {', '.join(offered)}.")
    return list(dict.fromkeys(known[key(name)] for name in asked)) or list(usual)


def missing_band(download: Download, name: str) -> NoisewiseError:
    return NoisewiseError(f"“{download.title}” lacks the file of band {name}. {AGAIN} Or list others in BAND_NAMES.")


def missing_clouds(download: Download, name: str) -> NoisewiseError:
    return NoisewiseError(
        f"“{download.title}” lacks the file of band {name}, which marks the clouds. {AGAIN} Or turn CLOUDS off."
    )


def open_band(download: Download, member: str, nodata: float | None = 0, table: LookupTable = ()) -> SourceBand:
    path, name = download.gdal_path(member), posixpath.basename(member)
    dataset = open_dataset(path, name)
    grid = Grid.of(dataset)
    if not download.is_archive:
        require_whole(dataset, name)
    is_striped = dataset.GetRasterBand(1).GetBlockSize()[0] >= grid.width
    return SourceBand(path, grid, "1", nodata, table, is_striped=is_striped)


def require_whole(dataset: gdal.Dataset, name: str, band: int = 1) -> None:
    """Read the last pixel. A truncated file still opens, so the VRT would not notice."""
    read_stored(dataset, name, [band], Window(dataset.RasterYSize - 1, dataset.RasterXSize - 1, 1, 1))


def files_read(download: Download, members: Iterable[str]) -> tuple[str, ...]:
    return (download.path,) if download.is_archive else tuple(map(download.gdal_path, members))


def step_table(results: Sequence[float]) -> LookupTable:
    """Make the shortest lookup table that maps each integer i to `results[i]`."""
    last = len(results) - 1
    return tuple(
        (value, result)
        for value, result in enumerate(results)
        if value in (0, last) or not results[value - 1] == result == results[value + 1]
    )
