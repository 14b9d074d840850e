"""Band metadata: scale, nodata, bad-band flags, and the i and q pairs that form complex bands."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from osgeo import gdal, gdal_array

from ...base.sources import Source
from .metadata import name_and_unit, own_item
from .radar_record import RadarRecord

# Nodata is often some value near the largest float32. Those, NaN and infinity all fail |value| < this.
_LARGEST_VALUE = 1e38
ROLE_ITEM = "NOISEWISE_ROLE"
_REAL_NAME, _IMAGINARY_NAME = (rf"(?:{words})(?:[ _.-](.*))?" for words in ("i|re|real", "q|im|imag|imaginary"))
_IS_BEFORE_INT8 = not hasattr(gdal, "GDT_Int8")
_GOOD_FLAGS = ("bbl", "good_wavelengths", "good_wavelength")


@dataclass(frozen=True)
class Band:
    number: int
    name: str
    dtype: np.dtype
    nodata: float | None = None
    extra_nodata: float | None = None
    nodata_ranges: tuple[tuple[float, float], ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    palette: np.ndarray | None = None  # (entries, 4): red, green, blue, alpha
    has_mask: bool = False
    shares_mask: bool = False
    imaginary: int = 0  # the number of the band that holds this one's imaginary part
    role: str = ""  # such as red or nir, if Noisewise has recorded it
    radar: RadarRecord = field(default_factory=RadarRecord)
    adjust: Callable[[np.ndarray], np.ndarray] | None = None  # is applied to its measurements as they are read

    @property
    def title(self) -> str:
        return f"band {self.number} ({self.name})" if self.name else f"band {self.number}"

    @property
    def has_own_mask(self) -> bool:
        return self.has_mask and not self.shares_mask

    @property
    def own_name(self) -> str:
        """The name, without the part that marks it as i of a complex pair."""
        match = re.fullmatch(_REAL_NAME, self.name.strip(), re.IGNORECASE) if self.imaginary else None
        return match[1] or "" if match else self.name

    @property
    def step(self) -> float:
        """The distance between the values that an integer band can hold; 0 for other types."""
        return abs(self.scale) if self.dtype.kind in "iu" and self.palette is None else 0.0

    @property
    def is_unsigned_to_gdal(self) -> bool:
        """Whether it holds signed bytes, which GDAL before 3.7 gives as unsigned."""
        return _IS_BEFORE_INT8 and self.dtype == np.int8

    @property
    def brightness(self) -> np.ndarray | None:
        """The luma of each palette entry (ITU-R BT.601)."""
        return None if self.palette is None else self.palette[:, :3] @ np.array([299, 587, 114]) / 1000

    def nodata_values(self) -> list[np.generic]:
        """The markers of nodata that this band's type can hold."""
        markers = [value for value in (self.nodata, self.extra_nodata) if value is not None]
        if self.dtype.kind in "iu":
            limits = np.iinfo(self.dtype)
            markers = [m for m in markers if limits.min <= m <= limits.max and float(m).is_integer()]
        both_parts = 1 + 1j if self.imaginary else 1
        return [self.dtype.type(marker * both_parts) for marker in markers if abs(marker) < _LARGEST_VALUE]

    def range_markers(self, dtype: np.dtype) -> list[float]:
        """Pick from each nodata range one value that this integer type can hold."""
        limits = np.iinfo(dtype)
        ends = [(max(np.ceil(low), limits.min), min(np.floor(high), limits.max)) for low, high in self.nodata_ranges]
        return [float(high if high == limits.max else low) for low, high in ends if low <= high]

    def mark_nodata(self, stored: np.ndarray, valid: np.ndarray) -> None:
        """Clear `valid` where this band's stored values are nodata."""
        for marker in self.nodata_values():
            valid &= stored != marker
        for lowest, highest in self.nodata_ranges:
            valid &= (stored.real < lowest) | (stored.real > highest)
        # Looking at the two ends costs a third as much as testing each value. NaN fails both.
        is_within = stored.dtype.kind == "f" and stored.size and max(stored.max(), -stored.min()) < _LARGEST_VALUE
        if stored.dtype.kind in "fc" and not is_within:
            valid &= np.abs(stored) < _LARGEST_VALUE


def numbered_fields(prefix: str, bands: Sequence[Band]) -> list[str]:
    """Name a field for each band, by its number, or by its position if a band was chosen twice."""
    numbers = [band.number for band in bands]
    is_repeated = len(set(numbers)) < len(numbers)
    return [f"{prefix}_{place if is_repeated else number}" for place, number in enumerate(numbers, 1)]


def describe_band(dataset: gdal.Dataset, number: int, source: Source) -> Band:
    band = dataset.GetRasterBand(number)
    dtype = np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(band.DataType))
    if _IS_BEFORE_INT8 and dtype == np.uint8 and band.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == "SIGNEDBYTE":
        dtype = np.dtype(np.int8)
    table = band.GetColorTable() if dtype.kind == "u" else None
    flags, (name, unit) = band.GetMaskFlags(), name_and_unit(dataset, band)
    return Band(
        number=number,
        name=name.encode("utf-8", "replace").decode(),
        dtype=dtype,
        nodata=band.GetNoDataValue(),
        extra_nodata=source.nodata,
        nodata_ranges=tuple((low, high) for owner, low, high in source.nodata_ranges if owner == number),
        scale=band.GetScale() or 1.0,
        offset=band.GetOffset() or 0.0,
        unit=unit,
        palette=np.array([table.GetColorEntry(i) for i in range(table.GetCount())], np.uint8) if table else None,
        has_mask=not flags & (gdal.GMF_ALL_VALID | gdal.GMF_ALPHA) and flags != gdal.GMF_NODATA,
        shares_mask=bool(flags & gdal.GMF_PER_DATASET),
        role=own_item(dataset, band, ROLE_ITEM) or "",
        radar=RadarRecord.read(dataset, band),
    )


def bad_bands(dataset: gdal.Dataset) -> set[int]:
    """The bands that the file marks as bad: in ENVI's list, or each in its own metadata."""
    bad = set()
    for items in (dataset.GetMetadata("ENVI"), dataset.GetMetadata()):
        listed = next((value for key, value in (items or {}).items() if key.lower() in _GOOD_FLAGS), "")
        if len(flags := re.findall(r"[-+.\de]+", listed.lower())) == dataset.RasterCount:
            bad |= {number for number, flag in enumerate(flags, 1) if _is_zero(flag)}
    for number in range(1, dataset.RasterCount + 1):
        items = dataset.GetRasterBand(number).GetMetadata() or {}
        bad |= {number for key, value in items.items() if key.lower() in _GOOD_FLAGS and _is_zero(value)}
    return bad


def join_complex(dataset: gdal.Dataset, bands: Sequence[Band], source: Source) -> tuple[Band, ...]:
    """Join two bands named i and q, as SNAP writes them, into one complex band. Choosing either gives both."""
    names = {n: dataset.GetRasterBand(n).GetDescription().strip().lower() for n in range(1, dataset.RasterCount + 1)}
    real, imaginary = (
        {match[1] or "": number for number, name in names.items() if (match := re.fullmatch(pattern, name))}
        for pattern in (_REAL_NAME, _IMAGINARY_NAME)
    )
    pairs = {
        part[key]: (real[key], imaginary[key]) for key in real.keys() & imaginary.keys() for part in (real, imaginary)
    }
    joined: list[Band] = []
    for band in bands:
        if band.number not in pairs or band.dtype.kind not in "if":
            joined.append(band)
        elif (pair := pairs[band.number])[0] not in (other.number for other in joined):
            joined.append(replace(describe_band(dataset, pair[0], source), dtype=np.dtype("c8"), imaginary=pair[1]))
    return tuple(joined)


def is_named_as_complex_part(band: Band) -> bool:
    return bool(re.fullmatch(f"{_REAL_NAME}|{_IMAGINARY_NAME}", band.name.strip().lower()))


def list_bands(numbers: Sequence[int]) -> str:
    """Describe band numbers, as in "bands 3, 131 to 135"."""
    runs = np.split(np.array(sorted(numbers)), np.flatnonzero(np.diff(sorted(numbers)) != 1) + 1)
    items = (f"{run[0]} to {run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
    return f"band{'s' * (len(numbers) > 1)} {', '.join(items)}"


def _is_zero(flag: str) -> bool:
    return bool(re.fullmatch(r"0*\.?0*(e[-+]?\d+)?|false", flag.strip().lower())) and bool(flag.strip())
