"""A perceptron with two hidden layers: applying it, and its form in a model file."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...base.compiled.dense_kernels import forward, pack_layer
from ...data.files.modelfile import Section

MAX_UNITS = 256
_LARGEST_WEIGHT = 1e6


@dataclass(frozen=True)
class Perceptron:
    weights: tuple[np.ndarray, ...]  # for each of three layers, (inputs, units)
    biases: tuple[np.ndarray, ...]

    def apply(self, inputs: np.ndarray, out: np.ndarray, start: int = 0) -> None:
        """Write the log odds of the columns of float32 (inputs, pixels) from `start` on."""
        forward(inputs, start, self.layers, out)

    def members(self) -> dict[str, Any]:
        layers = zip(self.weights, self.biases, strict=True)
        return {"layers": [{"weights": _rounded(weights), "biases": _rounded(biases)} for weights, biases in layers]}

    @classmethod
    def read(cls, section: Section, inputs: int) -> Perceptron:
        weights, biases = [], []
        for layer in section.sections("layers", 3, 3):
            weights.append(layer.array("weights", (inputs, None), -_LARGEST_WEIGHT, _LARGEST_WEIGHT))
            inputs = weights[-1].shape[1]
            if not 1 <= inputs <= (1 if len(weights) == 3 else MAX_UNITS):
                raise layer.damaged(f"a hidden layer may have up to {MAX_UNITS} units, and the last has one")
            biases.append(layer.array("biases", (inputs,), -_LARGEST_WEIGHT, _LARGEST_WEIGHT))
        return cls(tuple(weights), tuple(biases))

    @cached_property
    def layers(self) -> tuple[np.ndarray, ...]:
        """The weights and biases, packed for the kernel."""
        return tuple(map(pack_layer, self.weights, self.biases))


def _rounded(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float64).round(5) + 0.0
