"""Options and outputs of change detection."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from ...base.checks import require_range
from ...shared.speckle.scale import Scale


class Kind(IntEnum):
    AUTOMATIC = 0
    OPTICAL = 1
    RADAR = 2


@dataclass(frozen=True)
class ChangeOptions:
    kind: Kind = Kind.AUTOMATIC
    scale: Scale = Scale.AUTOMATIC  # of radar
    sensitivity: float = 1.0  # divides the threshold
    min_area: float = 0.0  # hectares, or pixels with no CRS

    def __post_init__(self) -> None:
        require_range("SENSITIVITY", self.sensitivity, 0.1, 10)
        require_range("MIN_AREA", self.min_area, 0, 1e12)


@dataclass(frozen=True)
class ChangePaths:
    """The class map, and the outputs that are made only if asked for. Polygons are returned as a table."""

    class_map: str
    score: str | None = None
    report: str | None = None
    json: str | None = None
    polygons: bool = False

    def files(self) -> list[str | None]:
        return [self.class_map, self.score, self.report, self.json]
