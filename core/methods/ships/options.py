"""Options and outputs of the ship detector."""

from __future__ import annotations

from dataclasses import dataclass

from ...base.checks import require_range
from ...base.errors import NoisewiseError
from ...shared.objects.options import require_max_objects
from ...shared.speckle.scale import Scale


@dataclass(frozen=True)
class ShipOptions:
    """Lengths are in metres, or in pixels where the image has no CRS. None is automatic."""

    scale: Scale = Scale.AUTOMATIC
    min_length: float | None = None
    max_length: float | None = None
    min_confidence: float = 0.5
    find_land: bool = True
    max_objects: int = 0  # 0: all

    def __post_init__(self) -> None:
        require_range("MIN_LENGTH", self.min_length or 0, 0, 1e6)
        require_range("MAX_LENGTH", self.max_length or 0, 0, 1e6)
        require_range("MIN_CONFIDENCE", self.min_confidence, 0, 1)
        require_max_objects(self.max_objects)
        if self.max_length and self.max_length < (self.min_length or 0):
            raise NoisewiseError(
                f"MAX_LENGTH is {self.max_length:g}, less than MIN_LENGTH, which is {self.min_length:g}, so no ship "
                "could be found. Change one of them."
            )


@dataclass(frozen=True)
class ShipPaths:
    """Files that are made only if asked for. The ships are returned as a table, for the caller to store."""

    mask: str | None = None
    land: str | None = None
    report: str | None = None
    json: str | None = None
