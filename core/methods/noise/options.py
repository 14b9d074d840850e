"""Options of estimating and adding noise."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from ...base.checks import require_range, require_seed
from ...shared.speckle.scale import Scale


class NoiseKind(IntEnum):
    ADDITIVE = 0
    SPECKLE = 1


@dataclass(frozen=True)
class NoiseOptions:
    kind: NoiseKind = NoiseKind.ADDITIVE
    sigma: float | None = None  # in the image's units; None: 8 in 255 of the data's range
    looks: float = 1.0
    scale: Scale = Scale.AUTOMATIC
    seed: int = 1

    def __post_init__(self) -> None:
        require_range("SIGMA", self.sigma or 0, 0, 1e30)
        require_range("LOOKS", self.looks, 0.1, 10_000)
        require_seed(self.seed)
