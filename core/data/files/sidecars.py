"""The files that make up a dataset, and those beside it that describe it."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .gdal_calls import try_open

STYLE_MARK = "<!-- Noisewise replaces this style whenever it writes the raster again. -->"
RASTER_SUFFIXES = (
    *(".tif", ".tiff", ".img", ".vrt", ".jp2", ".png", ".jpg", ".nc", ".dat", ".bil", ".bsq", ".bip", ".asc"),
    *(".sdat", ".ers", ".pix", ".rst"),
)
# These suffixes follow the whole file name, so they can belong to no other file.
_AFTER_NAME = (
    *(".aux.xml", ".aux", ".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml", ".vat.dbf", ".vat.cpg"),
    *(".hdr", ".enp", "-wal", "-shm", "-journal"),
)
# These replace the extension, so another file with the same stem may own them.
_AFTER_RASTER_STEM = (".aux", ".rrd", ".rde", ".ige", ".wld", ".rpb", "_rpc.txt")
_AFTER_STEM = {
    ".tif": (".tfw", ".tifw"),
    ".tiff": (".tfw", ".tiffw"),
    ".png": (".pgw", ".pngw"),
    ".jp2": (".j2w", ".jp2w"),
    ".asc": (".prj", ".clr"),
    ".bil": (".prj", ".clr", ".stx", ".blw", ".sta"),
    ".sdat": (".prj", ".mgrd"),
    ".shp": (".qix", ".sbn", ".sbx", ".prj", ".qpj", ".cpg", ".idm", ".ind", ".ain", ".aih"),
    ".csv": (".csvt", ".prj"),
    ".gml": (".gfs", ".xsd"),
    ".tab": (".ind",),
}
_DATASET_SUFFIXES = (*RASTER_SUFFIXES, ".shp", ".csv", ".gml", ".tab", ".raw", ".bin", "")


def same_file(first: str | Path, second: str | Path) -> bool:
    try:
        return os.path.samefile(first, second)
    except OSError:
        return os.path.normcase(os.path.realpath(first)) == os.path.normcase(os.path.realpath(second))


def file_of_sub_dataset(name: str) -> str:
    """The file in a name such as NETCDF:"sea.nc":wind. Any other name stays as it is."""
    match = re.match(r'\w+:"(.+)":', name)
    return match[1] if match else name


def files_of(path: str) -> list[str]:
    """Every file that GDAL reads for the dataset at `path`."""
    dataset = try_open(path)
    return files_behind([path, *((dataset and dataset.GetFileList()) or ())])


def files_behind(listed: Iterable[str]) -> list[str]:
    """Extend a dataset's file list with the archives that hold them and the sources of nested VRTs."""
    found = list(dict.fromkeys(listed))
    for file in found:  # it grows meanwhile
        more = [match[1]] if (match := re.match(r"/vsi\w+/\{?(.+?\.(zip|tar|tgz|gz))", file, re.I)) else []
        more.append(file_of_sub_dataset(file))
        if file.lower().endswith(".vrt") and (dataset := try_open(file)):
            more += dataset.GetFileList() or ()
        found += [other for other in dict.fromkeys(more) if other not in found]
    return found


def sidecars_of(target: Path) -> list[Path]:
    """List the sidecars of `target`, even if it was deleted. They would misdescribe a new file of that name."""
    suffix = target.suffix.lower()
    after_stem = (*_AFTER_STEM.get(suffix, ()), *(_AFTER_RASTER_STEM if suffix in RASTER_SUFFIXES else ()))
    shared = _existing(target.parent / target.stem, after_stem)
    theirs = neighbours_files(target) if shared else []
    own = [file for file in shared if not any(same_file(file, other) for other in theirs)]
    return [*_existing(target, _AFTER_NAME), *own, *filter(is_our_style, _style_beside(target))]


def neighbours_files(target: Path) -> list[str]:
    """The files of the other datasets that have the target's stem, such as a shapefile beside a raster."""
    others = [file for file in _existing(target.parent / target.stem, _DATASET_SUFFIXES) if not same_file(file, target)]
    # A VRT lists its sources, which it does not own.
    return [file for other in others if other.suffix.lower() != ".vrt" for file in files_of(str(other))]


def has_raster_twin(raster: Path) -> bool:
    """Whether another raster has this one's stem. QGIS would give both the same .qml."""
    return any(not same_file(twin, raster) for twin in _existing(raster.parent / raster.stem, RASTER_SUFFIXES))


def is_our_style(path: Path) -> bool:
    with suppress(OSError):
        return STYLE_MARK.encode() in path.read_bytes()
    return False


def _style_beside(target: Path) -> list[Path]:
    is_raster = target.suffix.lower() in (*RASTER_SUFFIXES, ".gpkg")
    return [target.with_suffix(".qml")] if is_raster and not has_raster_twin(target) else []


def _existing(start: Path, endings: Iterable[str]) -> list[Path]:
    """The files named `start` and one of the endings, in either case."""
    found: list[Path] = []
    for ending in endings:
        for file in (Path(f"{start}{ending}"), Path(f"{start}{ending.upper()}")):
            if os.path.isfile(file) and not any(same_file(file, other) for other in found):
                found.append(file)
    return found
