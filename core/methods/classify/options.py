"""Options of training a classifier."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from ...base.checks import require_range, require_seed
from ...base.errors import NoisewiseError
from ...shared.supervised.options import Priors

MAX_TREES, MAX_DEPTH, MAX_SIGMAS = 500, 30, 32


class Method(IntEnum):
    JOHNSON_SB = 0
    GAUSSIAN = 1
    RANDOM_FOREST = 2
    BEST = 3
    AUTOMATIC = 4


class JohnsonFit(IntEnum):
    LIKELIHOOD = 0
    HISTOGRAM = 1


@dataclass(frozen=True)
class TrainingOptions:
    method: Method = Method.JOHNSON_SB
    priors: Priors = Priors.AUTOMATIC
    johnson_fit: JohnsonFit = JohnsonFit.LIKELIHOOD
    trees: int = 50
    depth: int = 12
    seed: int = 1

    def __post_init__(self) -> None:
        require_range("TREES", self.trees, 1, MAX_TREES)
        require_range("DEPTH", self.depth, 1, MAX_DEPTH)
        require_seed(self.seed)


@dataclass(frozen=True)
class StudyOptions:
    sigmas: tuple[float, ...] = ()  # in the image's units; empty: the paper's, scaled to the data's range
    seed: int = 1
    johnson_fit: JohnsonFit = JohnsonFit.LIKELIHOOD

    def __post_init__(self) -> None:
        require_range("The number of SIGMAS", len(self.sigmas), 0, MAX_SIGMAS)
        for sigma in self.sigmas:
            require_range("A value in SIGMAS", sigma, 0, 1e15)
        if self.sigmas and not any(self.sigmas):
            raise NoisewiseError("SIGMAS holds only 0, which adds no noise. Give a list such as 0, 4, 8, 16.")
        require_seed(self.seed)
