"""Opening a Sentinel-1 GRD product. `radar/` computes its pixels, except in a VRT."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...base.waiting import in_background
from ...data.files.dates import time_in
from ...data.geo import crs
from ...data.geo.grid import Grid
from ...data.raster.image import Image
from ...data.raster.opening import open_image
from ...data.raster.radar_record import RadarRecord
from .download import AGAIN, Download
from .options import Backscatter, StackOptions
from .radar.dem import open_dem
from .radar.grd import Channel, Grd, Terrain
from .radar.orbit import read_acquisition, read_control_points
from .radar.tables import Calibration, read_calibration, read_noise
from .stack import SourceBand, Stack, StackBand, choose_bands, files_read, missing_band, require_whole
from .vrt import VrtWriter, in_pixels
from .xml_tree import Node, attribute, find, texts

# The calibration table has a row about every 670 lines, and hardly changes from one to the next.
_LINES_PER_ROW = 64
_FIRST_CLEAN_BORDER = 2.9  # the processor's version, from March 2018
_LEAST_NOISE = 1e-5  # of σ⁰; the sensor's is over a hundred times that


def read_sentinel1(download: Download, options: StackOptions, vrt: VrtWriter, progress: Progress) -> Stack:
    manifest = download.xml(download.metadata)
    kinds, listed = texts(manifest, "productType"), texts(manifest, "transmitterReceiverPolarisation")
    offered = [name for name in ("VV", "HH", "VH", "HV") if name in listed]
    if not (kinds and offered):
        raise download.damaged(download.metadata, "Sentinel-1 product type and polarisations")
    if kinds[0] != "GRD":
        raise NoisewiseError(f"“{download.title}” is a Sentinel-1 {kinds[0]} product. Download its GRD product.")
    flattens, channels = options.backscatter == Backscatter.GAMMA, {}
    for name in _polarisations(download, options, offered, progress):
        numbers = in_background(partial(_open_numbers, download, name, progress.quiet()))
        table = _member(download, "calibration/calibration", name, "calibration table")
        calibration = read_calibration(download, table, numbers.grid.width, flattens)
        progress.check()
        if options.remove_noise:
            calibration = _with_noise(download, name, calibration, numbers.grid, progress)
        channels[name] = Channel(numbers, calibration)
    swath, terrain, files = numbers.grid, None, files_read(download, download.members)
    if not swath.is_georeferenced:
        points = read_control_points(download, _member(download, "annotation/", name, "annotation"))
        swath = replace(swath, crs=crs.wgs84(), control_points=points)
    if options.dem:
        dem = open_dem(
            options.dem if isinstance(options.dem, Source) else Source(options.dem), options.dem_heights, progress
        )
        acquisition = read_acquisition(download, _member(download, "annotation/", name, "annotation"), swath.height)
        terrain, files = Terrain(acquisition, dem, flattens), files + dem.image.files
    _warn_of_border_noise(download.title, manifest, progress)
    progress.info(_description(options))
    record = RadarRecord("gamma0" if flattens else "sigma0")
    bands = tuple(StackBand(name, (SourceBand("", swath),), unit="intensity", radar=record) for name in channels)
    time = time_in("".join(texts(manifest, "startTime")[:1]))
    return Stack(
        download.title, bands, "float32", 0, files, level="Sentinel-1 GRD", time=time, grd=Grd(swath, channels, terrain)
    )


def calibrated_virtually(stack: Stack, grd: Grd, options: StackOptions, vrt: VrtWriter) -> Stack:
    """The stack as any other, with sources that GDAL can evaluate by itself."""
    if options.dem or options.remove_noise or options.decibels:
        raise NoisewiseError(
            "A .vrt copies no pixels, so it cannot have a DEM, REMOVE_NOISE or DECIBELS. End OUTPUT in .tif."
        )
    grid, bands = grd.swath, []
    middles = np.arange(0, grid.height, _LINES_PER_ROW) + (_LINES_PER_ROW - 1) / 2
    coarse = Grid(len(middles), grid.width, (0, 1, 0, 0, 0, -_LINES_PER_ROW))
    for band in stack.bands:
        channel = grd.channels[band.name]
        gains = vrt.raster(f"{band.name}-gain", channel.calibration.gains.along(middles, 0, grid.width) ** -2)
        numbers = SourceBand(channel.numbers.path, in_pixels(grid))
        # The factors have no nodata, so the zero border stays 0. From 3.12, GDAL would skip a nodata factor.
        path = vrt.derived(band.name, "mul", "float32", [numbers, numbers, SourceBand(gains, coarse)], None)
        bands.append(replace(band, pieces=(SourceBand(path, grid, nodata=0),)))
    return replace(stack, bands=tuple(bands), grd=None)


def _polarisations(download: Download, options: StackOptions, offered: list[str], progress: Progress) -> list[str]:
    """People often fetch one polarisation alone. One that lacks only some of its files is damaged."""
    present = [name for name in offered if download.find(rf"-{name}[-.][^/]*(tiff?|xml)")] or offered
    if not options.band_names and present != offered:
        progress.warn(
            "product_lacks_bands",
            f"“{download.title}” has the files of {present[0]} only. For both polarisations, download it again.",
        )
    return choose_bands(options.band_names, offered, present, download.title)


def _open_numbers(download: Download, name: str, progress: Progress) -> Image:
    if not (members := download.find(rf"measurement/[^/]*-{name}[-.][^/]*tiff?")):
        raise missing_band(download, name)
    image = open_image(
        Source(download.gdal_path(members[0]), name=members[0].rpartition("/")[2]), progress, as_stored=True
    )
    if not download.is_archive:
        require_whole(image.open_dataset(), image.name)
    return image


def _member(download: Download, start: str, name: str, what: str) -> str:
    if not (members := download.find(rf"{start}[^/]*-{name}[-.][^/]*xml")):
        raise NoisewiseError(f"“{download.title}” lacks the {what} of band {name}. {AGAIN}")
    return members[0]


def _with_noise(download: Download, name: str, calibration: Calibration, grid: Grid, progress: Progress) -> Calibration:
    annotations = download.find(rf"annotation/[^/]*-{name}[-.][^/]*xml")
    if annotations and re.search(r"<thermalNoiseCorrectionPerformed>\s*true", download.text(annotations[0])):
        progress.info(f"The processor has already removed the thermal noise of {name}.")
        return calibration
    noise = read_noise(download, _member(download, "calibration/noise", name, "noise table"), grid.width)
    if noise.in_range.rows.max() / calibration.gains.rows.min() ** 2 < _LEAST_NOISE:
        progress.warn(
            "noise_table_unusable",
            f"The noise table of {name} in “{download.title}” is empty or not calibrated, so the noise stays in. "
            "Dark ground is then too bright: take a product that was processed again, or another date.",
        )
        return calibration
    return replace(calibration, noise=noise)


def _description(options: StackOptions) -> str:
    quantity = "terrain-flattened γ⁰" if options.backscatter == Backscatter.GAMMA else "σ⁰"
    values = f"{quantity} in decibels" if options.decibels else f"linear {quantity}, which is intensity"
    if not options.dem:
        place = (
            "It is placed by control points and is not terrain-corrected, so hills are displaced and their slopes are "
            "too bright or too dark. Over land, give a DEM."
        )
    elif options.backscatter == Backscatter.GAMMA:
        place = "It is terrain-corrected, and layover and shadow are nodata."
    else:
        place = "It is terrain-corrected, but slopes stay too bright or too dark unless BACKSCATTER is γ⁰."
    return f"Sentinel-1 GRD: {values}. {place}"


def _warn_of_border_noise(title: str, manifest: Node, progress: Progress) -> None:
    """Warn of border noise. It cannot be masked: it is as dark as calm water, and its extent is not recorded."""
    versions = [attribute(each, "version") for each in find(manifest, "software") if "IPF" in attribute(each, "name")]
    processor = re.match(r"\d+\.\d+", versions[0]) if versions else None
    if processor and (version := float(processor[0])) < _FIRST_CLEAN_BORDER:
        progress.warn(
            "border_noise",
            f"“{title}” was made by processor {version:.2f}, which leaves border noise: strips along the image's "
            "edges that are very dark but not 0. They count as data, and pass for water, edges or change. Keep EXTENT "
            "clear of the edges, or first run Remove GRD Border Noise in ESA's SNAP.",
        )
