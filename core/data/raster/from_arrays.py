"""Arrays as temporary rasters and back, so that a workflow runs on them unchanged."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from osgeo import gdal, gdal_array, osr

from ...base.errors import NoisewiseError
from ...base.sources import Source
from ..files.gdal_calls import gdal_errors

_STORED_AS = {"bool": "uint8", "int8": "int16", "float16": "float32", "int64": "float64", "uint64": "float64"}
_METRIC_CRS, _ORIGIN = "EPSG:32631", (500_000, 0)  # where UTM is true to scale and its north is true north


@dataclass(frozen=True)
class Scratch:
    """A temporary folder for one job on `image`, which is the model for the arrays that are returned."""

    folder: Path
    image: Any

    def path(self, name: str) -> str:
        return str(self.folder / f"{name}.tif")

    def source(self, name: str, array: Any, pixel_size: float | None = None) -> Source:
        """Of (rows, columns) or (bands, rows, columns). NaN, masked values and xarray's `_FillValue` are nodata."""
        planes = _planes(array, name)
        if planes.shape[1:] != np.shape(self.image)[-2:]:
            raise NoisewiseError(
                f"“{name}” has {planes.shape[1:]} rows and columns, but the image has {np.shape(self.image)[-2:]}."
            )
        missing = np.ma.getmaskarray(planes)
        # A mask of the whole file keeps the type, by which 8-bit quicklooks are known.
        if planes.dtype.kind in "fc" or (missing != missing[0]).any():
            planes, missing = planes.astype(np.result_type(planes.dtype, np.float32)).filled(np.nan), missing[:0]
        with gdal_errors(f"Cannot store “{name}” in a temporary file", "Check that the disk has room."):
            kind, (bands, rows, columns) = gdal_array.NumericTypeCodeToGDALTypeCode(planes.dtype.type), planes.shape
            options = ["TILED=YES", "INTERLEAVE=BAND", "PHOTOMETRIC=MINISBLACK", "BIGTIFF=IF_NEEDED"]
            dataset = gdal.GetDriverByName("GTiff").Create(self.path(name), columns, rows, bands, kind, options)
            for number, plane in enumerate(np.ma.getdata(planes), 1):
                dataset.GetRasterBand(number).WriteArray(np.ascontiguousarray(plane))
            if missing.any():
                dataset.CreateMaskBand(gdal.GMF_PER_DATASET)
                dataset.GetRasterBand(1).GetMaskBand().WriteArray(~missing[0] * np.uint8(255))
            if pixel_size:
                dataset.SetGeoTransform((_ORIGIN[0], pixel_size, 0, _ORIGIN[1], 0, -pixel_size))
                dataset.SetProjection(osr.GetUserInputAsWKT(_METRIC_CRS))
            dataset.FlushCache()
        return Source(self.path(name), name=name)

    def labels(self, name: str, array: Any) -> Source:
        """Of whole numbers, in which 0 is nodata."""
        return replace(self.source(name, array), nodata=0)

    def read(self, name: str, *empty: int | None) -> np.ndarray:
        """An output's (rows, columns) or (bands, rows, columns). Integer nodata and `empty` codes become 0."""
        dataset = gdal.Open(self.path(name))
        values, nodata = dataset.ReadAsArray(), dataset.GetRasterBand(1).GetNoDataValue()
        if values.dtype.kind != "f":
            values[np.isin(values, [code for code in (nodata, *empty) if code is not None])] = 0
        return values

    def labelled(self, values: np.ndarray) -> Any:
        """As a `DataArray` with the image's coordinates, if the image is one."""
        if not hasattr(self.image, "coords"):
            return values
        dims = self.image.dims[-values.ndim :]
        coords = {name: each for name, each in self.image.coords.items() if set(each.dims) <= set(dims)}
        return type(self.image)(values, coords, dims)


@contextmanager
def scratch_for(image: Any) -> Iterator[Scratch]:
    with TemporaryDirectory(prefix="noisewise-", ignore_cleanup_errors=True) as folder:
        yield Scratch(Path(folder), image)


def _planes(array: Any, name: str) -> np.ma.MaskedArray:
    fill = getattr(array, "attrs", {}).get("_FillValue")
    values = np.ma.asarray(array.values if hasattr(array, "coords") else array)
    if values.dtype.kind not in "biufc" or values.ndim not in (2, 3) or not values.size:
        raise NoisewiseError(
            f"“{name}” must be an array of numbers, (rows, columns) or (bands, rows, columns). It has the shape "
            f"{values.shape} and the type {values.dtype}. For a file, use noisewise.core.api."
        )
    if values.ndim == 3 and values.shape[2] < min(values.shape[0], 8):
        raise NoisewiseError(
            f"“{name}” has the shape {values.shape}, so its bands seem to come last. Put them first, with "
            f"numpy.moveaxis({name}, -1, 0)."
        )
    values = values if fill is None else np.ma.masked_equal(values, fill)
    if values.dtype.name in ("int64", "uint64") and np.array_equal(narrow := values.astype(np.int32), values):
        values = narrow
    return values.astype(_STORED_AS.get(values.dtype.name, values.dtype.name), copy=False).reshape(
        -1, *values.shape[-2:]
    )
