import numpy as np
import pytest
from scipy import ndimage, special

from noisewise.core.shared.supervised.context import Context


def window_mean(planes, valid, side):
    counts = ndimage.uniform_filter(valid * 1.0, side, mode="constant")
    return ndimage.uniform_filter(planes * valid, (1, side, side), mode="constant") / np.maximum(counts, 1e-9)


@pytest.mark.parametrize("strength", [0, 0.5, 1, 2])
@pytest.mark.parametrize("cuts", [[], [1, 7, 30, 49]])
def test_context_equals_its_formula_whole_or_in_strips(strength, cuts):
    generator, context = np.random.default_rng(0), Context(strength)
    scores = (generator.normal(0, 2, (5, 50, 77)) - 40).astype(np.float32)
    valid = generator.random((50, 77)) > 0.15
    gaps = scores.astype(float) - scores.max(axis=0)
    own = np.maximum(gaps, -(6.5 * max(strength, 1) + 2)) if strength else gaps
    beliefs = special.softmax(own + 20 * strength * window_mean(np.maximum(gaps, -3), valid, 11), axis=0)
    for _ in range(3):
        beliefs = special.softmax(own + 6.5 * strength * window_mean(beliefs, valid, 5), axis=0)

    winners, probability = context.decide(np.split(scores, cuts, axis=1), valid, with_probability=True)
    inner = np.s_[context.halo : 50 - context.halo, context.halo : 77 - context.halo]
    np.testing.assert_array_equal(winners[valid[inner]], beliefs.argmax(axis=0)[inner][valid[inner]])
    np.testing.assert_allclose(probability[valid[inner]], beliefs.max(axis=0)[inner][valid[inner]], atol=2e-4)
