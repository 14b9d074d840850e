"""Options of the speckle filters."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from ...base.checks import require_odd, require_range
from ...shared.speckle.scale import Scale, require_looks

MAX_WINDOW = 31
MAX_BANDS = 64


class SpeckleFilter(IntEnum):
    LEE = 0
    KUAN = 1
    FROST = 2
    GAMMA_MAP = 3
    ADAPTIVE = 4
    REFINED_LEE = 5


@dataclass(frozen=True)
class DespeckleOptions:
    method: SpeckleFilter = SpeckleFilter.LEE
    window: int = 5  # the adaptive filter and refined Lee have their own
    scale: Scale = Scale.AUTOMATIC
    looks: float = 0.0  # 0: estimated
    damping: float = 0.0  # of the Frost filter; 0: from the looks
    keep_mean: bool = True  # corrects Gamma-MAP and refined Lee, which darken
    every_band: bool = False  # filter all the source's bands and keep their names; otherwise only the first
    joint: bool = True  # with the adaptive filter, filter those bands jointly

    def __post_init__(self) -> None:
        require_odd("WINDOW", self.window, 3, MAX_WINDOW)
        require_looks(self.looks)
        require_range("DAMPING", self.damping, 0, 10_000)
