import numpy as np
import pytest
from scipy import stats

from noisewise.core.data.tiles.boxes import cells
from noisewise.core.methods.anomaly import quadratic
from noisewise.core.methods.anomaly.layout import Layout
from noisewise.core.methods.anomaly.options import Method
from noisewise.core.methods.anomaly.rules import RuleFilters, statistic
from noisewise.core.methods.anomaly.signal import Signal
from noisewise.core.methods.simulate.signals import BandField
from support import fields


def rules_for(shapes, correlation=fields.BAND_CORRELATION):
    signal = Signal.of(shapes)
    layout = Layout.of(signal, signal.side, signal.side + 4, 1000)
    joint = BandField(len(shapes), band_correlation=correlation).covariance(cells(layout.boxes))
    features = np.random.default_rng(0).standard_normal((len(joint), 50))
    return RuleFilters.of(joint, np.broadcast_to(signal.weights, (len(signal.offsets), len(shapes)))), features


def score(rules, method, features):
    return statistic(method, rules.whitened @ features, rules.partners(method, None) @ features)


@pytest.fixture
def shapes():
    return np.random.default_rng(1).random((3, 3, 3)) + 0.1


def test_the_information_is_that_of_the_whole_window(shapes):
    rules, _ = rules_for(shapes)
    np.testing.assert_allclose(rules.root @ rules.root.T, fields.information(shapes), rtol=1e-6)


def test_for_a_point_the_rule_is_the_residuals_distance():
    rules, features = rules_for(np.ones((3, 1, 1)))
    residuals = rules.residual @ features
    expected = (residuals * np.linalg.solve(rules.covariance, residuals)).sum(axis=0)
    np.testing.assert_allclose(rules.levels @ features, residuals, atol=1e-9)
    np.testing.assert_allclose(score(rules, Method.UNKNOWN_LEVELS, features), expected)
    np.testing.assert_allclose(score(rules, Method.QUASI_OPTIMAL, features), expected)


def test_uncorrelated_bands_add_their_own_statistics(shapes):
    rules, features = rules_for(shapes, correlation=0)
    singles = [score(rules_for(shapes[k : k + 1])[0], Method.UNKNOWN_LEVELS, features[k::3]) for k in range(3)]
    np.testing.assert_allclose(score(rules, Method.UNKNOWN_LEVELS, features), sum(singles))
    np.testing.assert_allclose(score(rules, Method.QUASI_OPTIMAL, features), sum(singles))


@pytest.mark.parametrize(
    ("freedom", "threshold", "shift"), [(1, 10, 0), (3, 60, 0), (3, 16, 2), (40, 70, 0.5), (3, 16, 9)]
)
def test_an_even_quadratic_form_is_chi_squared(freedom, threshold, shift):
    expected = stats.ncx2.sf(threshold, freedom, freedom * shift**2) if shift else stats.chi2.sf(threshold, freedom)
    found = quadratic.exceedance(np.full(freedom, 2.0), 2 * threshold, np.full(freedom, shift))
    assert found == pytest.approx(expected, rel=1e-4)


def test_a_quadratic_form_with_negative_weights_matches_draws():
    weights = np.array([1.5, 0.7, -0.4, -1.0])
    draws = np.random.default_rng(0).standard_normal((500_000, 4)) ** 2 @ weights
    assert np.mean(draws > quadratic.threshold_for(weights, 0.01)) == pytest.approx(0.01, rel=0.04)


@pytest.mark.parametrize(
    ("side", "guard", "window", "most"), [(1, 9, 15, 60), (2, 2, 6, 60), (2, 3, 30, 20), (1, 1, 61, 8)]
)
def test_the_pools_share_out_the_ring(side, guard, window, most):
    layout = Layout.of(Signal.square(side), guard, window, most)
    assert sorted(map(tuple, cells(layout.pools))) == sorted(map(tuple, cells(layout.ring)))
    assert len(cells(layout.pools)) == window**2 - guard**2
    assert len(layout.pools) <= most
