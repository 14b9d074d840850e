"""The stacking workflow. It describes the stack as a VRT, and then keeps that or copies its pixels."""

from __future__ import annotations

import os
import shutil
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Features, Source
from ...base.summary import summary
from ...data.files.replacing import new_folder
from ...data.files.staging import Staging
from ...data.files.stamps import require_unchanged, stamp
from ...data.geo.crs import parse_crs
from ...data.geo.drawing import note_misdrawing
from ...data.geo.grid import Grid
from ...data.raster.writer import RasterWriter
from ...shared.spectral.indices import IndexBand, plan_indices, roles_for
from .download import open_download
from .layers import read_layers
from .layout import lay_out
from .missions import read_product
from .options import StackOptions
from .radar.stacking import lay_out_radar, write_radar
from .reading import StackReader, band_format, describe
from .sentinel1 import calibrated_virtually
from .stack import Stack, StackBand, warn_of_empty_bands, warn_of_idle_options
from .vrt import VrtWriter

_MOSTLY_CLOUD, _MUCH_LOST = 0.5, 0.1
_ROWS_AT_ONCE = 256  # as floats, which take more memory than the stored numbers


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
    geometry: str | None = None,
) -> Stacked:
    """Write a satellite product, or a list of rasters, as one raster with named bands on a common grid.

    `given` is a product's archive, folder or metadata file, or else the rasters in order. A product gives reflectance
    or backscatter. An `output` that ends in .vrt refers to the sources and copies no pixels.

    With a DEM in `options`, Sentinel-1 is terrain-corrected by the Range-Doppler method, and may be flattened to γ⁰
    (Small, 2011). `geometry` then gets the local incidence angle in degrees, and 0 seen, 1 layover or 2 shadow.
    """
    is_virtual = os.fspath(output).lower().endswith(".vrt")
    if is_virtual and (options.indices or options.cloud_buffer):
        raise NoisewiseError("A .vrt copies no pixels, so it cannot have INDICES or CLOUD_BUFFER. End OUTPUT in .tif.")
    options.require_dem_for(geometry)
    with Staging([output, geometry]) as staging:
        path = Path(staging.path(output))
        folder = path.parent if is_virtual else new_folder(path.parent, "", "")
        vrt = VrtWriter(str(folder / (path.name if is_virtual else "stack.vrt")))
        if isinstance(given, str | os.PathLike):
            stack = read_product(open_download(os.fspath(given)), options, roles_for(options.indices), vrt, progress)
        else:
            stack = read_layers(given, vrt, bool(options.resolution), progress.part(0, 0.02))
        warn_of_idle_options(stack, options, progress)
        if geometry and not stack.grd:
            raise NoisewiseError("OUTPUT_GEOMETRY is only for a Sentinel-1 download. Skip that output.")
        indices = plan_indices(options.indices, stack.names, [band.role for band in stack.bands], stack.title, progress)
        with Staging([output, geometry], stack.files):
            stamps = stamp(stack.files)
            if stack.grd and is_virtual:
                stack = calibrated_virtually(stack, stack.grd, options, vrt)
            if stack.grd:
                layout = lay_out_radar(stack, options, extent, progress)
            else:
                layout = lay_out(stack, options.resolution, extent, progress, parse_crs(options.crs))
            if is_virtual:
                describe(stack, layout, vrt, hide_flagged=True)
                progress.info(f"“{path.name}” holds no pixels, and works only while its sources stay where they are.")
            elif stack.grd:
                paths = str(path), geometry and staging.path(geometry)
                write_radar(stack, stack.grd, layout, *paths, vrt.path, options.decibels, progress.part(0.02, 1))
            else:
                reader = StackReader(stack, layout, vrt, options.cloud_buffer)
                _copy(stack, indices, reader, layout.grid, str(path), progress.part(0.02, 1))
            if not is_virtual:
                shutil.rmtree(folder)
            progress.check()
            require_unchanged(stamps)
    names, grid = (*(band.name for band in stack.bands if not band.is_hidden), *(i.name for i in indices)), layout.grid
    size = f" of {metres[0]:.3g} m" if (metres := grid.pixel_metres()) else ""
    progress.info(f"Stacked {', '.join(names)}: {grid.width:,} × {grid.height:,} pixels{size}.")
    note_misdrawing(grid, "For a map that overlays other layers, set CRS.", progress)
    has_colours = set(stack.colours) <= set(names)
    return Stacked(names, tuple(names.index(name) + 1 for name in stack.colours) if has_colours else ())


def _copy(
    stack: Stack, indices: Sequence[IndexBand], reader: StackReader, grid: Grid, path: str, progress: Progress
) -> None:
    """A stack with indices holds physical values as floats, and any other keeps its stored numbers."""
    content = band_format(stack.bands, stack.dtype, reader.nodata)
    if indices:
        shown = [replace(band, scale=1.0, offset=0.0) for band in stack.bands if not band.is_hidden]
        content = band_format([*shown, *(StackBand(index.name, ()) for index in indices)], "float32", np.nan)
    with RasterWriter(path, grid, content, progress) as writer:
        for window, stored in reader.tiles(grid.window, progress):
            for part in window.split(_ROWS_AT_ONCE, window.width) if indices else [window]:
                values = stored[(..., *part.within(window))]
                writer.write(part, _with_indices(stack, indices, values) if indices else values)
        _report_losses(stack, reader.lost / (grid.height * grid.width), progress)
        _report_clouds(stack.title, reader.clear, reader.cloudy, progress)
    warn_of_empty_bands(stack.names, reader.has_data, progress)


def _with_indices(stack: Stack, indices: Sequence[IndexBand], stored: np.ndarray) -> np.ndarray:
    values = np.empty(stored.shape, np.float32)
    for band, plane, own in zip(stack.bands, values, stored, strict=True):
        plane[:] = np.where(own == stack.nodata, np.nan, own * np.float64(band.scale).reshape(1) + band.offset)
    shown = (plane for band, plane in zip(stack.bands, values, strict=True) if not band.is_hidden)
    return np.array([*shown, *(index.of(values) for index in indices)])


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
