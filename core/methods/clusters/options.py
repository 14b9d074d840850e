"""Options and outputs of clustering."""

from __future__ import annotations

from dataclasses import dataclass

from ...base.checks import require_range
from ...base.errors import NoisewiseError
from ...shared.supervised.options import MappingOptions

MOST_CLUSTERS = 50


@dataclass(frozen=True)
class ClusterOptions:
    classes: int = 0  # 0 chooses
    context: float = 1.0
    seed: int = 1
    max_missing: float = 0.5

    def __post_init__(self) -> None:
        if self.classes == 1:
            raise NoisewiseError("CLASSES cannot be 1. Give 2 or more, or 0 to have it chosen.")
        require_range("CLASSES", self.classes, 0, MOST_CLUSTERS)
        require_range("SEED", self.seed, 0, 2**31)
        _ = self.mapping  # which checks its own

    @property
    def mapping(self) -> MappingOptions:
        return MappingOptions(self.context, max_missing=self.max_missing)


@dataclass(frozen=True)
class ClusterPaths:
    """The class map, and the outputs that are made only if asked for. The areas are returned as a table."""

    class_map: str
    model: str | None = None
    report: str | None = None
    json: str | None = None
    areas: bool = False

    def files(self) -> list[str | None]:
        return [self.class_map, self.model, self.report, self.json]
