"""Describing pixels as GDAL's virtual rasters, and the small files that such a description rests on."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from html import escape
from pathlib import Path

import numpy as np
from osgeo import gdal, gdal_array

from ...data.files.gdal_calls import gdal_errors
from ...data.geo import crs
from ...data.geo.grid import Grid
from .stack import Piece, Table

_REMEDY = "Check that the disk has room, and the CRS of the layers."
_SOURCE_SIDE, FEWEST_ROWS = 2048, 32
_COARSER = 1.25  # times the pixel's side, from which pixels are joined


def in_pixels(grid: Grid) -> Grid:
    """A stand-in with a geotransform, for placing rasters that share pixels but have none."""
    return Grid(grid.height, grid.width, (0, 1, 0, 0, 0, -1))


def is_upright(grid: Grid) -> bool:
    return bool(grid.transform and grid.transform[2] == grid.transform[4] == 0)


def shrinkage(source: Grid, target: Grid) -> float:
    """How many of the source's pixels lie along one of the target's."""
    middle = np.array([source.width, source.height]) / 2 + np.array([[0, 0], [1, 0], [0, 1]])
    at = target.to_pixels(crs.converter(source.map_crs, target.map_crs)(source.to_map(middle)))
    area = abs(np.linalg.det(at[1:] - at[0]))
    return float(area**-0.5) if area > 0 else 1.0


class Parts:
    """Writes files named after the virtual raster `path`, beside it."""

    def __init__(self, path: str) -> None:
        self.path = Path(path)
        self.has_warps, self.most_shrinkage = False, 1.0
        self._count = 0

    def raster(self, label: str, values: np.ndarray) -> str:
        path, kind = self._new(label, "tif"), gdal_array.NumericTypeCodeToGDALTypeCode(values.dtype.type)
        with gdal_errors(f"Cannot write beside “{self.path.name}”", _REMEDY):
            options = ["COMPRESS=DEFLATE", "ZLEVEL=1", "TILED=YES"]
            dataset = gdal.GetDriverByName("GTiff").Create(path, *values.shape[::-1], 1, kind, options)
            dataset.GetRasterBand(1).WriteArray(values)
            dataset.FlushCache()
        return path

    def computed(self, label: str, function: str, dtype: str, pieces: Sequence[Piece], nodata: float | None) -> str:
        """One of GDAL's own pixel functions of the pieces, on the grid of the first."""
        grid, transfer = pieces[0].grid, "CFloat32" if function == "mod" else "Float32"
        body = f"<PixelFunctionType>{function}</PixelFunctionType><SourceTransferType>{transfer}</SourceTransferType>"
        body += "".join(self.source(piece, grid) for piece in pieces)
        return self._write(label, grid, [band_xml(dtype, nodata, body, ' subClass="VRTDerivedRasterBand"')])

    def joined(self, label: str, grid: Grid, dtype: str, nodata: float, sources: Sequence[str]) -> Piece:
        """Sources painted over one another."""
        return Piece(self._write(label, grid, [band_xml(dtype, nodata, "".join(sources))]), grid, nodata=nodata)

    def placed(self, piece: Piece, grid: Grid, dtype: str, nodata: float, coarsening: str) -> Piece:
        """The piece in a form that `source` can put on `grid`. `coarsening` is GDAL's way to join its pixels."""
        factor = shrinkage(piece.grid, grid)
        if factor < 1.01 and _runs_along(piece.grid, grid):
            return piece
        self.has_warps, self.most_shrinkage = True, max(self.most_shrinkage, factor)
        whole = self.joined("band", piece.grid, dtype, nodata, [self.source(piece, piece.grid)])
        path = self._new("warped", "vrt")
        with gdal_errors(f"Cannot bring “{Path(piece.path).name}” to the stack's grid", _REMEDY):
            (left, top), _, _, (right, bottom) = grid.to_map(grid.corners)
            options = ["-of", "VRT", "-ovr", "NONE", "-et", "0.01", "-r", coarsening if factor > _COARSER else "near"]
            options += ["-te", *(repr(float(edge)) for edge in (left, bottom, right, top))]
            options += ["-ts", str(grid.width), str(grid.height), *(["-tps"] if piece.grid.control_points else [])]
            options += ["-t_srs", grid.crs] if grid.crs and piece.grid.map_crs else []
            gdal.Warp(path, whole.path, options=options).FlushCache()
        # A block is warped whole: a large one would fill the memory, and a tall one be warped for several windows.
        text = Path(path).read_text("utf-8")
        for axis, size in (("X", min(self.side, 512)), ("Y", FEWEST_ROWS)):
            text = re.sub(rf"(<Block{axis}Size>)\d+", rf"\g<1>{size}", text)
        Path(path).write_text(text, "utf-8")
        return Piece(path, grid, nodata=nodata)

    def placed_decibels(self, piece: Piece, grid: Grid, dtype: str, nodata: float, scale: float) -> Piece:
        """As `placed`, with pixels joined as power. `scale` takes the stored values to decibels, less a constant."""
        if shrinkage(piece.grid, grid) <= _COARSER:
            return self.placed(piece, grid, dtype, nodata, "near")
        path = self.computed("amplitude", "dB2amp", "float32", [replace(piece, table=_times(scale))], math.nan)
        joined = self.placed(Piece(path, piece.grid, nodata=math.nan), grid, "float32", math.nan, "rms")
        path = self.computed("decibels", "dB", "float32", [joined], math.nan)
        return Piece(path, grid, nodata=math.nan, table=_times(1 / scale))

    @property
    def side(self) -> int:
        """The side of a square of the stack whose source pixels fit in memory."""
        return max(2 ** int(math.log2(_SOURCE_SIDE / self.most_shrinkage) + 0.1), FEWEST_ROWS)

    def source(self, piece: Piece, grid: Grid, paint: float | None = None) -> str:
        """XML that puts a piece on a grid. With `paint`, all but its nodata becomes that value."""
        is_beside = Path(piece.path).parent == self.path.parent
        name = escape(Path(piece.path).name if is_beside else piece.path)
        xml = f'<SourceFilename relativeToVRT="{is_beside:d}">{name}</SourceFilename>'
        if piece.open_options:
            pairs = (escape(option).partition("=") for option in piece.open_options)
            xml += f"<OpenOptions>{''.join(f'<OOI key={key!r}>{value}</OOI>' for key, _, value in pairs)}</OpenOptions>"
        xml += f"<SourceBand>{piece.band}</SourceBand>{_rectangle('Src', piece.grid.corners)}"
        if piece.nodata is not None:
            xml += f"<NODATA>{piece.nodata:.17g}</NODATA>"
        elif piece.uses_mask:
            xml += "<UseMaskBand>true</UseMaskBand>"
        if table := ((0, paint), (255, paint)) if paint is not None and paint == paint else piece.table:
            xml += f"<LUT>{','.join(f'{value:.17g}:{result:.17g}' for value, result in table)}</LUT>"
        elif paint is not None:
            xml += "<ScaleOffset>nan</ScaleOffset><ScaleRatio>1</ScaleRatio>"
        places = (_rectangle("Dst", corners) for corners in _places(piece.grid, grid))
        return "".join(f"<ComplexSource>{xml}{place}</ComplexSource>\n" for place in places)

    def _write(self, label: str, grid: Grid, bands: Sequence[str]) -> str:
        return write_virtual(self._new(label, "vrt"), grid, bands)

    def _new(self, label: str, extension: str) -> str:
        self._count += 1
        return f"{self.path}.{self._count}-{label}.{extension}"


def band_xml(dtype: str, nodata: float | None, body: str, attributes: str = "") -> str:
    kind = gdal.GetDataTypeName(gdal_array.NumericTypeCodeToGDALTypeCode(np.dtype(dtype).type))
    tag = "" if nodata is None else f"<NoDataValue>{nodata:.17g}</NoDataValue>"
    return f'<VRTRasterBand dataType="{kind}"{attributes}>{tag}\n{body}</VRTRasterBand>\n'


def write_virtual(path: str, grid: Grid, bands: Sequence[str]) -> str:
    """GDAL writes the georeferencing, of whichever kind."""
    with gdal_errors(f"Cannot write “{Path(path).name}”", _REMEDY):
        empty = gdal.GetDriverByName("VRT").Create("", grid.width, grid.height, 0)
        grid.apply_to(empty)
        start = re.sub(
            r"(</VRTDataset>|(?<=\") ?(/>))\s*$", lambda end: ">" * bool(end[2]), empty.GetMetadata("xml:VRT")[0]
        )
    Path(path).write_text(f"{start}{''.join(bands)}</VRTDataset>\n", "utf-8")
    return path


def _runs_along(source: Grid, target: Grid) -> bool:
    """Whether a shift and a stretch take one grid to the other."""
    if source == target:
        return True
    if not (is_upright(source) and is_upright(target)):
        return False
    if source.crs and target.crs and not crs.is_same(source.crs, target.crs):
        return False
    first, last = target.to_pixels(source.to_map(source.corners), wrap=False)[[0, 3]]
    return bool((last > first).all())


def _places(source: Grid, target: Grid) -> list[np.ndarray]:
    """The source's corners in the target's pixels; also a turn east or west, where 260° reaches the target's −100°."""
    if source == target:
        return [source.corners]
    own, *turned = (
        target.to_pixels(source.to_map(source.corners) + np.array([turns * target.period, 0]), wrap=False).round(6)
        for turns in ((0, -1, 1) if target.period else (0,))
    )
    return [*(corners for corners in turned if corners[0, 0] < target.width and corners[3, 0] > 0), own]


def _times(factor: float) -> Table:
    return () if factor == 1 else ((-1e6, -1e6 * factor), (1e6, 1e6 * factor))


def _rectangle(which: str, corners: np.ndarray) -> str:
    (x, y), (width, height) = corners[0].tolist(), (corners[3] - corners[0]).tolist()
    return f'<{which}Rect xOff="{x!r}" yOff="{y!r}" xSize="{width!r}" ySize="{height!r}"/>'
