"""Log-likelihoods of the Gaussian and Johnson SB rules, over runs of pixels that stay in the fastest cache.

`values` is (features, pixels). A whitening matrix is the inverse of a Cholesky factor, with zero columns added
up to a multiple of four.
"""

from __future__ import annotations

import numpy as np

from ..fastmath import exp32, log32, log_ratio32
from ..jit import inline, kernel

f32 = np.float32
RUN = 544  # not a power of two, so that rows do not compete for the same cache sets
FARTHEST = 1e30  # a squared distance that overflowed
EDGE = 1e-4  # of an SB support; the product of eight of these still fits a float32


@inline
def _squared_lengths(rows: np.ndarray, whitening: np.ndarray, partial: np.ndarray, out: np.ndarray) -> None:
    """|whitening · rows|² for each pixel, four terms to a pass so that sums stay in registers."""
    out[:] = 0
    for i in range(len(whitening)):
        for j in range(0, i + 1, 4):
            a, b, c, d = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
            wa, wb, wc, wd = whitening[i, j], whitening[i, j + 1], whitening[i, j + 2], whitening[i, j + 3]
            if i < 4:
                for x in range(len(out)):
                    y = wa * a[x] + wb * b[x] + wc * c[x] + wd * d[x]
                    out[x] += y * y
            elif j == 0:
                for x in range(len(out)):
                    partial[x] = wa * a[x] + wb * b[x] + wc * c[x] + wd * d[x]
            elif j + 4 <= i:
                for x in range(len(out)):
                    partial[x] = partial[x] + wa * a[x] + wb * b[x] + wc * c[x] + wd * d[x]
            else:
                for x in range(len(out)):
                    y = partial[x] + wa * a[x] + wb * b[x] + wc * c[x] + wd * d[x]
                    out[x] += y * y
    for x in range(len(out)):
        out[x] = abs(out[x] if out[x] < f32(FARTHEST) else f32(FARTHEST))  # abs avoids a masked store


@kernel
def squared_distances(values: np.ndarray, means: np.ndarray, whitenings: np.ndarray) -> np.ndarray:
    """(classes, pixels) squared Mahalanobis distances."""
    out = np.empty((len(means), values.shape[1]), f32)
    rows, partial = np.zeros((whitenings.shape[2], RUN), f32), np.empty(RUN, f32)
    for start in range(0, values.shape[1], RUN):
        for k in range(len(means)):
            distances = out[k, start : start + RUN]
            for i in range(len(values)):
                source, row, mean = values[i, start:], rows[i], means[k, i]
                for x in range(len(distances)):
                    row[x] = source[x] - mean
            _squared_lengths(rows, whitenings[k], partial, distances)
    return out


@kernel
def johnson_from_distances(
    values: np.ndarray,
    marginals: np.ndarray,
    whitenings: np.ndarray,
    constants: np.ndarray,
    freedom: float,
    scores: np.ndarray,
) -> None:
    """Turn `scores` from squared distances into ln(SB density + Student t tail), in place.

    `marginals` is (classes, features, 4): ε, 1/λ, γ, η. `constants` is (classes, 2): the logarithms of the two
    components' weights and normalising factors.
    """
    rows, partial = np.zeros((whitenings.shape[2], RUN), f32), np.empty(RUN, f32)
    product, log_jacobian, lengths = np.empty(RUN, f32), np.empty(RUN, f32), np.empty(RUN, f32)
    power, per_freedom = f32(-(freedom + len(values)) / 2), f32(1 / freedom)
    for start in range(0, values.shape[1], RUN):
        for k in range(len(scores)):
            out = scores[k, start : start + RUN]
            product[:], log_jacobian[:] = 1, constants[k, 0]
            for i in range(len(values)):
                source, z = values[i, start:], rows[i]
                epsilon, per_lambda, gamma, eta = (
                    marginals[k, i, 0],
                    marginals[k, i, 1],
                    marginals[k, i, 2],
                    marginals[k, i, 3],
                )
                for x in range(len(out)):
                    u = (source[x] - epsilon) * per_lambda
                    inside = (u > f32(EDGE)) & (u < f32(1 - EDGE))
                    z[x] = gamma + eta * log_ratio32(u, f32(1) - u)
                    product[x] *= u * (f32(1) - u) if inside else f32(0)
                if i % 8 == 7 or i == len(values) - 1:
                    for x in range(len(out)):
                        log_jacobian[x] -= log32(product[x]) if product[x] > f32(0) else f32(FARTHEST)
                        product[x] = 1
            _squared_lengths(rows, whitenings[k], partial, lengths[: len(out)])
            tail_constant = constants[k, 1]
            for x in range(len(out)):
                body = log_jacobian[x] - f32(0.5) * lengths[x]
                tail = tail_constant + power * log32(f32(1) + out[x] * per_freedom)
                gap = abs(body - tail)
                out[x] = (body if body > tail else tail) + log32(f32(1) + exp32(-gap if gap < f32(20) else f32(-20)))


@kernel
def gaussian_from_distances(constants: np.ndarray, scores: np.ndarray) -> None:
    for k in range(len(scores)):
        out, constant = scores[k], constants[k]
        for x in range(len(out)):
            out[x] = constant - f32(0.5) * out[x]


@kernel
def project(planes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """weights @ planes, in a fixed order of addition so that every tile rounds alike."""
    out = np.zeros((len(weights), planes.shape[1]), f32)
    for start in range(0, planes.shape[1], RUN):
        for i in range(len(weights)):
            line = out[i, start : start + RUN]
            for j in range(len(planes)):
                source, weight = planes[j, start:], weights[i, j]
                for x in range(len(line)):
                    line[x] += weight * source[x]
    return out
