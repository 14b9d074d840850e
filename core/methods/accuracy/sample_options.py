"""The size of a reference sample, and the names of its fields."""

from __future__ import annotations

from dataclasses import dataclass

from ...base.errors import NoisewiseError

MAP_FIELD, REFERENCE_FIELD, NUMBER_FIELD = "map_class", "reference", "point"
SIZE_FIELD = "stratum_px"  # the pixels of the point's stratum
# The design and the position travel as fields, which every format keeps.
FIELDS = (NUMBER_FIELD, int), (MAP_FIELD, int), (REFERENCE_FIELD, int), (SIZE_FIELD, int), ("x", float), ("y", float)
MOST_POINTS = 100_000


@dataclass(frozen=True)
class SampleOptions:
    count: int = 0  # 0: as many as the standard error needs
    standard_error: float = 0.01  # of the overall accuracy
    min_per_class: int = 50
    expected_accuracy: tuple[float, ...] = (0.85,)  # user's: one for all classes, or one each in order of code
    seed: int = 1
    buffer: float = 0.0  # metres around change, in which each other class has a stratum of its own
    buffer_around: tuple[int, ...] = ()  # the codes of change; by default, those that are named as such

    def __post_init__(self) -> None:
        if not 0 <= self.count <= MOST_POINTS:
            raise NoisewiseError(f"COUNT must be from 0 to the limit of {MOST_POINTS:,} points.")
        if not self.count and not 0 < self.standard_error < 0.5:
            raise NoisewiseError("STANDARD_ERROR must be above 0 and below 0.5. One percentage point is 0.01.")
        if not 0 <= self.buffer < 1e9:
            raise NoisewiseError("BUFFER must be 0 or more metres.")
        if self.min_per_class < 0:
            raise NoisewiseError("MIN_PER_CLASS cannot be negative.")
        if not (self.expected_accuracy and all(0 < share < 1 for share in self.expected_accuracy)):
            raise NoisewiseError("EXPECTED_ACCURACY must be above 0 and below 1, such as 0.85.")
