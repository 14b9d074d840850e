"""Options of training a classifier."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from ..checks import require_range

MAX_TREES, MAX_DEPTH = 500, 30


class Method(IntEnum):
    JOHNSON_SB = 0
    GAUSSIAN = 1
    RANDOM_FOREST = 2
    BEST = 3


class Priors(IntEnum):
    EQUAL = 0
    TRAINING_SHARES = 1


class JohnsonFit(IntEnum):
    LIKELIHOOD = 0
    HISTOGRAM = 1


@dataclass(frozen=True)
class TrainingOptions:
    method: Method = Method.JOHNSON_SB
    priors: Priors = Priors.EQUAL
    johnson_fit: JohnsonFit = JohnsonFit.LIKELIHOOD
    trees: int = 50
    depth: int = 12
    seed: int = 1

    def __post_init__(self) -> None:
        require_range("TREES", self.trees, 1, MAX_TREES)
        require_range("DEPTH", self.depth, 1, MAX_DEPTH)
        require_range("SEED", self.seed, 0, 2**31 - 1)
