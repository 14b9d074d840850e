"""The interface of a fitted decision rule, which every supervised method implements."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, Protocol

import numpy as np

from ...data.tiles.tile import Tile
from .context import Context


@dataclass(frozen=True)
class Evidence:
    """A decision rule's output for a tile, as float32 arrays without the rule's halo."""

    log_likelihoods: np.ndarray  # (classes, rows, columns); finite, up to a constant for each pixel
    inlier_probability: np.ndarray | None = None  # that the pixel is of any trained class; 1 − novelty score
    known: np.ndarray | None = None  # False where the rule had no usable input
    probabilities: np.ndarray | None = None  # unnormalised, for a rule whose log-likelihoods are not calibrated


class Pooling(Enum):
    """How much spatial smoothing a rule does itself. The Potts context supplies the rest."""

    NONE = auto()
    CHOSEN = auto()  # chosen during training; the rule is a `ContextualRule`
    COMPLETE = auto()


class DecisionRule(Protocol):
    """Gives each pixel a log-likelihood for every class. It must be picklable and immutable."""

    @property
    def method(self) -> str:
        """Its name in model files and JSON reports."""

    @property
    def title(self) -> str: ...

    @property
    def halo(self) -> int: ...

    @property
    def pooling(self) -> Pooling: ...

    @property
    def bytes_per_pixel(self) -> int:
        """Working memory of `evidence`, apart from its result."""

    def evidence(self, tile: Tile, with_novelty: bool) -> Evidence: ...

    def to_json(self) -> Mapping[str, Any]: ...


class ContextualRule(DecisionRule, Protocol):
    def in_context(self, strength: float) -> tuple[DecisionRule, Context]:
        """Return the rule for this context strength, and the smoothing to apply after it."""
