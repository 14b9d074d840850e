"""Turning a finished GeoTIFF into another format, without losing a value."""

from __future__ import annotations

import shutil
from pathlib import Path

import numpy as np
from osgeo import gdal

from ...base.progress import Progress
from ..files.replacing import new_folder
from ..geo.grid import Grid
from .metadata import MANGLING_DRIVERS, move_to_dataset, name_and_unit

# GeoTIFF has no place for category names, so they also go into this metadata item, which stays in the file.
LEGEND_ITEM = "NOISEWISE_CLASSES"
_TRIAL_SIDE = 16
_NETCDF_INTEGER = 4  # NC_INT
_FLOAT_NODATA = float(np.finfo(np.float32).min)
_OPTIONS = {"JP2OpenJPEG": ["REVERSIBLE=YES", "QUALITY=100"], "COG": ["BIGTIFF=IF_SAFER", "RESAMPLING=NEAREST"]}


def nodata_for(driver: str, nodata: float | None) -> float | None:
    """Choose the nodata value to store. GeoPackage cannot hold NaN, so it gets the lowest float."""
    return _FLOAT_NODATA if driver == "GPKG" and nodata is not None and np.isnan(nodata) else nodata


def try_format(dataset: gdal.Dataset, path: str, driver: str, progress: Progress) -> None:
    """Before the work: write a small raster like `dataset`, and raise unless its values come back.

    Warns of what else the format does not keep.
    """
    first, shape = dataset.GetRasterBand(1), (dataset.RasterCount, _TRIAL_SIDE, _TRIAL_SIDE)
    trial = gdal.GetDriverByName("MEM").Create("", _TRIAL_SIDE, _TRIAL_SIDE, shape[0], first.DataType)
    Grid.of(dataset).apply_to(trial)
    dtype = trial.ReadAsArray().dtype
    values = np.random.default_rng(0).uniform(0, 100 if dtype.kind == "f" else np.iinfo(dtype).max, shape).astype(dtype)
    for band, model, plane in zip(_bands(trial), _bands(dataset), values, strict=True):
        band.WriteArray(plane)
        band.SetDescription(model.GetDescription())
        band.SetUnitType(model.GetUnitType())
        if (model.GetScale() or 1, model.GetOffset() or 0) != (1, 0):
            band.SetScale(model.GetScale())
            band.SetOffset(model.GetOffset())
        if first.GetNoDataValue() is not None:
            band.SetNoDataValue(first.GetNoDataValue())
        if first.GetCategoryNames():
            band.SetCategoryNames(first.GetCategoryNames())
            band.SetColorTable(first.GetColorTable())
    folder = new_folder(Path(path).parent, "", "")
    try:
        convert(trial, str(folder / Path(path).name), driver, progress)
        lost = _losses(trial, gdal.Open(str(folder / Path(path).name)), driver)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
    if lost:
        progress.warn(
            "format_loses_metadata",
            f"The format of “{Path(path).name}” does not keep its {' or '.join(lost)}. GeoTIFF does.",
        )


def convert(dataset: gdal.Dataset, path: str, driver: str, progress: Progress) -> None:
    def keep_going(*_: object) -> int:
        return not progress.is_cancelled()

    options = _OPTIONS.get(driver, [])
    if driver in MANGLING_DRIVERS:
        # GeoPackage stores Byte tiles as PNG or JPEG, with no nodata. A 16-bit coverage keeps the values.
        source, is_picture = dataset, driver == "GPKG" and dataset.GetRasterBand(1).DataType == gdal.GDT_Byte
        kind = gdal.GDT_UInt16 if is_picture else gdal.GDT_Unknown
        dataset = gdal.Translate("", source, format="VRT", outputType=kind)  # it does not hold its source
        if is_picture:
            dataset.GetRasterBand(1).SetColorTable(None)
        move_to_dataset(dataset)
        if driver == "netCDF" and dataset.RasterCount > 1:
            _join_bands(dataset)
    copy = gdal.GetDriverByName(driver).CreateCopy(path, dataset, strict=1, options=options, callback=keep_going)
    if copy is None:
        raise RuntimeError(f"the {driver} format refused it")
    del copy


def _join_bands(dataset: gdal.Dataset) -> None:
    """Store all bands as one netCDF variable. Separate variables would open as sub-datasets."""
    numbers = ",".join(map(str, range(1, dataset.RasterCount + 1)))
    dataset.SetMetadataItem("NETCDF_DIM_EXTRA", "{band}")
    dataset.SetMetadataItem("NETCDF_DIM_band_DEF", f"{{{dataset.RasterCount},{_NETCDF_INTEGER}}}")
    dataset.SetMetadataItem("NETCDF_DIM_band_VALUES", f"{{{numbers}}}")
    dataset.SetMetadataItem("band#axis", "Z")  # or GDAL warns whenever it opens the file


def _bands(dataset: gdal.Dataset) -> list[gdal.Band]:
    return [dataset.GetRasterBand(number) for number in range(1, dataset.RasterCount + 1)]


def _scaling(dataset: gdal.Dataset) -> list[tuple[float, float]]:
    return [(band.GetScale() or 1.0, band.GetOffset() or 0.0) for band in _bands(dataset)]


def _losses(original: gdal.Dataset, copy: gdal.Dataset | None, driver: str) -> list[str]:
    if copy is None or copy.RasterCount != original.RasterCount:
        raise RuntimeError(f"the {driver} format would not keep its bands as one raster")
    if not np.array_equal(copy.ReadAsArray(), original.ReadAsArray()):
        raise RuntimeError(f"the {driver} format would change its values")
    if not np.allclose(_scaling(copy), _scaling(original), rtol=1e-6, atol=0):
        raise RuntimeError(f"the {driver} format would not keep each band's scale and offset")
    before, after, grids = original.GetRasterBand(1), copy.GetRasterBand(1), (Grid.of(original), Grid.of(copy))
    names, units = (
        [[name_and_unit(dataset, band)[part] for band in _bands(dataset)] for dataset in (original, copy)]
        for part in (0, 1)
    )
    kept = {
        "band names": (original.RasterCount > 1 and all(names[0]), names[0] == names[1]),
        "unit": (any(units[0]), units[0] == units[1]),
        "class names": (before.GetCategoryNames(), after.GetCategoryNames()),
        "nodata value": (
            before.GetNoDataValue() is not None,
            repr(before.GetNoDataValue()) == repr(after.GetNoDataValue()),
        ),
        "CRS": (grids[0].crs, grids[1].crs),
        "position": (grids[0].is_georeferenced, grids[1].is_georeferenced and grids[0].same_pixels_as(grids[1])),
    }
    return [what for what, (had, has) in kept.items() if had and not has]
