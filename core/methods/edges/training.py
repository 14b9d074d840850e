"""Training the edge networks by back-propagation, with scikit-learn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage
from sklearn.neural_network import MLPClassifier

from ...base.progress import Progress
from .examples import SimulatedExamples, TrainingExample
from .networks import Network
from .perceptron import Perceptron

_MOST_PIXELS, _MOST_FROM_AN_EXAMPLE = 1_000_000, 40_000
_PIXELS_FROM_A_SCENE = 2_000
_EDGE_SHARE, _BESIDE_SHARE = 0.25, 0.2
_ROUND = 24_576  # pixels between checks for cancelling
_AVERAGED_SHARE = 0.15


def train_network(start: Network, training: Sequence[TrainingExample], seed: int, progress: Progress) -> Network:
    """Train the stages in turn, each on the outputs of those before. Any stages in `start` give the initial weights."""
    generator = np.random.default_rng(seed)
    wanted = _PIXELS_FROM_A_SCENE if isinstance(training, SimulatedExamples) else _MOST_FROM_AN_EXAMPLE
    quota = min(wanted, _MOST_PIXELS // len(training))
    stages: tuple[Perceptron, ...] = ()
    for (width, *hidden), part in progress.each(start.layout):
        inputs, edges = np.empty((quota * len(training), width), np.float32), np.empty(quota * len(training), bool)
        filled = 0
        for index in range(len(training)):
            part.update(0.5 * index / len(training))
            example, speckle = training[index]
            chosen = _choose(example.edges, example.known, quota, generator)
            rows = slice(filled, filled := filled + np.count_nonzero(chosen))
            inputs[rows] = replace(start, stages=stages, speckle=speckle).inputs(*example.planes(start.reach), chosen)
            edges[rows] = example.edges[chosen]
        earlier = start.stages[len(stages)] if start.stages else None
        stages += (_fit(inputs[:filled], edges[:filled], hidden, earlier, generator, part.part(0.5, 1)),)
    return replace(start, stages=stages)


def _choose(edges: np.ndarray, known: np.ndarray, quota: int, generator: np.random.Generator) -> np.ndarray:
    """Sample a mask of up to `quota` labelled pixels, with edges oversampled.

    Pixels right beside an edge are undersampled, because breaking a line is worse than widening it by a pixel.
    """
    known = known & (edges | ~ndimage.binary_dilation(edges) | (generator.random(edges.shape) < _BESIDE_SHARE))
    chosen = np.zeros(edges.shape, bool)
    for pool, share in ((edges & known, _EDGE_SHARE), (~edges & known, 1 - _EDGE_SHARE)):
        chosen.flat[generator.permutation(np.flatnonzero(pool))[: int(share * quota)]] = True
    return chosen


def _fit(
    inputs: np.ndarray,
    edges: np.ndarray,
    hidden: list[int],
    start: Perceptron | None,
    generator: np.random.Generator,
    progress: Progress,
) -> Perceptron:
    """Fit one perceptron. Growing batches and weight averaging take the place of a decaying learning rate."""
    sample = inputs[:: len(inputs) // 50_000 + 1].astype(np.float64)
    centre, std = sample.mean(axis=0).astype(np.float32), np.maximum(sample.std(axis=0), 0.1).astype(np.float32)
    learner = MLPClassifier(
        hidden,
        alpha=1e-3,
        learning_rate_init=5e-4 if start else 3e-3,
        shuffle=False,
        random_state=generator.integers(2**31),
    )

    def learn(pixels: int, batch: int) -> None:
        rows = generator.integers(len(inputs), size=pixels)
        learner.set_params(batch_size=batch).partial_fit(
            (inputs[rows] - centre) / std, edges[rows], classes=[False, True]
        )

    learn(1, 1)  # makes the layers
    parameters = [*learner.coefs_, *learner.intercepts_]
    if start:
        for parameter, earlier in zip(parameters, (*start.weights, *start.biases), strict=True):
            parameter[:] = earlier
        learner.intercepts_[0] += centre @ learner.coefs_[0]
        learner.coefs_[0] *= std[:, None]

    rounds = max((5 if start else 16) * len(inputs) // _ROUND, 4 if start else 20)
    averaged = max(round(_AVERAGED_SHARE * rounds), 1)
    means = [np.zeros(parameter.shape) for parameter in parameters]
    for index in range(rounds):
        progress.update(index / rounds)
        learn(_ROUND, 256 << (4 * index // rounds))
        if index >= rounds - averaged:
            for mean, parameter in zip(means, (*learner.coefs_, *learner.intercepts_), strict=True):
                mean += parameter / averaged
    weights, biases = means[:3], means[3:]
    # The standardisation becomes part of the first layer.
    weights[0] /= std[:, None]
    biases[0] -= centre @ weights[0]
    return Perceptron(tuple(weights), tuple(biases))
