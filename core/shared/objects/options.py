"""Options and outputs that the detectors share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.checks import require_probability, require_range
from ...base.progress import Progress

MAX_GAP = 50
LOWEST_FALSE_ALARM, HIGHEST_FALSE_ALARM = 1e-12, 0.5
DOUBTFUL, _LEAST_CONFIDENCE = 0.2, 0.01


@dataclass(frozen=True)
class ObjectOptions:
    min_pixels: int = 1
    gap: int = 0  # pixels of background that may lie between the parts of one object
    max_objects: int = 0  # keep only this many of the strongest; 0 keeps all

    def __post_init__(self) -> None:
        require_range("MIN_PIXELS", self.min_pixels, 1, 1_000_000)
        require_range("JOIN_GAP", self.gap, 0, MAX_GAP)
        require_max_objects(self.max_objects)

    @property
    def drops_objects(self) -> bool:
        return self.min_pixels > 1 or self.max_objects > 0


@dataclass(frozen=True)
class DetectionPaths:
    """A detector's outputs. All but the mask are made only if asked for."""

    mask: str
    score: str | None = None
    levels: str | None = None
    report: str | None = None
    json: str | None = None
    objects: bool = False  # returned as a table, for the caller to store

    @property
    def files(self) -> list[str | None]:
        return [self.mask, self.score, self.levels, self.report, self.json]

    @property
    def reports(self) -> bool:
        return bool(self.report or self.json)


def require_false_alarm(value: float) -> None:
    require_probability("FALSE_ALARM", value)
    require_range("FALSE_ALARM", value, LOWEST_FALSE_ALARM, HIGHEST_FALSE_ALARM)


def require_max_objects(value: int) -> None:
    require_range("MAX_OBJECTS", value, 0)


def least_confidence(min_confidence: float) -> float:
    """Return the lowest confidence that a detector must examine, so that it can count the near misses too."""
    return max(min(min_confidence, DOUBTFUL), _LEAST_CONFIDENCE)


def choose_surest(confidence: np.ndarray, min_confidence: float, max_objects: int, progress: Progress) -> np.ndarray:
    """Return the indices of the objects to keep, given confidences in falling order. Log how many are left out."""
    chosen = np.flatnonzero(confidence >= min_confidence)
    if count := np.count_nonzero((confidence < min_confidence) & (confidence >= DOUBTFUL)):
        progress.info(f"Doubtful objects left out: {count:,}. A MIN_CONFIDENCE of {DOUBTFUL} shows them.")
    if 0 < max_objects < len(chosen):
        progress.info(f"MAX_OBJECTS keeps the surest {max_objects:,} of {len(chosen):,}.")
    return chosen[: max_objects or None]
