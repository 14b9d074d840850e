"""Writing GDAL virtual rasters (VRT), with the auxiliary files that they refer to."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from osgeo import gdal, gdal_array

from ...data.files.gdal_calls import gdal_errors
from ...data.geo import crs
from ...data.geo.grid import Grid
from .stack import LookupTable, SourceBand
from .xml_tree import Node, element, find, parse

_REMEDY = "Check that the disk has room, and the CRS of the layers."
_SOURCE_SIDE, FEWEST_ROWS = 2048, 32
_COARSER = 1.25  # the downsampling factor above which pixels are aggregated


def in_pixels(grid: Grid) -> Grid:
    """Make a grid in pixel coordinates, for rasters that share pixels but have no geotransform."""
    return Grid(grid.height, grid.width, (0, 1, 0, 0, 0, -1))


def is_upright(grid: Grid) -> bool:
    return bool(grid.transform and grid.transform[2] == grid.transform[4] == 0)


def downsampling(source: Grid, target: Grid) -> float:
    """Count the source pixels along one side of a target pixel."""
    middle = np.array([source.width, source.height]) / 2 + np.array([[0, 0], [1, 0], [0, 1]])
    at = target.to_pixels(crs.converter(source.map_crs, target.map_crs)(source.to_map(middle)))
    area = abs(np.linalg.det(at[1:] - at[0]))
    return float(area**-0.5) if area > 0 else 1.0


class VrtWriter:
    """Writes the auxiliary files of the VRT at `path`, beside it and named after it."""

    def __init__(self, path: str) -> None:
        self.path = Path(path)
        self.has_warps, self.most_downsampling = False, 1.0
        self._count = 0

    def raster(self, label: str, values: np.ndarray) -> str:
        path, kind = self._new(label, "tif"), gdal_array.NumericTypeCodeToGDALTypeCode(values.dtype.type)
        with gdal_errors(f"Cannot write beside “{self.path.name}”", _REMEDY):
            options = ["COMPRESS=DEFLATE", "ZLEVEL=1", "TILED=YES"]
            dataset = gdal.GetDriverByName("GTiff").Create(path, *values.shape[::-1], 1, kind, options)
            dataset.GetRasterBand(1).WriteArray(values)
            dataset.FlushCache()
        return path

    def derived(self, label: str, function: str, dtype: str, pieces: Sequence[SourceBand], nodata: float | None) -> str:
        """Write a VRT that applies a GDAL pixel function to the sources, on the grid of the first."""
        grid, transfer = pieces[0].grid, "CFloat32" if function == "mod" else "Float32"
        body = [element("PixelFunctionType", function), element("SourceTransferType", transfer)]
        body += [source for piece in pieces for source in self.source(piece, grid)]
        return write_virtual(
            self._new(label, "vrt"), grid, [band_xml(dtype, nodata, body, subClass="VRTDerivedRasterBand")]
        )

    def mosaic(self, label: str, grid: Grid, dtype: str, nodata: float, sources: Sequence[list[Node]]) -> SourceBand:
        """Write a VRT in which each source covers the earlier ones, except where it has nodata."""
        band = band_xml(dtype, nodata, [node for source in sources for node in source])
        return SourceBand(write_virtual(self._new(label, "vrt"), grid, [band]), grid, nodata=nodata)

    def resampled(self, piece: SourceBand, grid: Grid, dtype: str, nodata: float, resampling: str) -> SourceBand:
        """Warp a band to `grid`, unless a shift and a stretch suffice. `resampling` applies when downsampling."""
        factor = downsampling(piece.grid, grid)
        if factor < 1.01 and _is_axis_aligned(piece.grid, grid):
            return piece
        self.has_warps, self.most_downsampling = True, max(self.most_downsampling, factor)
        whole = self.mosaic("band", piece.grid, dtype, nodata, [self.source(piece, piece.grid)])
        path = self._new("warped", "vrt")
        with gdal_errors(f"Cannot bring “{Path(piece.path).name}” to the stack's grid", _REMEDY):
            (left, top), _, _, (right, bottom) = grid.to_map(grid.corners)
            options = ["-of", "VRT", "-ovr", "NONE", "-et", "0.01", "-r", resampling if factor > _COARSER else "near"]
            options += ["-te", *(repr(float(edge)) for edge in (left, bottom, right, top))]
            options += ["-ts", str(grid.width), str(grid.height), *(["-tps"] if piece.grid.control_points else [])]
            options += ["-t_srs", grid.crs] if grid.crs and piece.grid.map_crs else []
            gdal.Warp(path, whole.path, options=options).FlushCache()
        # A block is warped whole. A large one would fill the memory, and a tall one would be warped repeatedly.
        # GDAL 3.6 ignores the creation options that set a block's size.
        tree = parse(Path(path).read_text("utf-8"))
        for name, size in (("BlockXSize", min(self.side, 512)), ("BlockYSize", FEWEST_ROWS)):
            for node in find(tree, name):
                node[:] = element(name, str(size))
        Path(path).write_text(gdal.SerializeXMLTree(tree), "utf-8")
        return SourceBand(path, grid, nodata=nodata)

    def resampled_decibels(self, piece: SourceBand, grid: Grid, dtype: str, nodata: float, scale: float) -> SourceBand:
        """As `resampled`, but averaging power. `scale` converts stored values to decibels, up to an offset."""
        if downsampling(piece.grid, grid) <= _COARSER:
            return self.resampled(piece, grid, dtype, nodata, "near")
        path = self.derived("amplitude", "dB2amp", "float32", [replace(piece, table=_scaling_table(scale))], math.nan)
        joined = self.resampled(SourceBand(path, piece.grid, nodata=math.nan), grid, "float32", math.nan, "rms")
        path = self.derived("decibels", "dB", "float32", [joined], math.nan)
        return SourceBand(path, grid, nodata=math.nan, table=_scaling_table(1 / scale))

    @property
    def side(self) -> int:
        """The side of a square of the stack whose source pixels fit in memory."""
        return max(2 ** int(math.log2(_SOURCE_SIDE / self.most_downsampling) + 0.1), FEWEST_ROWS)

    def source(self, piece: SourceBand, grid: Grid, paint: float | None = None) -> list[Node]:
        """Build the ComplexSource elements that put a band on a grid. With `paint`, all its data becomes that value."""
        is_beside = Path(piece.path).parent == self.path.parent
        name = Path(piece.path).name if is_beside else piece.path
        body = [element("SourceFilename", name, relativeToVRT=int(is_beside))]
        if pairs := [option.partition("=") for option in piece.open_options]:
            body.append(element("OpenOptions", *(element("OOI", value, key=key) for key, _, value in pairs)))
        body += [element("SourceBand", piece.band), _rectangle("SrcRect", piece.grid.corners)]
        if piece.nodata is not None:
            body.append(element("NODATA", f"{piece.nodata:.17g}"))
        elif piece.uses_mask:
            body.append(element("UseMaskBand", "true"))
        if table := ((0, paint), (255, paint)) if paint is not None and paint == paint else piece.table:
            body.append(element("LUT", ",".join(f"{value:.17g}:{result:.17g}" for value, result in table)))
        elif paint is not None:
            body += [element("ScaleOffset", "nan"), element("ScaleRatio", "1")]
        return [element("ComplexSource", *body, _rectangle("DstRect", at)) for at in _destinations(piece.grid, grid)]

    def _new(self, label: str, extension: str) -> str:
        self._count += 1
        return f"{self.path}.{self._count}-{label}.{extension}"


def band_xml(dtype: str, nodata: float | None, body: Sequence[Node], **attributes: str) -> Node:
    kind = gdal.GetDataTypeName(gdal_array.NumericTypeCodeToGDALTypeCode(np.dtype(dtype).type))
    tag = [] if nodata is None else [element("NoDataValue", f"{nodata:.17g}")]
    return element("VRTRasterBand", *tag, *body, dataType=kind, **attributes)


def write_virtual(path: str, grid: Grid, bands: Sequence[Node]) -> str:
    """Write a VRT. GDAL's driver describes the georeferencing, but not the bands, whose numbers it would round."""
    with gdal_errors(f"Cannot write “{Path(path).name}”", _REMEDY):
        empty = gdal.GetDriverByName("VRT").Create("", grid.width, grid.height, 0)
        grid.apply_to(empty)
        xml = gdal.SerializeXMLTree([*parse(empty.GetMetadata("xml:VRT")[0]), *bands])
    Path(path).write_text(xml, "utf-8")
    return path


def _is_axis_aligned(source: Grid, target: Grid) -> bool:
    """Whether a shift and a stretch take one grid to the other."""
    if source == target:
        return True
    if not (is_upright(source) and is_upright(target)):
        return False
    if source.crs and target.crs and not crs.is_same(source.crs, target.crs):
        return False
    first, last = target.to_pixels(source.to_map(source.corners), wrap=False)[[0, 3]]
    return bool((last > first).all())


def _destinations(source: Grid, target: Grid) -> list[np.ndarray]:
    """Give the source's corners in target pixels, and again shifted by 360° wherever that overlaps too."""
    if source == target:
        return [source.corners]
    own, *turned = (
        target.to_pixels(source.to_map(source.corners) + np.array([turns * target.period, 0]), wrap=False).round(6)
        for turns in ((0, -1, 1) if target.period else (0,))
    )
    return [*(corners for corners in turned if corners[0, 0] < target.width and corners[3, 0] > 0), own]


def _scaling_table(factor: float) -> LookupTable:
    return () if factor == 1 else ((-1e6, -1e6 * factor), (1e6, 1e6 * factor))


def _rectangle(name: str, corners: np.ndarray) -> Node:
    (x, y), (width, height) = corners[0].tolist(), (corners[3] - corners[0]).tolist()
    return element(name, xOff=x, yOff=y, xSize=width, ySize=height)
