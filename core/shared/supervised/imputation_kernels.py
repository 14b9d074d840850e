"""Kernels that impute a pixel's missing bands from the others."""

from __future__ import annotations

import numpy as np

from ...base.compiled.fastmath import exp32, log32, min32
from ...base.compiled.jit import inline, kernel

f32 = np.float32


@kernel
def impute(values: np.ndarray, missing: np.ndarray, bands: np.ndarray, loadings: np.ndarray, out: np.ndarray) -> None:
    """Put conditional means in (bands, pixels) `values` where they are `missing`, and the uncertainty in `out`.

    `bands` has the rows centre, scale, mean, noise variance and total variance. `loadings` is (bands, factors).
    """
    count, factors = loadings.shape
    covariance, work = np.empty((factors, factors)), np.empty((3, factors))
    pattern, uncertainty = np.zeros(count, np.bool_), 0.0
    for x in range(values.shape[1]):
        is_new, is_lacking = False, False
        for b in range(count):
            is_new, is_lacking = is_new | (missing[b, x] != pattern[b]), is_lacking | missing[b, x]
        if not is_lacking:
            continue
        # Neighbours usually lack the same bands, so the conditional covariance is reused.
        if is_new:
            for b in range(count):
                pattern[b] = missing[b, x]
            uncertainty = _condition(pattern, bands, loadings, covariance, work[0])
        evidence, state = work[1], work[2]
        evidence[:] = 0
        for b in range(count):
            if not pattern[b]:
                residual = (asinh32((values[b, x] - bands[0, b]) / bands[1, b]) - bands[2, b]) / bands[3, b]
                for i in range(factors):
                    evidence[i] += loadings[b, i] * residual
        _product(covariance, evidence, state)
        for b in range(count):
            if pattern[b]:
                mean = bands[2, b]
                for i in range(factors):
                    mean += loadings[b, i] * state[i]
                filled = bands[0, b] + bands[1, b] * (exp32(f32(mean)) - exp32(f32(-mean))) / 2
                values[b, x] = filled if abs(filled) < 1e38 else bands[0, b]
        out[x] = uncertainty


@inline
def asinh32(value: float) -> float:
    size = min32(f32(abs(value)), f32(1e15))
    size = log32(size + np.sqrt(size * size + f32(1)))
    return size if f32(value) > f32(0) else -size


@inline
def _product(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> float:
    """out = matrix · vector. Returns vector · out."""
    total = 0.0
    for i in range(len(out)):
        out[i] = 0
        for j in range(len(out)):
            out[i] += matrix[i, j] * vector[j]
        total += vector[i] * out[i]
    return total


@inline
def _condition(
    pattern: np.ndarray, bands: np.ndarray, loadings: np.ndarray, covariance: np.ndarray, moved: np.ndarray
) -> float:
    """Compute the factors' covariance given the bands present, by Kalman updates, and return the uncertainty."""
    factors, total = len(moved), 0.0
    for i in range(factors):
        for j in range(factors):
            covariance[i, j] = i == j
    for b in range(len(pattern)):
        if not pattern[b]:
            variance = bands[3, b] + _product(covariance, loadings[b], moved)
            for i in range(factors):
                for j in range(factors):
                    covariance[i, j] -= moved[i] * moved[j] / variance
    for b in range(len(pattern)):
        if pattern[b]:
            total += np.sqrt(abs(bands[3, b] + _product(covariance, loadings[b], moved)) / bands[4, b])
    return total / len(pattern)
