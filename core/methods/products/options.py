"""What to take from a product."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ...base.checks import require_range
from ...base.errors import NoisewiseError
from ...shared.spectral.indices import require_indices

MAX_CLOUD_BUFFER = 5000


@dataclass(frozen=True)
class StackOptions:
    band_names: tuple[str, ...] = ()  # of a product; empty: its usual set
    clouds: bool = True  # leave out cloud and shadow
    resolution: float = 0.0  # metres; 0: the finest of the bands
    cloud_buffer: float = 0.0  # metres around cloud and shadow that are left out too
    indices: tuple[str, ...] = ()  # such as NDVI, added as bands

    def __post_init__(self) -> None:
        if not 0 <= self.resolution < math.inf:
            raise NoisewiseError("RESOLUTION must be a pixel size in metres, or 0 for the finest.")
        require_range("CLOUD_BUFFER", self.cloud_buffer, 0, MAX_CLOUD_BUFFER)
        require_indices(self.indices)
