"""Options and outputs of the classification of parcels."""

from __future__ import annotations

from dataclasses import dataclass

from ...base.checks import require_range, require_seed

MAX_PARCELS, MAX_VALUES = 200_000, 10_000_000  # the second is parcels times bands


@dataclass(frozen=True)
class ParcelOptions:
    max_missing: float = 0.75  # the share of the bands in which a parcel may have no valid pixel
    seed: int = 1

    def __post_init__(self) -> None:
        require_range("MAX_MISSING", self.max_missing, 0, 1)
        require_seed(self.seed)


@dataclass(frozen=True)
class ParcelPaths:
    """Files that are made only if asked for. The parcels are returned as a table, for the caller to store."""

    report: str | None = None
    json: str | None = None
