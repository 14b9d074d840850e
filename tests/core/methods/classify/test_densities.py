import numpy as np
import pytest
from scipy import stats

from noisewise.core.base.progress import Progress
from noisewise.core.data.labels.legend import make_legend
from noisewise.core.methods.classify.densities import fit_gaussian_rule, fit_johnson_rule, theoretical_confusion
from noisewise.core.methods.classify.forest import ForestRule
from noisewise.core.methods.classify.forest_kernels import FULL_VOTE
from noisewise.core.methods.classify.forest_training import flatten_tree
from noisewise.core.methods.classify.johnson import fit_johnson
from noisewise.core.methods.classify.options import JohnsonFit
from noisewise.core.methods.noise_study.error_model import fit_error_model
from noisewise.core.shared.supervised.samples import Samples


def samples_of(*classes):
    values = np.concatenate(classes).astype(np.float32)
    counts = np.array([len(pixels) for pixels in classes])
    own_group = np.arange(len(values))
    legend = make_legend({k: str(k) for k in range(len(classes))})
    return Samples(
        legend, values, np.repeat(range(len(classes)), counts), own_group, np.c_[own_group, own_group], counts
    )


def skewed(bands, shift, seed, count=1500):
    generator = np.random.default_rng(seed)
    return shift + generator.gamma(3, 4, (count, bands)) + generator.normal(0, 5, (count, 1))


@pytest.mark.parametrize("bands", [1, 3, 6, 13])
def test_gaussian_rule_equals_scipy(bands):
    samples = samples_of(skewed(bands, 40, 0), skewed(bands, 55, 1))
    rule = fit_gaussian_rule(samples, np.arange(bands), Progress())
    pixels = samples.values.astype(float)
    members = [pixels[samples.classes == k] for k in range(2)]
    expected = [stats.multivariate_normal(x.mean(axis=0), np.cov(x.T)).logpdf(pixels) for x in members]
    np.testing.assert_allclose(rule.log_likelihoods(pixels), expected, rtol=1e-4)


@pytest.mark.parametrize("bands", [1, 3, 6, 13])
def test_johnson_rule_equals_its_formula_inside_and_outside_the_support(bands):
    rule = fit_johnson_rule(
        samples_of(skewed(bands, 40, 0), skewed(bands, 55, 1)), np.arange(bands), JohnsonFit(0), Progress()
    )
    x = np.concatenate([skewed(bands, 45, 2), skewed(bands, -200, 3, 50)]).astype(np.float32).astype(float)
    for k, body in enumerate(rule.bodies):
        above, below = x - body.epsilon, body.epsilon + body.lam - x
        inside = ((above > 0) & (below > 0)).all(axis=1)
        z = body.gamma + body.eta * np.log(above[inside] / below[inside])
        density = np.zeros(len(x))
        jacobian = (body.eta * body.lam / (above * below)[inside]).prod(axis=1)
        density[inside] = stats.multivariate_normal(cov=body.correlation).pdf(z) * jacobian
        tail = stats.multivariate_t(rule.means[k], rule.covariances[k], df=4).pdf(x)
        assert inside.any() and not inside.all()
        np.testing.assert_allclose(rule.log_likelihoods(x)[k], np.log(0.98 * density + 0.02 * tail), atol=2e-3)


@pytest.mark.parametrize("method", JohnsonFit)
def test_both_fits_recover_a_johnson_sb_density(method):
    truth = stats.johnsonsb(1.2, 1.4, loc=20, scale=100)
    fit = fit_johnson(truth.rvs((20_000, 1), random_state=0), method, Progress())
    x = np.linspace(15, 125, 500)
    assert np.abs(fit.marginal(0, x) - truth.pdf(x)).sum() * (x[1] - x[0]) < 0.04


def test_a_widened_rule_describes_its_class_with_noise_added():
    clean = skewed(2, 40, 0, 8000)
    rule = fit_johnson_rule(samples_of(clean, clean + 30), np.arange(2), JohnsonFit(0), Progress())
    noisy = clean + np.random.default_rng(1).normal(0, (10, 20), clean.shape)
    drawn = rule.widened(np.array([100.0, 400.0]), Progress()).draw(0, 8000, np.random.default_rng(2))
    assert all(stats.ks_2samp(drawn[:, band], noisy[:, band]).statistic < 0.03 for band in range(2))


def test_theoretical_confusion_of_two_gaussians_is_the_normal_tail():
    pixels = stats.norm.ppf((np.arange(4000)[:, None] + 0.5) / 4000)
    rule = fit_gaussian_rule(samples_of(pixels, pixels + 2), np.arange(1), Progress())
    boundary = 1 + np.log(0.8 / 0.2) / 2
    first, second = stats.norm.cdf(boundary), stats.norm.sf(boundary - 2)
    rates = theoretical_confusion(rule, np.array([0.8, 0.2]), Progress())
    np.testing.assert_allclose(rates, [[first, 1 - second], [1 - first, second]], atol=0.008)


def test_the_forest_kernel_votes_as_scikit_learn_does():
    from sklearn.ensemble import RandomForestClassifier

    generator = np.random.default_rng(0)
    levels = generator.integers(0, 256, (5, 4100), np.uint8)
    labels = (levels[0] // 60 + (levels[1] > levels[2]) + generator.integers(0, 2, 4100)) % 6
    forest = RandomForestClassifier(7, max_leaf_nodes=256, random_state=0).fit(levels.T, labels)
    shares = np.mean([np.rint(FULL_VOTE * tree.predict_proba(levels.T)) / FULL_VOTE for tree in forest], axis=0).T
    rule = ForestRule(None, tuple(flatten_tree(tree.tree_) for tree in forest))
    np.testing.assert_allclose(rule.scores(levels), np.log(shares + 0.02) + 5 * shares**8, atol=1e-4)


@pytest.mark.parametrize(
    ("accuracies", "expected"),
    [
        ((0.830, 0.740, 0.679, 0.621, 0.580, 0.541, 0.518, 0.502), (0.615, 10.32, -0.076)),
        ((0.862, 0.836, 0.788, 0.731, 0.709, 0.691, 0.677, 0.670), (0.538, 15.6, -0.073)),
    ],
)
def test_the_error_model_gives_the_papers_coefficients(accuracies, expected):
    model = fit_error_model(np.array([0, 4, 6, 8, 10, 12, 14, 16]), np.array(accuracies))
    assert (model.b1, model.b2, model.b3) == pytest.approx(expected, rel=0.01)
