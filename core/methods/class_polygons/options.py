"""Options and outputs of a class map's polygons."""

from __future__ import annotations

from dataclasses import dataclass

from ...base.checks import require_range

MAX_SMOOTHING = 5


@dataclass(frozen=True)
class PolygonOptions:
    min_area: float | None = None  # hectares, or pixels where the map has no CRS; None: ten pixels
    smoothing: float = 1.0  # 0 keeps the pixels' edges

    def __post_init__(self) -> None:
        require_range("MIN_AREA", self.min_area or 0, 0)
        require_range("SMOOTHING", self.smoothing, 0, MAX_SMOOTHING)


@dataclass(frozen=True)
class PolygonPaths:
    """Files that are made only if asked for. The polygons are returned as a table, for the caller to store."""

    class_map: str | None = None
    report: str | None = None
    json: str | None = None
