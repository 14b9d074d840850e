"""Options and outputs of the thermal detector."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from ...base.checks import require_range
from ...shared.objects.options import require_max_objects


class Polarity(IntEnum):
    WARM = 0
    COLD = 1
    BOTH = 2

    @property
    def signs(self) -> tuple[int, ...]:
        return ((1,), (-1,), (1, -1))[self]


@dataclass(frozen=True)
class ThermalOptions:
    polarity: Polarity = Polarity.WARM
    min_confidence: float = 0.5
    keep_fixed: bool = False  # objects that stay at the same pixels from frame to frame
    max_objects: int = 0  # 0: all

    def __post_init__(self) -> None:
        require_range("MIN_CONFIDENCE", self.min_confidence, 0, 1)
        require_max_objects(self.max_objects)


@dataclass(frozen=True)
class ThermalPaths:
    """Files that are made only if asked for. The objects are returned as a table, for the caller to store."""

    mask: str | None = None
    score: str | None = None
    report: str | None = None
    json: str | None = None
