"""Training a perceptron by Adam. It is compiled because many small NumPy steps would hold the GIL."""

from __future__ import annotations

import numpy as np

from ....base.compiled.fastmath import exp32, max32
from ....base.compiled.jit import inline, kernel
from ....base.compiled.lanes import LANES, aligned_rows, broadcast, load, store

f32 = np.float32


@kernel
def _product(a: np.ndarray, steps: tuple[int, int], b: np.ndarray, out: np.ndarray) -> None:
    """out = A · b, where A[i, j] is a[i · steps[0] + j · steps[1]]. `out` has a multiple of four rows."""
    down, across = np.uint64(steps[0]), np.uint64(steps[1])
    for i in range(0, len(out), 4):
        for x in range(0, out.shape[1], LANES):
            p = q = r = s = broadcast(0)
            at = np.uint64(i) * down
            for j in range(len(b)):
                row = load(b, (j, x))
                p += a[at] * row
                q += a[at + down] * row
                r += a[at + down + down] * row
                s += a[at + down + down + down] * row
                at += across
            store(out, (i, x), p)
            store(out, (i + 1, x), q)
            store(out, (i + 2, x), r)
            store(out, (i + 3, x), s)


@kernel
def _adam(state: np.ndarray, rate: float, decay: float) -> None:
    """`state` holds the weights, their gradient, and its running mean and mean square."""
    for i in range(state.shape[1]):
        weights, gradients, means, squares = state[0, i], state[1, i], state[2, i], state[3, i]
        for x in range(len(weights)):
            gradient = gradients[x] + f32(decay) * weights[x]
            means[x] += f32(0.1) * (gradient - means[x])
            squares[x] += f32(0.01) * (gradient * gradient - squares[x])
            weights[x] -= f32(rate) * means[x] / (np.sqrt(squares[x]) + f32(1e-8))


@inline
def _to_errors(logits: np.ndarray, classes: int, truth: int, share: float) -> None:
    """The gradient of the cross-entropy: share · (softmax − 1 at the true class)."""
    top, total = logits[0], f32(0)
    for k in range(classes):
        top = max32(top, logits[k])
    for k in range(classes):
        logits[k] = exp32(max32(logits[k] - top, f32(-20)))
        total += logits[k]
    for k in range(classes):
        logits[k] = (logits[k] / total - f32(k == truth)) * share


@kernel
def descend(
    inputs: np.ndarray,
    shifts: np.ndarray,
    draws: np.ndarray,
    rates: np.ndarray,
    decay: float,
    sizes: tuple[int, int],
    first: np.ndarray,
    last: np.ndarray,
) -> None:
    """Take an Adam step for each of `rates`, on the rows draws[0, step] of `inputs`, with classes draws[1, step].

    Example n of a step is moved by shifts[step + n]. `sizes` is the numbers of hidden units and classes. Each layer is
    (4, inputs, outputs) as `_adam` takes it, zero-padded to a multiple of four rows and to whole lanes. The first
    layer's biases multiply a constant input of 1. The last layer's are the row after its weights.
    """
    (units, classes), batch, count, wide = sizes, draws.shape[2], first.shape[1], first.shape[2]
    x, hidden, back = aligned_rows(batch, count), aligned_rows(batch, wide), aligned_rows(batch, wide)
    errors, transposed = aligned_rows(batch, last.shape[2]), aligned_rows(classes, wide)
    flat_x, flat_hidden, flat_errors = x.reshape(-1), hidden.reshape(-1), errors.reshape(-1)
    for step in range(len(rates)):
        for n in range(batch):
            source, shift, line = inputs[draws[0, step, n]], shifts[step + n], x[n]
            for i in range(count):
                line[i] = source[i] + shift[i]
        _product(flat_x, (count, 1), first[0], hidden)
        for i in range(len(flat_hidden)):
            flat_hidden[i] = max32(flat_hidden[i], f32(0))
        _product(flat_hidden, (wide, 1), last[0, :units], errors)
        last[1, units] = 0
        for n in range(batch):
            for k in range(classes):
                errors[n, k] += last[0, units, k]
            _to_errors(errors[n], classes, draws[1, step, n], f32(1 / batch))
            for k in range(classes):
                last[1, units, k] += errors[n, k]
        for k in range(classes):
            for unit in range(units):
                transposed[k, unit] = last[0, unit, k]
        _product(flat_hidden, (1, wide), errors, last[1, :units])
        _product(flat_errors, (last.shape[2], 1), transposed, back)
        for n in range(batch):
            for unit in range(wide):
                back[n, unit] *= f32(hidden[n, unit] > 0)
        _product(flat_x, (1, count), back, first[1])
        _adam(first, rates[step], decay)
        _adam(last, rates[step], decay)
