"""Sentinel-1 GRD: σ⁰ = number² / A², with A interpolated in the product's calibration table."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.waiting import in_background
from ...data.files.dates import time_in
from ...data.files.gdal_calls import open_dataset
from ...data.geo.grid import Grid
from .download import AGAIN, Download
from .options import StackOptions
from .stack import SourceBand, Stack, StackBand, choose_bands, files_read, missing_band, open_band
from .vrt import VrtWriter, in_pixels
from .xml_tree import Node, attribute, find, texts

# The table has a row about every 670 lines, and hardly changes from one to the next.
_LINES_PER_ROW = 64
_FIRST_CLEAN_BORDER = 2.9  # the processor's version, from March 2018


def read_sentinel1(download: Download, options: StackOptions, vrt: VrtWriter, progress: Progress) -> Stack:
    manifest = download.xml(download.metadata)
    kinds, listed = texts(manifest, "productType"), texts(manifest, "transmitterReceiverPolarisation")
    offered = [name for name in ("VV", "HH", "VH", "HV") if name in listed]
    if not (kinds and offered):
        raise download.damaged(download.metadata, "Sentinel-1 product type and polarisations")
    if kinds[0] != "GRD":
        raise NoisewiseError(f"“{download.title}” is a Sentinel-1 {kinds[0]} product. Download its GRD product.")
    bands = []
    for name in choose_bands(options.band_names, offered, offered, download.title):
        progress.check()
        images = download.find(rf"measurement/[^/]*-{name}[-.][^/]*tiff?")
        tables = download.find(rf"calibration/calibration[^/]*-{name}[-.][^/]*xml")
        if not images:
            raise missing_band(download, name)
        if not tables:
            raise NoisewiseError(f"“{download.title}” lacks the calibration table of band {name}. {AGAIN}")
        numbers = in_background(partial(open_band, download, images[0], None))
        grid = numbers.grid
        if not grid.is_georeferenced:
            grid = Grid.of(open_dataset(download.gdal_path(download.metadata), download.title))
        numbers = replace(numbers, grid=in_pixels(grid))
        progress.check()
        gains = _gains(download, tables[0], grid)
        progress.check()
        coarse = Grid(len(gains), grid.width, (0, 1, 0, 0, 0, -_LINES_PER_ROW))
        factors = [numbers, numbers, SourceBand(vrt.raster(f"{name}-gain", gains), coarse)]
        # The factors have no nodata, so the zero border stays 0. From 3.12, GDAL would skip a nodata factor.
        path = vrt.derived(name, "mul", "float32", factors, None)
        piece = SourceBand(path, grid, nodata=0, is_striped=numbers.is_striped)
        bands.append(StackBand(name, (piece,), unit="intensity"))
    _warn_of_border_noise(download.title, manifest, progress)
    progress.info(
        "Sentinel-1 GRD: linear σ⁰, which is intensity. It is placed by control points and is not terrain-corrected, "
        "so hills are displaced and their slopes are too bright or too dark."
    )
    files, time = files_read(download, download.members), time_in("".join(texts(manifest, "startTime")[:1]))
    return Stack(download.title, tuple(bands), "float32", 0, files, level="Sentinel-1 GRD", time=time)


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


def _gains(download: Download, member: str, grid: Grid) -> np.ndarray:
    """Interpolate 1 / A² for every column, at the middle of each group of `_LINES_PER_ROW` lines."""
    xml, columns = download.xml(member), np.arange(grid.width)
    try:
        lines, rows = [], []
        for vector in find(xml, "calibrationVector"):
            line, pixels, values = (
                np.array(texts(vector, tag)[0].split(), float) for tag in ("line", "pixel", "sigmaNought")
            )
            lines.append(line[0])
            rows.append(np.interp(columns, pixels, values))
        middles = np.arange(0, grid.height, _LINES_PER_ROW) + (_LINES_PER_ROW - 1) / 2
        weights = np.array([np.interp(middles, lines, unit) for unit in np.eye(len(lines))], np.float32)
        table = weights.T @ np.array(rows, np.float32)
    except (IndexError, ValueError):
        raise download.damaged(member, "calibration table") from None
    if not (lines and np.all(table > 0)):
        raise download.damaged(member, "calibration table")
    return table**-2
