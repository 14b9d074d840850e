"""Layers of a perceptron, applied to a run of pixels at a time.

The sums of four units stay in registers while the inputs stream past.
"""

from __future__ import annotations

import numpy as np

from .jit import inline, kernel
from .lanes import LANES, aligned_rows, broadcast, load, load_some, select, store, store_some

f32 = np.float32
UNITS = 4  # every layer's units are padded to a multiple of this


def pack_layer(weights: np.ndarray, biases: np.ndarray) -> np.ndarray:
    """(inputs, units) weights and their biases, as the kernels take them."""
    inputs, units = weights.shape
    packed = np.zeros((units + -units % UNITS, inputs + 1), f32)
    packed[:units, :inputs], packed[:units, -1] = weights.T, biases
    # Weight decay leaves some weights so small that arithmetic on them is many times slower.
    return np.where(np.abs(packed) < 1e-9, f32(0), packed)


@inline
def take(planes: np.ndarray, x: int, count: int, out: np.ndarray) -> None:
    """The lanes at column x of the first `count` planes."""
    for i in range(count):
        store(out, (i, 0), load_some(planes, (i, x)))


@inline
def layer(inputs: np.ndarray, weights: np.ndarray, floor: float, out: np.ndarray) -> None:
    """out = max(floor, bias + weights · inputs), a row of lanes for each input and unit. See `pack_layer`."""
    size = np.uint64(weights.shape[1] - 1)
    for unit in range(0, len(weights), UNITS):
        p, q, r, s = np.uint64(unit), np.uint64(unit + 1), np.uint64(unit + 2), np.uint64(unit + 3)
        a, b = broadcast(weights[p, size]), broadcast(weights[q, size])
        c, d = broadcast(weights[r, size]), broadcast(weights[s, size])
        for i in range(size):
            value = load(inputs, (i, 0))
            a += weights[p, i] * value
            b += weights[q, i] * value
            c += weights[r, i] * value
            d += weights[s, i] * value
        store(out, (p, 0), select(a > floor, a, floor))
        store(out, (q, 0), select(b > floor, b, floor))
        store(out, (r, 0), select(c > floor, c, floor))
        store(out, (s, 0), select(d > floor, d, floor))


@kernel
def forward(inputs: np.ndarray, start: int, layers: tuple[np.ndarray, ...], out: np.ndarray) -> None:
    """Two rectified layers and a linear output, for the columns of `inputs` from `start` on.

    Each layer is (units, inputs + 1), with the bias last.
    """
    first, second, last = layers
    size = first.shape[1] - 1
    even, odd = aligned_rows(max(size, len(second)), LANES), aligned_rows(len(first), LANES)
    for x in range(0, len(out), LANES):
        take(inputs, start + x, size, even)
        layer(even, first, f32(0), odd)
        layer(odd, second, f32(0), even)
        layer(even, last, f32(-np.inf), odd)
        store_some(out, x, load(odd, (0, 0)))


@kernel
def project(planes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """weights @ planes, in a fixed order of addition so that every tile rounds alike."""
    out, inputs = np.empty((len(weights), planes.shape[1]), f32), aligned_rows(len(planes), LANES)
    for x in range(0, planes.shape[1], LANES):
        take(planes, x, len(planes), inputs)
        for i in range(len(weights)):
            total = broadcast(0)
            for j in range(len(planes)):
                total += weights[i, j] * load(inputs, (j, 0))
            store_some(out, (i, x), total)
    return out
