"""Converting the ensemble's votes to log-likelihoods and probabilities."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....data.files.modelfile import Section
from .vote_kernels import votes_to_scores

MOST_PASSES = 3
_OWN_FLOOR = 0.1


@dataclass(frozen=True)
class Scoring:
    """score = ln(smoothed vote + floor) − ln(sampling prior). All are file keys; the last three are format 1's."""

    shares: np.ndarray  # of the classes among the training examples: the priors that the votes already hold
    pooling_passes: int  # of the edge-preserving mean over the votes
    sharpness: float = 2.0  # inverse temperature; an average of learners is underconfident
    doubt: float = 0.02  # label smoothing, since even a unanimous vote is sometimes wrong
    floor: float = 1e-4
    own_weight: float = 0.0  # of ln(the pixel's own vote + 0.1)
    bonus: float = 0.0  # times the fourth power of that vote
    offsets: np.ndarray | None = None  # for each class

    @classmethod
    def read(cls, file: Section, classes: int) -> Scoring:
        return cls(
            file.array("shares", (classes,), 1e-12, 1),
            file.whole("pooling_passes", 0, MOST_PASSES),
            file.number("sharpness", 0.1, 4),
            file.number("doubt", 1e-6, 1),
            file.number("floor", 1e-6, 1),
            file.number("own_weight", 0, 1),
            file.number("bonus", 0, 1),
            file.array("offsets", (classes,), -20, 20) if "offsets" in file.members else None,
        )

    def to_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__ if getattr(self, name) is not None}

    def score(self, own: np.ndarray, pooled: np.ndarray, starts: np.ndarray, top: int, out: np.ndarray) -> None:
        """Log-likelihoods of (classes, pixels) votes, whose rows begin at `starts`, into `out` from row `top` on."""
        votes_to_scores(own, pooled, starts, *self._terms, top, out)

    def probabilities(self, scores: np.ndarray) -> np.ndarray:
        """Return each class's temperature-scaled probability under equal priors, up to a factor for each pixel."""
        relative = self._relative_shares[:, None, None]
        probabilities = np.exp((scores + np.log(relative)) * np.float32(self.sharpness))
        probabilities /= sum(probabilities)
        probabilities /= relative
        probabilities += np.float32(self.doubt / len(scores))
        return probabilities

    @cached_property
    def _relative_shares(self) -> np.ndarray:
        return (self.shares / self.shares.mean()).astype(np.float32)

    @cached_property
    def _terms(self) -> tuple[np.ndarray, np.ndarray]:
        offsets = (0 if self.offsets is None else self.offsets) - np.log(self._relative_shares)
        return np.array([self.own_weight, self.floor, _OWN_FLOOR, self.bonus], np.float32), offsets.astype(np.float32)
