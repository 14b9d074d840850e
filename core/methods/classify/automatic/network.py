"""A learner that is a small neural network: a perceptron with one hidden layer, or a linear one with none."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....base.compiled.dense_kernels import pack_layer
from ....data.files.modelfile import Section
from .vote_kernels import add_network_votes

MOST_UNITS = 256


@dataclass(frozen=True)
class Network:
    """Each layer is (inputs + 1, units), with the biases last. Hidden units are rectified."""

    weight: float  # of its vote
    features: np.ndarray  # the indices of its inputs
    last: np.ndarray
    hidden: np.ndarray | None = None

    @classmethod
    def read(cls, file: Section, feature_count: int, classes: int) -> Network:
        features = file.indices("features", (None,), 0, feature_count - 1)
        hidden = file.array("hidden", (len(features) + 1, None), -1e9, 1e9) if "hidden" in file.members else None
        if hidden is not None and not 1 <= hidden.shape[1] <= MOST_UNITS:
            raise file.damaged(f"a network does not have from 1 to {MOST_UNITS} hidden units")
        last = file.array("last", (1 + (len(features) if hidden is None else hidden.shape[1]), classes), -1e9, 1e9)
        return cls(file.number("weight", 1e-6, 1), features, last, hidden)

    def to_json(self) -> dict[str, Any]:
        layers = {"last": self.last} if self.hidden is None else {"last": self.last, "hidden": self.hidden}
        return {"weight": self.weight, "features": self.features, **layers}

    def add_votes(self, planes: np.ndarray, votes: np.ndarray) -> None:
        """To float32 (classes, pixels), for (features, pixels) planes."""
        add_network_votes(planes, self.features, *self._packed, self.weight, votes)

    @cached_property
    def _packed(self) -> tuple[np.ndarray, np.ndarray]:
        hidden = np.zeros((1, 0)) if self.hidden is None else self.hidden
        return pack_layer(hidden[:-1], hidden[-1]), pack_layer(self.last[:-1], self.last[-1])
