"""The role of each optical band, such as red or nir. The same name means different things on different sensors."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence

from ...data.files.dates import SERIES_SUFFIX
from ...data.raster.image import Image

# By band number.
SENTINEL_2 = {2: "blue", 3: "green", 4: "red", 5: "rededge", 8: "nir", 11: "swir1", 12: "swir2"}
_OLI = {2: "blue", 3: "green", 4: "red", 5: "nir", 6: "swir1", 7: "swir2"}
_TM = {1: "blue", 2: "green", 3: "red", 4: "nir", 5: "swir1", 7: "swir2"}
_EARLY_MSS, _LATE_MSS = {4: "green", 5: "red", 7: "nir"}, {1: "green", 2: "red", 4: "nir"}
_WORDS = {
    "blue": "blue",
    "green": "green",
    "red": "red",
    "rededge": "red.?edge.?1?",
    "nir": "nir(08)?|near.?infra.?red",
    "swir1": "swir.?16?",
    "swir2": "swir.?22?",
}


def landsat_roles(sensor: str, is_early: bool) -> dict[int, str]:
    """`sensor` is the product's SENSOR_ID. Landsat 1 to 3 are early, and number their bands from 4."""
    if sensor == "MSS":
        return _EARLY_MSS if is_early else _LATE_MSS
    return _OLI if sensor.startswith("OLI") else _TM


def role_by_number(name: str, roles: dict[int, str]) -> str:
    """For a name such as B04, B4 or SR_B4. It is empty for any other."""
    match = re.fullmatch(r"(?:SR_)?B(\d\d?)", name, re.IGNORECASE)
    return roles.get(int(match[1]), "") if match else ""


def roles_of(names: Sequence[str], file: str = "", stacked_with: Sequence[str] = ()) -> list[str]:
    """The roles that bands' names give: as words, or as a sensor's band numbers.

    The sensor is known from the file's name, or else from these names and those that they are `stacked_with`.
    """
    names = [SERIES_SUFFIX.sub("", name).strip() for name in names]
    numbered = _sensor_roles({name.upper() for name in (*names, *stacked_with)}, os.path.basename(file).upper())
    return [
        next((role for role, words in _WORDS.items() if re.fullmatch(words, name, re.IGNORECASE)), "")
        or role_by_number(name, numbered)
        for name in names
    ]


def band_roles(image: Image) -> list[str]:
    """As Noisewise recorded them in the file, or else by the bands' names. An unknown role is empty."""
    guessed = roles_of([band.name for band in image.bands], image.path)
    return [band.role or guess for band, guess in zip(image.bands, guessed, strict=True)]


def colour_bands(image: Image) -> list[int]:
    """The positions of the bands to show: red, green and blue, or else a guess at them, or the first as grey."""
    roles, count = band_roles(image), len(image.bands)
    if {"red", "green", "blue"} <= set(roles):
        return [roles.index(role) for role in ("red", "green", "blue")]
    # Most sensors begin with blue, green and red; a hyperspectral cube needs bands further apart.
    return [0] if count < 3 else [2, 1, 0] if count <= 16 else [count // 4, count // 8, count // 16]


def _sensor_roles(names: set[str], file: str) -> dict[int, str]:
    if mission := re.search(r"(?<![A-Z])L([COTEM])0([1-9])_", file):
        number = int(mission[2])
        return landsat_roles("MSS" if mission[1] == "M" else "OLI" if number > 7 else "TM", number < 4)
    if "SR_B6" in names:
        return _OLI
    if names >= {f"SR_B{number}" for number in _TM}:  # fewer could be a choice of OLI's
        return _TM
    is_sentinel = any(re.fullmatch(r"B(0\d|8A|12)", name) for name in names) or ("B8" in names and "B5" not in names)
    # Harmonized Landsat writes B05 as Sentinel-2 does, and means near infrared.
    return _OLI if "HLS.L30" in file else SENTINEL_2 if is_sentinel else {}
