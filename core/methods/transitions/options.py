"""Options and outputs of comparing two class maps."""

from __future__ import annotations

from dataclasses import dataclass

from ...base.checks import require_range


@dataclass(frozen=True)
class ComparisonOptions:
    min_area: float = 0.0  # hectares, or pixels with no CRS
    before_accuracy: float | None = None  # overall; None takes what the map has recorded
    after_accuracy: float | None = None

    def __post_init__(self) -> None:
        require_range("MIN_AREA", self.min_area, 0, 1e12)
        require_range("BEFORE_ACCURACY", self.before_accuracy or 0, 0, 1)
        require_range("AFTER_ACCURACY", self.after_accuracy or 0, 0, 1)


@dataclass(frozen=True)
class ComparisonPaths:
    class_map: str
    table: str | None = None
    report: str | None = None
    json: str | None = None
