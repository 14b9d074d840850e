"""A small perceptron and its training. It needs no scikit-learn, so Automatic can train and adapt without that."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ....base.compiled.dense_kernels import pack_layer
from ....base.compiled.lanes import whole_lanes
from ....data.files.modelfile import Section
from .examples import Examples
from .network_kernels import descend
from .pyramid import FeatureSet
from .vote_kernels import add_network_votes

MOST_UNITS = 256
_UNITS, _STEPS, _BATCH, _RATE = 32, 200, 256, 0.02
# Pairs of an augmentation shift and a weight decay. Each draw is shifted at random by so many within-class standard
# deviations, because a class is a little different outside its training areas.
_STRONG, _LIGHT = (0.3, 3e-3), (0.15, 1e-3)


@dataclass(frozen=True)
class Network:
    """A perceptron with one ReLU hidden layer, or none. Each layer is (inputs + 1, units), with the biases last."""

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
        """Add the weighted class probabilities of (features, pixels) planes to float32 (classes, pixels) `votes`."""
        add_network_votes(planes, self.features, *self._packed, self.weight, votes)

    @cached_property
    def _packed(self) -> tuple[np.ndarray, np.ndarray]:
        hidden = np.zeros((1, 0)) if self.hidden is None else self.hidden
        return pack_layer(hidden[:-1], hidden[-1]), pack_layer(self.last[:-1], self.last[-1])


def fit_network(examples: Examples, feature_set: FeatureSet, generator: np.random.Generator) -> Network:
    """Minimise the cross-entropy by Adam (Kingma and Ba, 2015), on fresh draws at every step."""
    features = examples.pyramid.features(feature_set)
    shift, decay = _LIGHT if feature_set == FeatureSet.MULTI_SCALE else _STRONG
    channels, count, classes = examples.pyramid.channel_of[features], len(features), len(examples.counts)
    draws = np.array(examples.draw(_STEPS * _BATCH, generator), np.int64).reshape(2, _STEPS, _BATCH)
    centres, scales = _standardisation(examples.features[draws[0, :8].ravel()][:, features], channels >= 0)
    inputs = np.zeros((len(examples.features), count + 4 - count % 4), np.float32)
    inputs[:, :count], inputs[:, count] = (examples.features[:, features] - centres) / scales, 1
    # A shift moves all scales of a channel alike.
    deviations, shifts = examples.within_class_deviations(), np.zeros((_STEPS + _BATCH, inputs.shape[1]), np.float32)
    moves = generator.normal(0, shift * deviations, (len(shifts), len(deviations)))
    shifts[:, :count] = moves[:, channels] * (channels >= 0) / scales

    first = np.zeros((4, inputs.shape[1], whole_lanes(_UNITS)), np.float32)
    last = np.zeros((4, _UNITS + 1, whole_lanes(classes)), np.float32)
    layers = first[0, : count + 1, :_UNITS], last[0, :, :classes]
    for layer in layers:
        layer[:] = generator.normal(0, len(layer) ** -0.5, layer.shape)
    steps = np.arange(1, _STEPS + 1)
    rates = _RATE * (1 + np.cos(np.pi * (steps - 1) / _STEPS)) / 2 * np.sqrt(1 - 0.99**steps) / (1 - 0.9**steps)
    descend(inputs, shifts, draws, rates, decay, (_UNITS, classes), first, last)
    hidden = layers[0][:-1] / scales[:, None]
    biases = layers[0][-1] - (centres[:, None] * hidden).sum(axis=0)
    return Network(1.0, features, layers[1].copy(), np.vstack([hidden, biases]))


def _standardisation(draws: np.ndarray, is_channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centres and scales. The channels share one scale, so that the noisy ones stay small."""
    deviations = draws.std(axis=0)
    common = np.sqrt(np.mean(deviations[is_channel] ** 2))
    return draws.mean(axis=0), np.where(is_channel, common, deviations).astype(np.float32) + np.float32(1e-3)
