"""Log-likelihoods of the Gaussian and Johnson SB rules, from (features, pixels) values."""

from __future__ import annotations

import numpy as np

from ...base.compiled.fastmath import log_add32, log_ratio32, min32
from ...base.compiled.jit import kernel
from ...base.compiled.lanes import LANES, aligned_rows, broadcast, load, load_some, select, store, store_some
from ...shared.supervised.gaussian_kernels import FARTHEST, squared_length

f32 = np.float32
EDGE = 1e-4  # of an SB support; the product of eight of these still fits a float32
_RUN = 3 * 64  # pixels
_BODY, _TAIL, _SLOPES = range(3)


@kernel
def johnson_scores(
    values: np.ndarray,
    marginals: np.ndarray,
    bodies: np.ndarray,
    tails: np.ndarray,
    constants: np.ndarray,
    freedom: float,
    scores: np.ndarray,
) -> None:
    """Fill (classes, pixels) `scores` with ln(SB density + Student t tail).

    `marginals` is (classes, features, 5): the mean, 1/λ, the shares of λ below and above the mean, and γ/η. `bodies`
    and `tails` are the two components' whitenings, the first times η, and `constants` is (classes, 2): the logarithms
    of their weights and normalising factors.
    """
    size, pixels = values.shape
    normal, centred, terms = aligned_rows(size, _RUN), aligned_rows(size, _RUN), aligned_rows(3, _RUN)
    power, per_freedom = f32(-(freedom + size) / 2), f32(1 / freedom)
    # `min` and `log32` are avoided here, because each further function to compile delays the first run.
    one, zero = broadcast(1), f32(0)
    for start in range(0, pixels, _RUN):
        count = _RUN if start + _RUN < pixels else pixels - start
        for k in range(len(scores)):
            # Several short loops are faster than one long one, in which each logarithm waits for the one before.
            for first in range(0, size, 8):
                for x in range(0, count, LANES):
                    product = least = broadcast(1)
                    for i in range(first, first + 8 if first + 8 < size else size):
                        band = np.uint64(i)
                        value, scale = load_some(values, (i, start + x)) - marginals[k, band, 0], marginals[k, band, 1]
                        below, above = marginals[k, band, 2] + value * scale, marginals[k, band, 3] + value * -scale
                        store(normal, (i, x), log_ratio32(below, above, marginals[k, band, 4]))
                        store(centred, (i, x), value)
                        slope = below * above
                        product, least = product * slope, min32(least, slope)
                    store(terms, (_SLOPES, x), select(least > EDGE * (1 - EDGE), product, 0))
                for x in range(0, count, LANES):
                    product = load(terms, (_SLOPES, x))
                    body = load(terms, (_BODY, x)) if first else broadcast(constants[k, 0])
                    store(terms, (_BODY, x), select(product > 0, body - log_ratio32(product, one, zero), -FARTHEST))
            for x in range(0, count, LANES):
                store(terms, (_BODY, x), load(terms, (_BODY, x)) - 0.5 * squared_length(normal, x, bodies, k))
                store(terms, (_TAIL, x), 1 + squared_length(centred, x, tails, k) * per_freedom)
            for x in range(0, count, LANES):
                store(terms, (_TAIL, x), constants[k, 1] + power * log_ratio32(load(terms, (_TAIL, x)), one, zero))
            for x in range(0, count, LANES):
                store_some(scores, (k, start + x), log_add32(load(terms, (_BODY, x)), load(terms, (_TAIL, x))))


@kernel
def gaussian_from_distances(constants: np.ndarray, scores: np.ndarray) -> None:
    for k in range(len(scores)):
        out, constant = scores[k], constants[k]
        for x in range(len(out)):
            out[x] = constant - f32(0.5) * out[x]
