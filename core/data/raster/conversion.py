"""Turning a finished GeoTIFF into another format, without losing a value."""

from __future__ import annotations

import base64
import re
import shutil
import textwrap
from contextlib import suppress
from pathlib import Path

import numpy as np
from osgeo import gdal

from ...base.progress import Progress
from ..files.replacing import new_folder
from ..geo.grid import Grid

# GeoTIFF has no place for category names, so they also go into this metadata item, which stays in the file.
LEGEND_ITEM = "NOISEWISE_CLASSES"
_TRIAL_SIDE = 16
_FLOAT_NODATA = float(np.finfo(np.float32).min)
# These lose a band's metadata, or take what is in braces for a list, so ours goes on the dataset in base 64.
_OWN_PREFIX, _MANGLING = "NOISEWISE_", ("GPKG", "netCDF")
_LONGEST_ITEM = 4000  # netCDF cuts longer ones short
_OPTIONS = {"JP2OpenJPEG": ["REVERSIBLE=YES", "QUALITY=100"], "COG": ["BIGTIFF=IF_SAFER", "RESAMPLING=NEAREST"]}


def nodata_for(driver: str, nodata: float | None) -> float | None:
    """GeoPackage has no place for NaN, so there the lowest float stands for it."""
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
    for number, plane in enumerate(values, 1):
        band = trial.GetRasterBand(number)
        band.WriteArray(plane)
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
        progress.warn(f"The format of “{Path(path).name}” does not keep its {' or '.join(lost)}. GeoTIFF does.")


def convert(dataset: gdal.Dataset, path: str, driver: str, progress: Progress) -> None:
    def keep_going(*_: object) -> int:
        return not progress.is_cancelled()

    options = _OPTIONS.get(driver, [])
    own = {name: text for name, text in dataset.GetRasterBand(1).GetMetadata().items() if name.startswith(_OWN_PREFIX)}
    if driver == "GPKG" and dataset.GetRasterBand(1).DataType == gdal.GDT_Byte:
        # Byte tiles are a picture, with no nodata and often as JPEG. A coverage keeps the numbers.
        dataset = gdal.Translate("", dataset, format="VRT", outputType=gdal.GDT_UInt16)
        dataset.GetRasterBand(1).SetColorTable(None)
    if driver in _MANGLING and own:
        dataset = gdal.Translate("", source := dataset, format="VRT")  # noqa: F841 (a VRT does not hold its source)
        for name, text in own.items():
            dataset.GetRasterBand(1).SetMetadataItem(name, None)
            coded = base64.b64encode(text.encode()).decode().rstrip("=")
            for index, part in enumerate(textwrap.wrap(coded, _LONGEST_ITEM)):
                dataset.SetMetadataItem(f"{name}_{index:03}", part)
    copy = gdal.GetDriverByName(driver).CreateCopy(path, dataset, strict=1, options=options, callback=keep_going)
    if copy is None:
        raise RuntimeError(f"the {driver} format refused it")
    del copy


def own_item(dataset: gdal.Dataset, band: gdal.Band, name: str) -> str | None:
    """One of our metadata items, wherever the format keeps it."""
    items = dataset.GetMetadata() if dataset.RasterCount == 1 else {}
    if parts := [items[key] for key in sorted(items) if re.fullmatch(rf"(NC_GLOBAL#GDAL_)?{name}_\d{{3}}", key)]:
        with suppress(ValueError):
            return base64.b64decode("".join(parts) + "==").decode()
    return band.GetMetadataItem(name)


def _losses(original: gdal.Dataset, copy: gdal.Dataset | None, driver: str) -> list[str]:
    parts = [gdal.Open(name) for name, _ in copy.GetSubDatasets()] if copy and not copy.RasterCount else [copy]
    found = np.array([part.ReadAsArray() for part in parts if part]).ravel()
    if not np.array_equal(found, original.ReadAsArray().ravel()):
        raise RuntimeError(f"the {driver} format would change its values")
    before, after, grids = original.GetRasterBand(1), parts[0].GetRasterBand(1), (Grid.of(original), Grid.of(parts[0]))
    kept = {
        "bands as one raster, which QGIS and Noisewise need": (True, copy is not None and copy.RasterCount),
        "class names": (before.GetCategoryNames(), after.GetCategoryNames()),
        "nodata value": (
            before.GetNoDataValue() is not None,
            repr(before.GetNoDataValue()) == repr(after.GetNoDataValue()),
        ),
        "CRS": (grids[0].crs, grids[1].crs),
        "position": (grids[0].is_georeferenced, grids[1].is_georeferenced and grids[0].same_pixels_as(grids[1])),
    }
    return [what for what, (had, has) in kept.items() if had and not has]
