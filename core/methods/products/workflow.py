"""The stacking workflow. It describes the stack as a VRT, and then keeps that or copies its pixels."""

from __future__ import annotations

import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from osgeo import gdal

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Features, Source
from ...base.summary import summary
from ...base.waiting import in_background
from ...data.files.gdal_calls import open_dataset
from ...data.files.replacing import new_folder
from ...data.files.staging import Staging
from ...data.files.stamps import require_unchanged, stamp
from ...data.geo.grid import Grid
from ...data.raster.image import CACHED_BYTES, read_stored
from ...data.raster.writer import RasterFormat, RasterWriter
from .download import LANDSAT, SENTINEL_1, SENTINEL_2, open_download
from .landsat import read_landsat
from .layers import read_layers
from .layout import Layout, lay_out
from .options import StackOptions
from .sentinel1 import read_sentinel1
from .sentinel2 import read_sentinel2
from .stack import CLOUD, IN_DECIBELS, SourceBand, Stack
from .vrt import FEWEST_ROWS, VrtWriter, band_xml, write_virtual
from .xml_tree import element

_READERS = {SENTINEL_2: read_sentinel2, LANDSAT: read_landsat, SENTINEL_1: read_sentinel1}
_WINDOW_BYTES, _MOSTLY_CLOUD = 96 * 2**20, 0.5
_LOSS_BYTES, _MUCH_LOST = 8, 0.1  # a quality mask's eight layers are decoded together


@dataclass(frozen=True)
class Stacked:
    band_names: tuple[str, ...]
    colour_bands: tuple[int, ...]  # the numbers of red, green and blue; empty unless all three are there

    __repr__ = summary("band_names", "colour_bands")


def stack_bands(
    given: str | Sequence[Source],
    output: str,
    options: StackOptions,
    progress: Progress,
    extent: Features | None = None,
) -> Stacked:
    """Write a satellite product, or a list of rasters, as one raster with named bands on a common grid.

    `given` is a product's archive, folder or metadata file, or else the rasters in order. A product gives reflectance
    or linear σ⁰. An `output` that ends in .vrt refers to the sources and copies no pixels.
    """
    is_virtual = os.fspath(output).lower().endswith(".vrt")
    with Staging([output]) as staging:
        path = Path(staging.path(output))
        folder = path.parent if is_virtual else new_folder(path.parent, "", "")
        vrt = VrtWriter(str(folder / (path.name if is_virtual else "stack.vrt")))
        if isinstance(given, str | os.PathLike):
            download = open_download(os.fspath(given))
            stack = _READERS[download.kind](download, options, vrt, progress)
        else:
            stack = read_layers(given, vrt, bool(options.resolution), progress.part(0, 0.02))
        with Staging([output], stack.files):
            stamps = stamp(stack.files)
            layout = lay_out(stack, options.resolution, extent, progress)
            _describe(stack, layout, vrt, is_virtual)
            progress.check()
            if is_virtual:
                progress.info(f"“{path.name}” holds no pixels, and works only while its sources stay where they are.")
            else:
                _copy(stack, layout.grid, vrt, str(path), progress.part(0.02, 1))
                shutil.rmtree(folder)
            require_unchanged(stamps)
    names, grid = tuple(band.name for band in stack.bands), layout.grid
    size = f" of {metres[0]:.3g} m" if (metres := grid.pixel_metres()) else ""
    progress.info(f"Stacked {', '.join(names)}: {grid.width:,} × {grid.height:,} pixels{size}.")
    has_colours = set(stack.colours) <= set(names)
    return Stacked(names, tuple(names.index(name) + 1 for name in stack.colours) if has_colours else ())


def _describe(stack: Stack, layout: Layout, vrt: VrtWriter, hide_flagged: bool) -> None:
    """Write the VRT. Masks either hide the bands' pixels, or follow as extra bands for `_copy` to count."""
    canvas, flags, bands = layout.canvas, _merged(stack.flags, layout, vrt), []
    losses = [_merged(band.losses, layout, vrt) for band in stack.bands]
    for band, lost in zip(stack.bands, losses, strict=True):
        items = {"Description": band.name, "UnitType": band.unit, "Offset": band.offset, "Scale": band.scale}
        body = [element(name, str(value)) for name, value in items.items()]
        for piece in map(layout.on_canvas, band.pieces):
            if band.resampling == IN_DECIBELS:
                placed = vrt.resampled_decibels(piece, canvas, stack.dtype, stack.nodata, band.scale)
            else:
                placed = vrt.resampled(piece, canvas, stack.dtype, stack.nodata, band.resampling)
            body += vrt.source(placed, canvas)
        for mask in filter(None, (flags, lost)) if hide_flagged else ():
            body += vrt.source(mask, canvas, stack.nodata)
        bands.append(band_xml(stack.dtype, stack.nodata, body))
    for mask in () if hide_flagged else filter(None, (flags, *losses)):
        bands.append(band_xml("uint8", None, vrt.source(replace(mask, nodata=None), canvas)))
    write_virtual(str(vrt.path), layout.grid, bands)


def _merged(masks: Sequence[SourceBand], layout: Layout, vrt: VrtWriter) -> SourceBand | None:
    if not masks:
        return None
    pieces = [vrt.resampled(layout.on_canvas(piece), layout.canvas, "uint8", 0, "max") for piece in masks]
    if len(pieces) > 1:  # each must let the others show through
        pieces = [vrt.mosaic("flags", p.grid, "uint8", 0, [vrt.source(p, p.grid)]) for p in pieces]
    grid = pieces[0].grid if len({piece.grid for piece in pieces}) == 1 else layout.canvas
    return vrt.mosaic("flags", grid, "uint8", 0, [vrt.source(piece, grid) for piece in pieces])


def _copy(stack: Stack, grid: Grid, vrt: VrtWriter, path: str, progress: Progress) -> None:
    def annotate(dataset: gdal.Dataset) -> None:
        for number, band in enumerate(stack.bands, 1):
            if (band.scale, band.offset) != (1, 0):
                dataset.GetRasterBand(number).SetScale(band.scale)
                dataset.GetRasterBand(number).SetOffset(band.offset)
            dataset.GetRasterBand(number).SetUnitType(band.unit)

    count, dtype = len(stack.bands), np.dtype(stack.dtype)
    nodata = np.nan if dtype.kind == "f" else stack.nodata
    content = RasterFormat(stack.dtype, nodata, tuple(band.name for band in stack.bands), annotate=annotate)
    lossy = [index for index, band in enumerate(stack.bands) if band.losses]
    loss_numbers = {index: number for number, index in enumerate(lossy, count + bool(stack.flags) + 1)}
    source_bytes = (count * dtype.itemsize + len(lossy) * _LOSS_BYTES) * vrt.most_downsampling**2
    # Stripes are decoded whole, and in an archive only forwards, so they are read across the full width.
    is_striped = any(piece.is_striped for band in stack.bands for piece in band.pieces)
    height = vrt.side
    while height > FEWEST_ROWS and height * (grid.width if is_striped else height) * source_bytes > _WINDOW_BYTES:
        height //= 2
    dataset = open_dataset(str(vrt.path), stack.title)
    cached, clear, cloudy, is_filled = 0.0, 0, 0, np.zeros(count, bool)
    lost_counts = np.zeros(count, int)
    with RasterWriter(path, grid, content, progress) as writer:
        for window, step in progress.each(grid.window.split(height, grid.width if is_striped else height)):
            values, has_data = np.empty((count, *window.shape), dtype), np.zeros(window.shape, bool)
            flags = read_stored(dataset, stack.title, [count + 1], window)[0] if stack.flags else np.zeros((1, 1))
            flagged = flags > 0
            for index, _ in step.each(range(count)):
                read = partial(read_stored, dataset, stack.bands[index].layer or stack.title)
                # In an archive, one read may have to unpack much that comes before.
                plane = in_background(partial(read, [index + 1], window, values[index][None]))[0]
                is_data = (plane != stack.nodata) & (plane == plane)
                if index in loss_numbers:
                    lost = in_background(partial(read, [loss_numbers[index]], window))[0] > 0
                    lost_counts[index] += np.count_nonzero(lost)
                    is_data &= ~lost
                del read  # or it would hold the dataset open
                np.copyto(plane, dtype.type(nodata), where=flagged | ~is_data)
                has_data |= is_data
                is_filled[index] |= is_data.any()
            clear += np.count_nonzero(has_data & ~flagged)
            cloudy += np.count_nonzero(has_data & (flags == CLOUD))
            writer.write(window, values)
            # GDAL's cache may grow to gigabytes. A flush does not reach the source of a warp; closing does.
            cached += window.height * window.width * source_bytes
            if cached > CACHED_BYTES:
                cached = 0
                dataset.FlushCache()
                if vrt.has_warps:
                    del dataset
                    dataset = open_dataset(str(vrt.path), stack.title)
        _report_losses(stack, lost_counts / (grid.height * grid.width), progress)
        _report_clouds(stack.title, clear, cloudy, progress)
    if empty := [f"“{band.name}”" for band, has_any in zip(stack.bands, is_filled, strict=True) if not has_any]:
        progress.warn(
            "empty_bands",
            f"These bands of the stack have no valid pixels: {', '.join(empty)}. Check nodata and EXTENT.",
        )


def _report_losses(stack: Stack, shares: np.ndarray, progress: Progress) -> None:
    if shares.any():
        listed = (
            f"{100 * share:.3g}% of {band.name}" for band, share in zip(stack.bands, shares, strict=True) if share
        )
        progress.warn_if(
            shares.max() > _MUCH_LOST,
            "lost_packets",
            f"“{stack.title}” marks pixels as lost or degraded in transmission, and they were left out: "
            f"{', '.join(listed)}. To fill the gaps, take another date, or other bands in BAND_NAMES.",
        )


def _report_clouds(title: str, clear: int, cloudy: int, progress: Progress) -> None:
    if not clear:
        remedy = (
            "is all cloud and shadow here. Take another date, or turn CLOUDS off"
            if cloudy
            else "has no valid pixels here. Check EXTENT"
        )
        raise NoisewiseError(f"“{title}” {remedy}.")
    if share := cloudy / (cloudy + clear):
        progress.warn_if(
            share > _MOSTLY_CLOUD,
            "mostly_cloud",
            f"Cloud and shadow cover {share:.1%} of the image, and were left out.",
        )
