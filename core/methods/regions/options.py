"""Options of dividing a radar image into regions."""

from __future__ import annotations

from dataclasses import dataclass

from ...base.checks import require_range
from ...shared.speckle.scale import Scale, require_looks

MAX_BANDS = 64


@dataclass(frozen=True)
class RegionOptions:
    scale: Scale = Scale.AUTOMATIC
    looks: float = 0.0  # 0: estimated
    merging: float = 1.0  # multiplies the penalty for keeping a border; higher gives fewer regions
    min_pixels: int = 50

    def __post_init__(self) -> None:
        require_looks(self.looks)
        require_range("MERGING", self.merging, 0.1, 1000)
        require_range("MIN_PIXELS", self.min_pixels, 1, 1_000_000_000)
