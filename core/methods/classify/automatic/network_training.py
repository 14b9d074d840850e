"""Fitting a network. It needs no scikit-learn, so Automatic can train and adapt without that."""

from __future__ import annotations

import numpy as np

from ....base.compiled.lanes import whole_lanes
from .examples import Examples
from .network import Network
from .network_kernels import descend
from .pyramid import View

_UNITS, _STEPS, _BATCH, _RATE = 32, 200, 256, 0.02
# A class is a little different in places that its training areas do not show, so each draw is shifted at random, by
# so many standard deviations within a class. The second figure is the weight decay.
_STRONG, _LIGHT = (0.3, 3e-3), (0.15, 1e-3)


def fit_network(examples: Examples, view: View, generator: np.random.Generator) -> Network:
    """Adam on the cross-entropy, with fresh draws at every step. Its vote has a weight of 1."""
    features, (shift, decay) = examples.pyramid.features(view), _LIGHT if view == View.MULTI_SCALE else _STRONG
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
