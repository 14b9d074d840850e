"""Options of the simulated scenes."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from ...base.checks import require_range, require_seed

MIN_SIZE, MAX_SIZE = 64, 40_000


class SceneKind(IntEnum):
    LAND_COVER = 0
    RADAR_PARCELS = 1
    SEA_TARGETS = 2
    BAND_SIGNALS = 3
    TWO_TEXTURES = 4
    COAST_WITH_SHIPS = 5
    THERMAL_FRAME = 6


@dataclass(frozen=True)
class SceneOptions:
    kind: SceneKind = SceneKind.LAND_COVER
    size: int = 512
    seed: int = 1

    def __post_init__(self) -> None:
        require_range("SIZE", self.size, MIN_SIZE, MAX_SIZE)
        require_seed(self.seed)
