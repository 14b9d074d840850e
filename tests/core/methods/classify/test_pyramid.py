"""The Automatic method's kernels, against their formulas."""

import numpy as np
import pytest
from scipy import ndimage, special

from noisewise.core.data.geo.window import Window
from noisewise.core.data.tiles.tile import Tile
from noisewise.core.methods.classify.automatic.network import Network
from noisewise.core.methods.classify.automatic.pyramid import Pyramid
from noisewise.core.methods.classify.automatic.transform import ChannelTransform
from noisewise.core.methods.classify.automatic.transform_kernels import stabilise


def test_the_variance_stabilising_transform_is_asinh():
    values, out = np.array([-1e9, -3, 0, 2, 2.001, 70, 3e12], np.float32), np.empty(7, np.float32)
    stabilise(values, 2.0, 0.5, out)
    np.testing.assert_allclose(out, np.arcsinh((values - 2) / 0.5), rtol=1e-4, atol=1e-5)


def weighted_mean(planes, guide, valid, step, softness):
    sums, weights = np.zeros_like(planes), np.zeros(valid.shape)
    for shift in (np.array(list(np.ndindex(3, 3))) - 1) * step:
        weight = np.exp(-((np.roll(guide, shift, (1, 2)) - guide) ** 2).sum(axis=0) / softness)
        weight *= np.roll(valid, shift, (0, 1))
        sums, weights = sums + weight * np.roll(planes, shift, (1, 2)), weights + weight
    return valid * sums / np.maximum(weights, 1e-30)


def box_mean(planes, valid):
    return ndimage.uniform_filter(planes * valid, (1, 5, 5)) / np.maximum(ndimage.uniform_filter(valid * 1.0, 5), 1e-9)


@pytest.mark.parametrize("shape", [(31, 31), (120, 64), (45, 131)])
def test_a_description_is_the_weighted_means_of_the_valid_neighbours(shape):
    generator, softness = np.random.default_rng(0), np.array([5, 2, 1, 0.5])
    valid = generator.random(shape) > 0.2
    valid[15, 15] = True
    values = generator.standard_normal((3, *shape), np.float32) * valid
    scales = [np.arcsinh(values.astype(float))]
    for step, soft in zip((1, 2, 4, 8), softness, strict=True):
        scales.append(weighted_mean(scales[-1], scales[-1], valid, step, soft))
    rough = box_mean(np.sqrt(np.abs(scales[0] - scales[1]).mean(axis=0, keepdims=True)), valid)
    near = weighted_mean(rough, scales[2], valid, 4, softness[2])
    far = weighted_mean(near, scales[3], valid, 8, softness[3])
    wide, squares = (weighted_mean(box_mean(scales[0] ** power, valid), 0 * scales[0], valid, 5, 1) for power in (1, 2))
    deviations = np.sqrt(np.maximum(squares - wide**2, 0))
    texture = wide, deviations, deviations.mean(axis=0, keepdims=True)
    expected = np.vstack([values, *scales, box_mean(scales[0], valid), near, far, *texture])

    pyramid = Pyramid(ChannelTransform(np.zeros(3), np.ones(3), np.zeros(3), np.ones(3), 0), softness)
    rows, columns = np.nonzero(np.pad(valid[15:-15, 15:-15], 15))
    extracted = pyramid.extract(Tile(Window(0, 0, shape[0] - 30, shape[1] - 30), 15, values, valid), rows, columns)
    np.testing.assert_allclose(extracted, expected[:, rows, columns].T, atol=1e-4)


def test_a_networks_vote_is_its_softmax():
    generator = np.random.default_rng(0)
    inputs, hidden, last = (generator.standard_normal(shape, np.float32) for shape in ((7, 150), (8, 5), (6, 3)))
    votes = np.ones((3, 150), np.float32)
    features = np.array([6, 5, 4, 3, 2, 1, 0])
    Network(0.25, features, last, hidden).add_votes(inputs, votes)
    logits = np.maximum(inputs[features].T @ hidden[:-1] + hidden[-1], 0) @ last[:-1] + last[-1]
    np.testing.assert_allclose(votes, 1 + 0.25 * special.softmax(logits, axis=1).T, atol=1e-4)
