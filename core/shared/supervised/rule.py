"""What a fitted decision rule provides, whichever method made it."""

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
    """float32 arrays over a tile less the rule's halo."""

    log_likelihoods: np.ndarray  # (classes, rows, columns); finite, up to a constant for each pixel
    familiarity: np.ndarray | None = None  # the probability that a pixel is of any trained class at all
    known: np.ndarray | None = None  # False where the rule has nothing to go on
    chances: np.ndarray | None = None  # of each class being right, where the scores overstate them; not normalised


class Pooling(Enum):
    """How far a rule has already let neighbours speak, which leaves the context that much less to do."""

    NONE = auto()
    CHOSEN = auto()  # by training: the rule is a `ContextualRule`
    COMPLETE = auto()


class Rule(Protocol):
    """Picklable and immutable."""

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

    def evidence(self, tile: Tile, with_familiarity: bool) -> Evidence: ...

    def to_json(self) -> Mapping[str, Any]: ...


class ContextualRule(Rule, Protocol):
    def in_context(self, strength: float) -> tuple[Rule, Context]:
        """The rule for this strength of context, and the smoothing that is left to do after it."""
