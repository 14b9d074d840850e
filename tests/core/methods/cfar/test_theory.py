import numpy as np
import pytest
from scipy import stats

from noisewise.core.base.progress import Progress
from noisewise.core.data.tiles.boxes import area, cells
from noisewise.core.methods.cfar import theory
from noisewise.core.methods.cfar.clutter import Clutter
from noisewise.core.methods.cfar.constants import find_constants
from noisewise.core.methods.cfar.distributions import Distribution
from noisewise.core.methods.cfar.options import CfarRule, Model, Windows
from noisewise.core.methods.cfar.ring import Ring

CASES = ((Windows(1, 1, 3), 1e-2), (Windows(1, 1, 5), 1e-2), (Windows(1, 5, 9), 1e-4))  # 8, 24 and 56 cells
CONSTANTS = {
    CfarRule.MEAN: (6.22624, 5.07666, 10.01104),
    CfarRule.MEDIAN: (10.05547, 7.78275, 15.52580),
    CfarRule.MAXIMUM: (2.59247, 1.51832, 2.59161),
    CfarRule.GREATER_OF_HALVES: (5.09038, 4.46236, 9.22207),
    CfarRule.GREATEST_OF_QUADRANTS: (3.81632, 3.68727, 8.13719),
}


def constant(rule, clutter, windows, false_alarm):
    return find_constants(rule, clutter, Ring.of(windows, rule), false_alarm, Progress()).whole


@pytest.mark.parametrize("rule", CONSTANTS)
def test_constants_in_exponential_clutter(rule):
    found = [np.exp(constant(rule, Clutter(Model.EXPONENTIAL), *case)) for case in CASES]
    assert found == pytest.approx(CONSTANTS[rule], abs=1e-5)


@pytest.mark.parametrize("rule", CONSTANTS)
def test_the_numerical_distributions_reproduce_the_closed_forms(rule):
    """Weibull clutter of shape 1 is exponential, but takes the general path."""
    found = [np.exp(constant(rule, Clutter(Model.WEIBULL, (1.0,)), *case)) for case in CASES]
    assert found == pytest.approx(CONSTANTS[rule], rel=3e-3)


def test_deflections():
    found = [10 * np.log10(theory.threshold_deflection(rule, 24, 1e-2, 0.9)) for rule in theory.CLOSED_FORMS]
    assert found == pytest.approx([16.73, 17.12, 17.25, 16.82, 16.93, 16.31], abs=0.005)


@pytest.mark.parametrize("false_alarm", [1e-3, 1e-9])
def test_target_windows_follow_fishers_and_students_distributions(false_alarm):
    windows = Windows(3, 5, 9)
    ratio = np.exp(constant(CfarRule.MEAN, Clutter(Model.WEIBULL, (1.0,)), windows, false_alarm))
    assert ratio == pytest.approx(stats.f.isf(false_alarm, 2 * 9, 2 * 56), rel=3e-3)
    stds = constant(CfarRule.MEAN, Clutter(Model.GAUSSIAN), windows, false_alarm)
    assert stds == pytest.approx(stats.t.isf(false_alarm, 55) * np.sqrt(1 / 9 + 1 / 56), rel=1e-4)


def test_a_weighted_mean_of_k_clutter_matches_draws():
    generator, weights = np.random.default_rng(0), [0.6, 0.3, 0.1]
    draws = (generator.gamma(2, 1 / 2, (400_000, 3)) * generator.gamma(0.7, 1 / 0.7, (400_000, 3))) @ weights
    shares = np.array([0.99, 0.5, 0.01])
    distribution: Distribution = Clutter(Model.K, (2, 0.7)).distribution().weighted_mean(weights)
    assert distribution.survival(np.log(np.quantile(draws, 1 - shares))) == pytest.approx(shares, rel=0.04)


@pytest.mark.parametrize("windows", [Windows(), Windows(1, 3, 9, 2, -4), Windows(1, 3, 7, 0, 30)])
def test_the_quadrants_share_out_the_ring(windows):
    ring = Ring.of(windows, CfarRule.GREATEST_OF_QUADRANTS)
    parts = sorted(map(tuple, cells([box for group in ring.groups for box in group])))
    assert parts == sorted(map(tuple, cells(ring.boxes)))
    if not windows.offset_y:
        assert [area(group) for group in ring.groups] == [90] * 4
