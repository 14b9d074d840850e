"""A stack as plain data: which band of which file gives each band, and what hides pixels."""

from __future__ import annotations

import posixpath
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from osgeo import gdal

from ...base.errors import NoisewiseError
from ...data.files.gdal_calls import open_dataset
from ...data.geo.grid import Grid
from ...data.geo.window import Window
from ...data.raster.image import read_stored
from .download import AGAIN, Download

Table = tuple[tuple[float, float], ...]  # values and what they become, joined by straight lines
FILL, CLOUD = 1, 2
IN_DECIBELS = "decibels"


@dataclass(frozen=True)
class Piece:
    """One band of one file."""

    path: str
    grid: Grid
    band: str = "1"  # as a VRT names it, so also "mask,1"
    nodata: float | None = None
    table: Table = ()
    open_options: tuple[str, ...] = ()
    is_striped: bool = False
    uses_mask: bool = False  # the file's own account of its nodata, in place of `nodata`


@dataclass(frozen=True)
class StackBand:
    name: str
    pieces: tuple[Piece, ...]  # several in a product of several tiles
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    coarsening: str = "average"  # GDAL's way to join its pixels, or IN_DECIBELS
    layer: str = ""  # the name of the raster that it comes from, if the user chose that
    losses: tuple[Piece, ...] = ()  # FILL where this band alone was damaged on its way to the ground


@dataclass(frozen=True)
class Stack:
    title: str
    bands: tuple[StackBand, ...]
    dtype: str
    nodata: float
    files: tuple[str, ...]
    flags: tuple[Piece, ...] = ()  # 0, FILL or CLOUD, for all bands
    colours: tuple[str, ...] = ()  # the names of red, green and blue


def choose_bands(asked: Sequence[str], offered: Sequence[str], usual: Sequence[str], title: str) -> list[str]:
    """The product's names for what was typed: b4 and B04 also stand for SR_B4, but ST_B4 does not."""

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


def open_piece(download: Download, member: str, nodata: float | None = 0, table: Table = ()) -> Piece:
    path, name = download.gdal_path(member), posixpath.basename(member)
    dataset = open_dataset(path, name)
    grid = Grid.of(dataset)
    if not download.is_archive:
        require_whole(dataset, name)
    is_striped = dataset.GetRasterBand(1).GetBlockSize()[0] >= grid.width
    return Piece(path, grid, "1", nodata, table, is_striped=is_striped)


def require_whole(dataset: gdal.Dataset, name: str, band: int = 1) -> None:
    """A file that was cut short still opens, and a VRT would never notice."""
    read_stored(dataset, name, [band], Window(dataset.RasterYSize - 1, dataset.RasterXSize - 1, 1, 1))


def files_read(download: Download, members: Iterable[str]) -> tuple[str, ...]:
    return (download.path,) if download.is_archive else tuple(map(download.gdal_path, members))


def steps(results: Sequence[float]) -> Table:
    """The shortest table that turns each whole number i into `results[i]`."""
    last = len(results) - 1
    return tuple(
        (value, result)
        for value, result in enumerate(results)
        if value in (0, last) or not results[value - 1] == result == results[value + 1]
    )
