"""Calling GDAL without changing its exception mode or configuration, which belong to all of QGIS."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from osgeo import gdal, ogr

from ...base.errors import NoisewiseError

_MOST_LISTED = 24


@contextmanager
def gdal_errors(what: str, remedy: str) -> Iterator[None]:
    """Turn any GDAL failure on this thread into the refusal "`what`: GDAL's cause. `remedy`"."""
    failures: list[str] = []

    def collect(level: int, _number: int, message: str) -> None:
        if level >= gdal.CE_Failure:
            failures.append(message)

    gdal.PushErrorHandler(collect)
    try:
        yield
    except RuntimeError as error:
        failures.append(str(error))
    except (AttributeError, TypeError, ValueError):
        # With exceptions off, a failed call returns None and the next line trips over it.
        if not failures:
            raise
    finally:
        gdal.PopErrorHandler()
    if failures:
        raise NoisewiseError(f"{what}: {' '.join(failures[0].split()).rstrip('.')}. {remedy}")


@contextmanager
def quiet_gdal() -> Iterator[None]:
    """Keep GDAL's messages on this thread out of the log, where a failure is expected and handled."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        yield
    finally:
        gdal.PopErrorHandler()


def open_dataset(path: str, name: str, options: Sequence[str] = ()) -> gdal.Dataset:
    with gdal_errors(f"Cannot open the raster “{name}”", "Check that the file exists and is whole."):
        dataset = gdal.OpenEx(path, gdal.OF_RASTER | gdal.OF_VERBOSE_ERROR, open_options=list(options))
        if dataset is None:
            raise RuntimeError("GDAL does not recognise it")
    if dataset.RasterCount == 0:
        parts = [part for part, _ in dataset.GetSubDatasets()]
        listed = ", ".join(parts[:_MOST_LISTED]) + (", and more" if len(parts) > _MOST_LISTED else "")
        raise NoisewiseError(
            f"“{name}” has no bands of its own. Add one of its sub-datasets as a layer, or give its name: {listed}."
            if parts
            else f"“{name}” has no bands. Choose a raster."
        )
    return dataset


def try_open(path: str, flags: int = gdal.OF_RASTER | gdal.OF_VECTOR) -> gdal.Dataset | None:
    """The dataset, or None if GDAL cannot open it."""
    with quiet_gdal():
        try:
            return gdal.OpenEx(path, flags)
        except RuntimeError:
            return None


def succeed(status: int) -> None:
    """With exceptions off, OGR reports a failure only by its status."""
    if status != ogr.OGRERR_NONE:
        raise RuntimeError("the database refused the change")


def memory_vectors() -> ogr.DataSource:
    """An empty vector dataset in memory. GDAL 3.11 moved the driver from "Memory" to "MEM"."""
    driver = "MEM" if int(gdal.VersionInfo()) >= 3_110_000 else "Memory"
    return ogr.GetDriverByName(driver).CreateDataSource("")
