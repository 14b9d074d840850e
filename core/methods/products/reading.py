"""Describing a stack as a VRT, and reading its pixels without their fill, cloud and lost packets."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from osgeo import gdal

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.waiting import in_background
from ...data.files.gdal_calls import open_dataset
from ...data.geo.window import Window
from ...data.raster.bands import ROLE_ITEM
from ...data.raster.image import CACHED_BYTES, read_stored
from ...data.raster.writer import RasterFormat
from ...data.tiles.discs import Disc
from .layout import Layout
from .stack import CLOUD, IN_DECIBELS, SourceBand, Stack, StackBand
from .vrt import FEWEST_ROWS, VrtWriter, band_xml, write_virtual
from .xml_tree import element

_WINDOW_BYTES = 96 * 2**20
_LOSS_BYTES = 8  # a quality mask's eight layers are decoded together
_MOST_BUFFER = 1000  # pixels


def describe(stack: Stack, layout: Layout, vrt: VrtWriter, hide_flagged: bool) -> None:
    """Write the VRT. Either the masks hide the bands' pixels, or the masks of lost packets follow as extra bands."""
    canvas, bands = layout.canvas, []
    flags = _merged(stack.flags, layout, vrt) if hide_flagged else None
    losses = [_merged(band.losses, layout, vrt) for band in stack.bands]
    for band, lost in zip(stack.bands, losses, strict=True):
        items = {"Description": band.name, "UnitType": band.unit, "Offset": band.offset, "Scale": band.scale}
        body = [element(name, str(value)) for name, value in items.items()]
        own = band.radar.items | ({ROLE_ITEM: band.role} if band.role else {})
        body += [element("Metadata", *(element("MDI", text, key=key) for key, text in own.items()))] if own else []
        for piece in map(layout.on_canvas, band.pieces):
            if band.resampling == IN_DECIBELS:
                placed = vrt.resampled_decibels(piece, canvas, stack.dtype, stack.nodata, band.scale)
            else:
                placed = vrt.resampled(piece, canvas, stack.dtype, stack.nodata, band.resampling)
            body += vrt.source(placed, canvas)
        for mask in filter(None, (flags, lost)) if hide_flagged else ():
            body += vrt.source(mask, canvas, stack.nodata)
        bands.append(band_xml(stack.dtype, stack.nodata, body))
    for mask in () if hide_flagged else filter(None, losses):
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


def band_format(bands: Sequence[StackBand], dtype: str, nodata: float) -> RasterFormat:
    """A raster with these bands' names, scales, units, roles and radar records."""

    def annotate(dataset: gdal.Dataset) -> None:
        for band, target in zip(bands, map(dataset.GetRasterBand, range(1, len(bands) + 1)), strict=True):
            if (band.scale, band.offset) != (1, 0):
                target.SetScale(band.scale)
                target.SetOffset(band.offset)
            target.SetUnitType(band.unit)
            target.SetMetadataItem(ROLE_ITEM, band.role or None)
            band.radar.write(target)

    return RasterFormat(dtype, nodata, tuple(band.name for band in bands), annotate=annotate)


class StackReader:
    """Reads a stack's stored numbers on its layout's grid, and counts the pixels that it leaves out."""

    def __init__(self, stack: Stack, layout: Layout, vrt: VrtWriter, cloud_buffer: float) -> None:
        self._stack, self._vrt, self._buffer = stack, vrt, Disc.on(layout.grid, cloud_buffer * bool(stack.flags))
        self.nodata = np.nan if np.dtype(stack.dtype).kind == "f" else stack.nodata
        self.clear = self.cloudy = 0
        self.lost, self.has_data = np.zeros(len(stack.bands), int), np.zeros(len(stack.bands), bool)
        if self._buffer.reach > _MOST_BUFFER:
            raise NoisewiseError(f"CLOUD_BUFFER is over the limit of {_MOST_BUFFER:,} pixels. Raise RESOLUTION.")
        describe(stack, layout, vrt, hide_flagged=False)
        # Cloud just outside the stack may reach into it with its buffer.
        wider = layout.cropped(layout.grid.window.grown(self._buffer.reach))
        flags = _merged(stack.flags, wider, vrt)
        self._paths = [str(vrt.path)]
        self._paths += (
            [vrt.mosaic("flags", wider.canvas, "uint8", 0, [vrt.source(flags, wider.canvas)]).path] if flags else []
        )
        lossy = [index for index, band in enumerate(stack.bands) if band.losses]
        self._loss_numbers = {index: number for number, index in enumerate(lossy, len(stack.bands) + 1)}

    def tiles(self, area: Window, progress: Progress) -> Iterator[tuple[Window, np.ndarray]]:
        """Yield windows that cover `area` in reading order, each with its (bands, rows, columns)."""
        stack, vrt, cached = self._stack, self._vrt, 0.0
        pixel_bytes = len(stack.bands) * np.dtype(stack.dtype).itemsize + len(self._loss_numbers) * _LOSS_BYTES
        pixel_bytes *= vrt.most_downsampling**2
        # Stripes are decoded whole, and in an archive only forwards, so they are read across the full width.
        is_striped, side = any(piece.is_striped for band in stack.bands for piece in band.pieces), vrt.side
        while side > FEWEST_ROWS and side * (area.width if is_striped else side) * pixel_bytes > _WINDOW_BYTES:
            side //= 2
        datasets: list[gdal.Dataset] = []
        for window, step in progress.each(area.split(side, area.width if is_striped else side)):
            datasets = datasets or [open_dataset(path, stack.title) for path in self._paths]
            yield window, self._read(datasets, window, step)
            # GDAL's cache may grow to gigabytes. A flush does not reach the source of a warp; closing does.
            cached += window.height * window.width * pixel_bytes
            if cached > CACHED_BYTES:
                for index in range(len(datasets)):
                    datasets[index].FlushCache()
                cached, datasets = 0, [] if vrt.has_warps else datasets

    def _read(self, datasets: Sequence[gdal.Dataset], window: Window, progress: Progress) -> np.ndarray:
        stack, dtype = self._stack, np.dtype(self._stack.dtype)
        values, has_data = np.empty((len(stack.bands), *window.shape), dtype), np.zeros(window.shape, bool)
        flagged, is_cloud = self._flags(datasets[1], window) if stack.flags else np.zeros((2, 1, 1), bool)
        for index, _ in progress.each(range(len(stack.bands))):
            read = partial(read_stored, datasets[0], stack.bands[index].layer or stack.title)
            # In an archive, one read may have to unpack much that comes before.
            plane = in_background(partial(read, [index + 1], window, values[index][None]))[0]
            is_data = (plane != stack.nodata) & (plane == plane)
            if index in self._loss_numbers:
                lost = in_background(partial(read, [self._loss_numbers[index]], window))[0] > 0
                self.lost[index] += np.count_nonzero(lost)
                is_data &= ~lost
            np.copyto(plane, dtype.type(self.nodata), where=flagged | ~is_data)
            has_data |= is_data
            self.has_data[index] |= is_data.any()
        self.clear += np.count_nonzero(has_data & ~flagged)
        self.cloudy += np.count_nonzero(has_data & is_cloud)
        return values

    def _flags(self, dataset: gdal.Dataset, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The pixels to leave out, and which of them are cloud or its buffer."""
        reach = self._buffer.reach
        padded = Window(window.row, window.column, window.height + 2 * reach, window.width + 2 * reach)
        flags, core = read_stored(dataset, self._stack.title, [1], padded)[0], padded.grown(-reach).within(padded)
        is_cloud = self._buffer.dilated(flags == CLOUD)[core]
        return (flags[core] > 0) | is_cloud, is_cloud
