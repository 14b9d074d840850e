"""Options of mapping with a trained model."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from ...base.checks import require_range

MAX_CONTEXT = 10


class Priors(IntEnum):
    EQUAL = 0
    TRAINING_SHARES = 1
    AUTOMATIC = 2  # the method Automatic chooses them; the others take equal ones


@dataclass(frozen=True)
class MappingOptions:
    context: float = 1.0  # strength; 0 is per pixel
    reject: float = 0.0  # the least confidence that keeps its class
    max_missing: float = 0.5  # for Automatic, the share of a pixel's bands that may be nodata

    def __post_init__(self) -> None:
        require_range("CONTEXT", self.context, 0, MAX_CONTEXT)
        require_range("REJECT", self.reject, 0, 1)
        require_range("MAX_MISSING", self.max_missing, 0, 1)


@dataclass(frozen=True)
class Products:
    """The path of each output of training and mapping, or None if it is not wanted.

    The review and the suggestions are vector features. They are requested with a flag and returned in the result.
    """

    class_map: str | None = None
    confidence: str | None = None
    model: str | None = None
    report: str | None = None
    json: str | None = None
    review: bool = False
    suggestions: bool = False

    @property
    def need_cross_validation(self) -> bool:
        return bool(self.report or self.json or self.review)

    def paths(self) -> list[str | None]:
        return [self.class_map, self.confidence, self.model, self.report, self.json]
