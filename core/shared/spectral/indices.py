"""Spectral indices, each a formula of reflectances that are named by their role, such as red or nir."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.files.dates import SERIES_SUFFIX

_DARKEST = 1e-4  # dark water can be below 0, where a ratio would change sign or grow without bound
_BRIGHTEST = 10


def _normalised(first: Any, second: Any) -> Any:
    return (first - second) / (first + second)


def _enhanced(nir: Any, red: Any, blue: Any) -> Any:
    return (2.5 * (nir - red) / (nir + 6 * red - 7.5 * blue + 1).clip(0.01)).clip(-1, 1)


FORMULAS: dict[str, tuple[tuple[str, ...], Callable[..., Any]]] = {
    "NDVI": (("nir", "red"), _normalised),
    "NDWI": (("green", "nir"), _normalised),
    "MNDWI": (("green", "swir1"), _normalised),
    "NDSI": (("green", "swir1"), _normalised),
    "NDMI": (("nir", "swir1"), _normalised),
    "NDBI": (("swir1", "nir"), _normalised),
    "NBR": (("nir", "swir2"), _normalised),
    "NBR2": (("swir1", "swir2"), _normalised),
    "NDRE": (("nir", "rededge"), _normalised),
    "BSI": (("swir1", "red", "nir", "blue"), lambda swir, red, nir, blue: _normalised(swir + red, nir + blue)),
    "SAVI": (("nir", "red"), lambda nir, red: 1.5 * (nir - red) / (nir + red + 0.5)),
    "EVI": (("nir", "red", "blue"), _enhanced),
}
_NEED_REFLECTANCE = "SAVI", "EVI"


@dataclass(frozen=True)
class IndexBand:
    index: str
    inputs: tuple[int, ...]  # the positions of its bands in a stack
    suffix: str = ""  # the date of those bands, in a stack of dates

    @property
    def name(self) -> str:
        return self.index + self.suffix

    def of(self, bands: Any) -> Any:
        """From an array of (bands, …) reflectances, with NaN where one is missing."""
        inputs = [bands[position].clip(_DARKEST) for position in self.inputs]
        if self.index in _NEED_REFLECTANCE and (inputs[0] > _BRIGHTEST).any():
            raise NoisewiseError(
                f"{self.index} needs reflectance from 0 to 1, but the bands have values above {_BRIGHTEST}. Rescale "
                "them, or choose a ratio such as NDVI in INDICES."
            )
        return FORMULAS[self.index][1](*inputs)


def require_indices(indices: Sequence[str]) -> None:
    if unknown := [index for index in indices if index.upper() not in FORMULAS]:
        raise NoisewiseError(f"INDICES has “{unknown[0]}”, which is not one of: {', '.join(FORMULAS)}.")


def roles_for(indices: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(role for index in indices for role in FORMULAS[index.upper()][0]))


def plan_indices(
    indices: Sequence[str], names: Sequence[str], roles: Sequence[str], title: str, progress: Progress
) -> list[IndexBand]:
    """Find each index's bands, once for each date in a stack whose names end in dates."""
    dates: dict[str, dict[str, int]] = {}
    for position, (name, role) in enumerate(zip(names, roles)):  # noqa: B905 (Python 3.9)
        if role:
            dates.setdefault(suffix[0] if (suffix := SERIES_SUFFIX.search(name)) else "", {}).setdefault(role, position)
    planned = []
    for index in dict.fromkeys(map(str.upper, indices)):
        needed = FORMULAS[index][0]
        if not (complete := {date: own for date, own in dates.items() if own.keys() >= set(needed)}):
            raise NoisewiseError(
                f"{index} needs the bands {' and '.join(needed)}, which “{title}” does not have or does not name. "
                "Take it out of INDICES, or give the bands those names. Landsat's band numbers depend on its sensor, "
                "so they need the mission in the file's name, as in LC08_scene.tif."
            )
        planned += [IndexBand(index, tuple(own[role] for role in needed), date) for date, own in complete.items()]
        used = (f"{role} from {names[band]}" for role, band in zip(needed, planned[-1].inputs))  # noqa: B905
        progress.info(f"{index} takes {', '.join(used)}.")
    return planned
