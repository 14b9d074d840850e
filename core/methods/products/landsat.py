"""Landsat Collection 2, Levels 1 and 2: value = number × multiplier + addend, from the MTL file."""

from __future__ import annotations

import json
import math
import re

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.files.dates import time_in
from ...shared.spectral.roles import landsat_roles, role_by_number
from . import xml_tree
from .download import Download
from .options import StackOptions
from .stack import (
    CLOUD,
    FILL,
    Stack,
    StackBand,
    choose_bands,
    files_read,
    missing_band,
    missing_clouds,
    open_band,
    step_table,
)
from .vrt import VrtWriter

_FILL_BIT, _CLOUD_BITS = 0b1, 0b11110  # of QA_PIXEL: the cloud's margin, cirrus, cloud and shadow
_ROOT = "LANDSAT_METADATA_FILE"


def read_landsat(download: Download, options: StackOptions, _vrt: VrtWriter, progress: Progress) -> Stack:
    text = download.text(download.metadata)
    if "L1_METADATA_FILE" in text:
        raise NoisewiseError(
            f"“{download.title}” is older than Landsat Collection 2. Download the scene from Collection 2, or give "
            "its bands as LAYERS."
        )
    # A Level-2 file repeats the Level-1 file names and factors under the same keys, so the group matters.
    listed, scene = _group(text, "PRODUCT_CONTENTS"), _group(text, "IMAGE_ATTRIBUTES")
    keys = {
        match[1].upper(): key.removeprefix("FILE_NAME_")
        for key, file in listed.items()
        if key.startswith("FILE_NAME_BAND_") and (match := re.search(r"_((S[RT]_)?B\d+(_VCID_\d)?)\.\w+$", file, re.I))
    }
    sensor, is_surface = scene.get("SENSOR_ID", ""), listed.get("PROCESSING_LEVEL", "").startswith("L2")
    if not (keys and sensor):
        raise download.damaged(download.metadata, "list of bands")
    is_oli = sensor.startswith("OLI")
    usual = [
        name for name in keys if re.fullmatch(r"(SR_)?B[1-7]", name) and (is_oli or sensor == "MSS" or name != "B6")
    ]

    def member(key: str) -> str:
        return "".join(download.find(f"(^|/){re.escape(listed.get(f'FILE_NAME_{key}', '/'))}")[:1])

    # Some MSS scenes list a band that was never received.
    absent = [name for name, key in keys.items() if listed.get(f"PRESENT_{key}") in ("M", "N")]
    chosen = choose_bands(options.band_names, list(keys), usual or list(keys), download.title)
    if lacking := [name for name in chosen if name in absent]:
        chosen = [name for name in chosen if name not in absent]
        cause = f"“{download.title}” marks {', '.join(lacking)} as missing from the acquisition"
        if options.band_names or not chosen:
            raise NoisewiseError(f"{cause}. List other bands in BAND_NAMES, or take another date.")
        progress.warn(
            "product_lacks_bands",
            f"{cause}, so the stack has only {', '.join(chosen)}. Take another date if you need them all.",
        )

    bands = []
    for name in chosen:
        try:
            scale, offset, unit = _factors(text, keys[name], is_surface, float(scene["SUN_ELEVATION"]))
        except (KeyError, ValueError):
            raise download.damaged(download.metadata, f"scale of band {name}") from None
        if not member(keys[name]):
            raise missing_band(download, name)
        bands.append(StackBand(name, (open_band(download, member(keys[name])),), scale, offset, unit))

    quality = member("QUALITY_L1_PIXEL")
    if options.clouds and not quality:
        raise missing_clouds(download, "QA_PIXEL")
    meaning = [
        FILL if bits & _FILL_BIT else CLOUD * bool(options.clouds and bits & _CLOUD_BITS) for bits in range(2**16)
    ]
    flags = (open_band(download, quality, None, step_table(meaning)),) if quality else ()
    progress.info(
        f"Landsat {sensor.replace('_', '/')}, Level-{1 + is_surface}: reflectance at the "
        f"{'surface' if is_surface else 'top of the atmosphere'}."
    )
    colours = tuple(f"{'SR_' * is_surface}B{number + is_oli}" for number in (3, 2, 1))
    if sensor == "MSS":  # it has no blue, so near infrared, red and green; Landsat 1 to 3 count from 4
        colours = ("B6", "B5", "B4") if keys.keys() & {"B5", "B6", "B7"} else ("B3", "B2", "B1")
    numbered = landsat_roles(sensor, is_early=colours[0] == "B6")
    roles = {name: role_by_number(name, numbered) for name in keys if name not in absent}
    level = f"Landsat {'OLI' if is_oli else sensor.replace('ETM', 'TM')} Level-{1 + is_surface}"
    time = time_in(f"{scene.get('DATE_ACQUIRED', '')}T{scene.get('SCENE_CENTER_TIME', '')}")
    files = files_read(download, download.find(r"(^|/)L[COTEM]0\d_\w+\.TIF"))
    return Stack(download.title, tuple(bands), "uint16", 0, files, flags, colours, roles, level, time)


def _factors(text: str, key: str, is_surface: bool, sun_elevation: float) -> tuple[float, float, str]:
    """Return a band's scale, offset and unit."""
    divisor, quantity, unit = 1.0, "REFLECTANCE", ""
    if not is_surface:
        factors = _group(text, "LEVEL1_RADIOMETRIC_RESCALING")
        if f"REFLECTANCE_MULT_{key}" not in factors:
            quantity, unit = "RADIANCE", "W/(m2 sr um)"
        elif (divisor := math.sin(math.radians(sun_elevation))) <= 0:
            raise NoisewiseError(
                "The scene was taken at night, and has no reflectance. Name its thermal bands in BAND_NAMES."
            )
    elif "_ST_" in key:
        factors, quantity, unit = _group(text, "LEVEL2_SURFACE_TEMPERATURE_PARAMETERS"), "TEMPERATURE", "K"
    else:
        factors = _group(text, "LEVEL2_SURFACE_REFLECTANCE_PARAMETERS")
    return float(factors[f"{quantity}_MULT_{key}"]) / divisor, float(factors[f"{quantity}_ADD_{key}"]) / divisor, unit


def _group(text: str, name: str) -> dict[str, str]:
    """Read one group of the MTL file, as text, XML or JSON. It is empty if absent or truncated."""
    if text.lstrip().startswith("{"):
        try:
            return {key: str(value) for key, value in json.loads(text)[_ROOT][name].items()}
        except (ValueError, KeyError):
            return {}
    if text.lstrip().startswith("<"):
        return {
            item[1]: xml_tree.text(item) for group in xml_tree.find(xml_tree.parse(text), name) for item in group[2:]
        }
    group = re.search(rf"\bGROUP = {name}\s(.*?)END_GROUP = {name}\s", text, re.DOTALL)
    return dict(re.findall(r'(\w+) = "?([^"\r\n]*)', group[1])) if group else {}
