"""Sentinel-2 Level-1C and Level-2A: reflectance = (number + offset) / quantification value."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
from osgeo import gdal, ogr

from ...base.progress import Progress
from ...base.sources import Features
from ...data.files.dates import time_in
from ...data.files.gdal_calls import gdal_errors
from ...data.geo.grid import Grid
from ...data.geo.shapes import place_features
from ...shared.spectral.roles import SENTINEL_2, role_by_number
from .download import AGAIN, Download
from .options import StackOptions
from .stack import (
    CLOUD,
    FILL,
    SourceBand,
    Stack,
    StackBand,
    choose_bands,
    files_read,
    missing_band,
    missing_clouds,
    open_band,
    step_table,
)
from .vrt import VrtWriter
from .xml_tree import Node, attribute, find, text, texts

# In the order of the metadata's band_id.
_BANDS = ("B01", "B02", "B03", "B04", "B05", "B06", "B07", "B08", "B8A", "B09", "B10", "B11", "B12")
_ATMOSPHERIC_BANDS = ("B01", "B09", "B10")
_WITHOUT_SATURATED = ((0, 0), (65534, 65534), (65535, 0))
_SCENE_FILL, _SCENE_CLOUD = (0, 1), (3, 8, 9, 10)  # none, defective; shadow, two of cloud, cirrus
_MASK_METRES = 60
_LOSS_LAYERS, _LOSS_TYPES = ("3", "4"), ("MSI_LOST", "MSI_DEG")  # the instrument's packets, lost and degraded


def read_sentinel2(download: Download, options: StackOptions, vrt: VrtWriter, progress: Progress) -> Stack:
    xml, is_surface = download.xml(download.metadata), "L2A" in download.metadata.upper().split("/")[-1]
    try:
        quantification = float(
            texts(xml, "(?:L2A_)?BOA_QUANTIFICATION_VALUE" if is_surface else "QUANTIFICATION_VALUE")[0]
        )
        offsets = {
            _BANDS[int(attribute(offset, "band_id"))]: float(text(offset))
            for offset in find(xml, "BOA_ADD_OFFSET" if is_surface else "RADIO_ADD_OFFSET")
        }
        scale = 1 / quantification
    except (IndexError, ValueError, ZeroDivisionError):
        raise download.damaged(download.metadata, "scale of reflectance") from None

    offered = [name for name in _BANDS if not (is_surface and name == "B10")]
    usual = [name for name in offered if name not in _ATMOSPHERIC_BANDS]
    tiles = sorted({member.partition("IMG_DATA/")[0] for member in download.find(r"IMG_DATA/.*")}) or [""]
    bands = []
    for name in choose_bands(options.band_names, offered, usual, download.title):
        members = [_band_file(download, tile, name, options.resolution) for tile in tiles]
        if not all(members):
            raise missing_band(download, name)
        pieces = tuple(open_band(download, member, 0, _WITHOUT_SATURATED) for member in members)
        losses = tuple(
            loss
            for tile, piece in zip(tiles, pieces, strict=True)
            for loss in _losses(download, tile, name, piece.grid, vrt, progress)
        )
        bands.append(StackBand(name, pieces, scale, offsets.get(name, 0.0) / quantification, losses=losses))

    flags: list[SourceBand] = []
    for tile, piece in zip(tiles, bands[0].pieces, strict=True):
        if is_surface:
            flags += _scene_classes(download, tile, options.clouds)
        elif options.clouds:
            flags += _level1_clouds(download, tile, piece.grid, vrt, progress)
    baseline = "".join(texts(xml, "PROCESSING_BASELINE")[:1]) or "unknown"
    level = f"Sentinel-2 Level-{'2A' if is_surface else '1C'}"
    progress.info(
        f"{level}, baseline {baseline}: reflectance at the {'surface' if is_surface else 'top of the atmosphere'}."
    )
    roles = {name: role_by_number(name, SENTINEL_2) for name in offered}
    time = time_in("".join(texts(xml, "PRODUCT_START_TIME")[:1]))
    files = files_read(download, download.members)
    return Stack(
        download.title, tuple(bands), "uint16", 0, files, tuple(flags), ("B04", "B03", "B02"), roles, level, time
    )


def _band_file(download: Download, tile: str, name: str, resolution: float) -> str:
    """Find a band's file. Level-2A's coarser copies are used only at exactly the requested resolution."""
    found = {}
    for member in download.find(rf"{re.escape(tile)}IMG_DATA/(.*[_/])?{name}(_[^/]*)?\.(jp2|tiff?)"):
        size = re.search(r"_(\d\d)m\.\w+$", member)
        found[int(size[1]) if size else 0] = member
    native = 10 if name in ("B02", "B03", "B04", "B08") else 60 if name in _ATMOSPHERIC_BANDS else 20
    if resolution in found:
        return found[int(resolution)]
    return found[min(found)] if found and min(found) <= native else ""


def _losses(
    download: Download, tile: str, name: str, grid: Grid, vrt: VrtWriter, progress: Progress
) -> list[SourceBand]:
    """Mask a band's lost or degraded packets. The mask is a raster from baseline 04.00, and polygons before."""
    start = rf"{re.escape(tile)}QI_DATA/.*MSK_"
    if rasters := download.find(rf"{start}QUALIT_{name}\.(jp2|tif)"):
        piece = open_band(download, rasters[0], None, ((0, 0), (1, FILL)))
        return [replace(piece, band=layer) for layer in _LOSS_LAYERS]
    for member in download.find(rf"{start}TECQUA_(.*_)?{name}(_.*)?\.gml"):
        features = find(download.xml(member), "MaskFeature")
        gml = [each for each in features if "".join(texts(each, "maskType")).startswith(_LOSS_TYPES)]
        if (lost := _rasterise(download, member, gml, grid, progress)) is not None:
            return [SourceBand(vrt.raster(f"{name}-lost", lost * FILL), grid)]
    return []


def _scene_classes(download: Download, tile: str, clouds: bool) -> list[SourceBand]:
    member = _band_file(download, tile, "SCL", 0)
    if not member and clouds:
        raise missing_clouds(download, "SCL")
    meaning = [FILL if code in _SCENE_FILL else CLOUD * (clouds and code in _SCENE_CLOUD) for code in range(256)]
    return [open_band(download, member, None, step_table(meaning))] if member else []


def _level1_clouds(download: Download, tile: str, grid: Grid, vrt: VrtWriter, progress: Progress) -> list[SourceBand]:
    """Mask opaque cloud and cirrus. The mask is a raster from baseline 04.00, and polygons before."""
    rasters, polygons = (
        download.find(rf"{re.escape(tile)}QI_DATA/.*MSK_{name}") for name in (r"CLASSI.*\.(jp2|tif)", r"CLOUDS.*\.gml")
    )
    if not (rasters or polygons):
        progress.warn(
            "no_cloud_mask", f"“{download.title}” lacks its cloud mask, so cloud and shadow remain in the stack."
        )
        return []
    progress.warn(
        "weak_cloud_mask",
        "Level-1C marks only the plainest clouds, and no shadow. Take the Level-2A product if there is one.",
    )
    if rasters:
        piece = open_band(download, rasters[0], None, ((0, 0), (1, CLOUD)))
        return [piece, replace(piece, band="2")]
    coarse = grid.coarsened(max(round(_MASK_METRES / (grid.pixel_metres() or (_MASK_METRES,))[0]), 1))
    cloudy = _rasterise(download, polygons[0], [download.xml(polygons[0])], coarse, progress)
    return [] if cloudy is None else [SourceBand(vrt.raster("clouds", cloudy * CLOUD), coarse)]


def _rasterise(download: Download, member: str, gml: list[Node], grid: Grid, progress: Progress) -> np.ndarray | None:
    """Rasterise a GML mask as bytes that are 1 inside its polygons. Return None if it has none."""
    polygons = (gdal.SerializeXMLTree(polygon) for node in gml for polygon in find(node, "Polygon"))
    with gdal_errors(f"“{download.title}” is damaged: cannot read the polygons of {member}", AGAIN):
        shapes = tuple(bytes(ogr.CreateGeometryFromGML(polygon).ExportToWkb()) for polygon in polygons)
    if not shapes:
        return None
    placed = place_features(Features(shapes, name=member.rpartition("/")[2]), grid, progress.quiet())
    inside = np.zeros(grid.window.shape, np.uint8)
    for window in grid.window.split(1024, grid.width):
        progress.check()
        if len(touching := placed.touching(window)):
            inside[window.row : window.bottom] = placed.burn(window, touching) >= 0
    return inside
