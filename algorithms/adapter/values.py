"""An algorithm's parameters other than its layers: numbers, choices, text, files and the extent."""

from __future__ import annotations

import re
from typing import Any

from qgis.core import QgsGeometry, QgsProcessingAlgorithm, QgsProcessingContext, QgsRectangle

from ...core.base.checks import parse_numbers, parse_whole_numbers
from ...core.base.errors import NoisewiseError
from ...core.base.progress import Progress
from ...core.base.sources import Features
from .feature_input import is_null, wkt_of

_NUMBER = r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|nan)", "one number, with a point for decimals"
_READABLE = {
    "number": _NUMBER,
    "distance": _NUMBER,
    "band": (r"\d+", "one band's number"),
    "boolean": ("true|yes|1|false|0", "true or false"),
}


class Values:
    def __init__(
        self,
        algorithm: QgsProcessingAlgorithm,
        parameters: dict[str, Any],
        context: QgsProcessingContext,
        progress: Progress,
    ) -> None:
        self._algorithm, self._parameters, self._context = algorithm, parameters, context
        self._progress = progress

    def has(self, name: str) -> bool:
        """Whether the algorithm has this parameter and the user filled it in."""
        value = self._parameters.get(name)
        is_empty = is_null(value) or (isinstance(value, (str, list)) and not value)
        return self._algorithm.parameterDefinition(name) is not None and not is_empty

    def require_readable(self) -> None:
        """Refuse unreadable values. QGIS would use the default for a bad number, and true for any word but "false"."""
        for definition in self._algorithm.parameterDefinitions():
            name, kind = definition.name(), definition.type()
            value = self._parameters.get(name)
            takes_one = not (kind == "band" and definition.allowMultiple())
            if kind in _READABLE and takes_one and self.has(name) and isinstance(value, (str, list)):
                pattern, remedy = _READABLE[kind]
                if not re.fullmatch(pattern, str(value).strip(), re.IGNORECASE):
                    raise NoisewiseError(f"{name} cannot be “{value}”. Give {remedy}.")

    def whole(self, name: str) -> int:
        return self._algorithm.parameterAsInt(self._parameters, name, self._context)

    def number(self, name: str) -> float:
        return self._algorithm.parameterAsDouble(self._parameters, name, self._context)

    def optional_whole(self, name: str) -> int | None:
        return self.whole(name) if self.has(name) else None

    def optional_number(self, name: str) -> float | None:
        return self.number(name) if self.has(name) else None

    def flag(self, name: str) -> bool:
        return self._algorithm.parameterAsBoolean(self._parameters, name, self._context)

    def choice(self, name: str) -> int:
        return self._algorithm.parameterAsEnum(self._parameters, name, self._context)

    def text(self, name: str) -> str:
        value = self._parameters.get(name)
        if isinstance(value, (list, tuple)):
            return "; ".join(map(str, value))
        return self._algorithm.parameterAsString(self._parameters, name, self._context)

    def numbers(self, name: str) -> tuple[float, ...]:
        return parse_numbers(name, self.text(name))

    def whole_numbers(self, name: str) -> tuple[int, ...]:
        return parse_whole_numbers(name, self.text(name))

    def file(self, name: str) -> str | None:
        parameters = self._parameters
        # A command that repeats a parameter gives a list, which QGIS would read as no file.
        if isinstance(values := parameters.get(name), (list, tuple)) and values:
            if len(values) > 1:
                raise NoisewiseError(f"{name} takes one file, but {len(values)} were given. Run once for each.")
            parameters = {**parameters, name: values[0]}
        return self._algorithm.parameterAsFile(parameters, name, self._context) or None

    def file_list(self, name: str) -> list[str]:
        return (
            list(self._algorithm.parameterAsFileList(self._parameters, name, self._context)) if self.has(name) else []
        )

    def band_numbers(self) -> tuple[int, ...]:
        value = self._parameters["BANDS"]
        # qgis_process passes BANDS=1,2,3 as one text.
        if isinstance(value, (str, list, tuple)):
            return self.whole_numbers("BANDS")
        return tuple(self._algorithm.parameterAsInts(self._parameters, "BANDS", self._context))

    def crs(self, name: str) -> str:
        """As WKT, or empty."""
        if not self.has(name):
            return ""
        value, found = (
            self._parameters[name],
            wkt_of(self._algorithm.parameterAsCrs(self._parameters, name, self._context)),
        )
        if not found and isinstance(value, str):  # the dialog gives an invalid CRS for none
            raise NoisewiseError(
                f"{name} cannot be “{value}”, which QGIS does not know. Give a code such as EPSG:32633."
            )
        return found

    def extent(self) -> Features | None:
        """EXTENT as a polygon. Bare numbers are in the raster's CRS, not the project's."""
        if not self.has("EXTENT"):
            return None
        asked = self._parameters, "EXTENT", self._context
        box = self._algorithm.parameterAsExtent(*asked)
        if box.isNull() or box.isEmpty() or not box.isFinite():
            raise NoisewiseError("EXTENT has no area. Give it as xmin,xmax,ymin,ymax [EPSG:4326], or as a layer.")
        crs = "" if self.is_bare_extent() else wkt_of(self._algorithm.parameterAsExtentCrs(*asked))
        if not crs and isinstance(text := self._parameters["EXTENT"], str) and re.search(r"\[\s*\S.*\]\s*$", text):
            raise NoisewiseError(f"The CRS of EXTENT, “{text}”, is unknown. Write it as in [EPSG:4326].")
        return Features((bytes(QgsGeometry.fromRect(box).asWkb()),), name="EXTENT", crs=crs)

    def is_bare_extent(self) -> bool:
        value = self._parameters["EXTENT"]
        is_numbers = isinstance(value, str) and re.fullmatch(r"[-+\d.,eE\s]+(\[\s*\])?", value)
        return type(value) is QgsRectangle or bool(is_numbers)
