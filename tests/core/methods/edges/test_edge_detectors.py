import numpy as np
import pytest
from scipy import fft, ndimage, stats

from noisewise.core.methods.edges.detectors import make_detector, to_score
from noisewise.core.methods.edges.elementary import ElementaryDetector
from noisewise.core.methods.edges.options import EdgeMethod, EdgeOptions
from noisewise.core.methods.edges.perceptron import Perceptron
from noisewise.core.methods.edges.thinning import thinned, thinning_reach
from noisewise.core.shared.speckle.speckle import Speckle
from support.radar import blobs, speckled

SINGLE_LOOK = np.sqrt(4 / np.pi - 1)


def coefficients(window):
    return fft.dctn(window, norm="ortho").ravel()[1:]


def ratio_of_averages(window):
    y, x = np.indices(window.shape) - len(window) // 2
    return max(abs(np.log(window[side > 0].sum() / window[side < 0].sum())) for side in (x, y, x + y, x - y))


def harris(patch):
    half, windows = len(patch) // 2 - 1, np.lib.stride_tricks.sliding_window_view(patch, (len(patch) - 2,) * 2)
    gx = np.log(windows[..., -half:].sum((2, 3)) / windows[..., :half].sum((2, 3)))
    gy = np.log(windows[:, :, -half:].sum((2, 3)) / windows[:, :, :half].sum((2, 3)))
    gradients = np.array([gx.ravel(), gy.ravel()])
    tensor = gradients * np.outer([1, 2, 1], [1, 2, 1]).ravel() / 16 @ gradients.T
    return abs(np.linalg.det(tensor) - 0.04 * np.trace(tensor) ** 2)


DEFINITIONS = {
    EdgeMethod.RELATIVE_VARIANCE: (0, lambda w: w.var(ddof=1) / w.mean() ** 2),
    EdgeMethod.QUASI_RANGE: (22, lambda w: np.sort(w, None)[21] / np.sort(w, None)[-22]),
    EdgeMethod.RATIO_HARRIS: (0.04, harris),
    EdgeMethod.DCT_COUNT: (1.35, lambda w: (abs(coefficients(w)) > 1.35 * SINGLE_LOOK * w.mean()).sum()),
    EdgeMethod.DCT_KURTOSIS: (0, lambda w: stats.kurtosis(coefficients(w), fisher=False)),
    EdgeMethod.RATIO_OF_AVERAGES: (0, ratio_of_averages),
}


def strength(method, amplitude, valid=None):
    detector = make_detector(EdgeOptions(method), Speckle())
    valid = np.ones(amplitude.shape, bool) if valid is None else valid
    return detector.strength(np.pad(amplitude * valid, detector.reach), np.pad(valid, detector.reach))


@pytest.mark.parametrize("side", [5, 7])
@pytest.mark.parametrize("method", DEFINITIONS)
def test_each_statistic_is_its_definition(method, side):
    setting, definition = DEFINITIONS[method]
    amplitude = speckled(blobs(20))
    detector = ElementaryDetector(method, Speckle(), False, side, setting)
    windows = np.lib.stride_tricks.sliding_window_view(amplitude.astype(float), (2 * detector.radius + 1,) * 2)
    expected = [[definition(window) for window in row] for row in windows]
    np.testing.assert_allclose(to_score(detector, detector.statistic(amplitude)), expected, rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("method", EdgeMethod)
def test_no_detector_depends_on_the_gain(method):
    amplitude = speckled(blobs(64))
    for gain in (2.0**-20, 2.0**20):
        np.testing.assert_allclose(strength(method, amplitude * gain), strength(method, amplitude), 1e-3, 2e-3)


@pytest.mark.parametrize("method", EdgeMethod)
def test_zeros_divide_nothing_and_are_no_edge_inside(method):
    amplitude = speckled(np.ones((64, 160)))
    amplitude[:, :100] = 0
    found = strength(method, amplitude)
    assert np.isfinite(found).all()
    assert found[:, :50].max() < np.quantile(found[:, 130:], 0.9)


def test_the_perceptron_kernel_agrees_with_matrix_products():
    generator, sizes = np.random.default_rng(0), (5, 7, 13, 1)
    weights = tuple(generator.normal(size=sizes[layer : layer + 2]) for layer in range(3))
    biases = tuple(generator.normal(size=size) for size in sizes[1:])
    inputs, out = generator.normal(size=(5, 150)).astype(np.float32), np.empty(141, np.float32)
    Perceptron(weights, biases).apply(inputs, out, start=9)
    hidden = np.maximum(np.maximum(inputs.T @ weights[0] + biases[0], 0) @ weights[1] + biases[1], 0)
    np.testing.assert_allclose(out, (hidden @ weights[2] + biases[2])[9:, 0], atol=1e-4)


def test_thinning_leaves_a_ring_closed_and_one_pixel_wide():
    distance = np.hypot(*(np.indices((80, 80)) - 40))
    line = thinned(np.pad(abs(distance - 25) < 4, thinning_reach(8)).astype(np.uint8), 8)
    assert (ndimage.label(line, np.ones((3, 3)))[1], ndimage.label(line == 0)[1]) == (1, 2)
    assert not ndimage.binary_erosion(line, np.ones((2, 2))).any()
    assert abs(distance[line == 1] - 25).max() < 2
