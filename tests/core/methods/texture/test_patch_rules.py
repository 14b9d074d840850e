import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, special, stats

from noisewise.core.data.geo.window import Window
from noisewise.core.data.tiles.tile import Tile
from noisewise.core.methods.texture.options import TextureMethod
from noisewise.core.methods.texture.patch_models import Diagonalised, GaussianPatches, Mixture, Templates
from noisewise.core.methods.texture.patches import Patches
from noisewise.core.methods.texture.rule import TextureRule


def mixture(seed, size, components=1, mean=0.3):
    generator = np.random.default_rng(seed)
    roots = generator.normal(0, 0.15, (components, size, size)) + np.eye(size) * 0.6
    covariances = roots @ roots.swapaxes(1, 2) + 0.1 * np.eye(size)
    return Mixture(generator.dirichlet(np.ones(components)), generator.normal(0, mean, (components, size)), covariances)


def log_density(model, patches):
    parts = [
        stats.multivariate_normal(m, c).logpdf(patches) for m, c in zip(model.means, model.covariances, strict=True)
    ]
    return special.logsumexp(parts, axis=0, b=model.weights[:, None, None])


def scene(bands, side):
    values = np.random.default_rng(9).standard_normal((bands, 40, 47), np.float32)
    patches = sliding_window_view(values, (side, side), axis=(1, 2)).transpose(1, 2, 0, 3, 4)
    return Tile(Window(0, 0, 40, 47), 0, values, np.ones((40, 47), bool)), patches.reshape(*patches.shape[:2], -1)


def test_the_papers_diagonalised_inequality_is_the_likelihood_ratio():
    a, c = mixture(0, 25, mean=0), mixture(1, 25, mean=0)
    pair, patches = Diagonalised.of(a, c), scene(1, 5)[1]
    np.testing.assert_allclose(pair.axes.T @ a.covariances[0] @ pair.axes, np.eye(25), atol=1e-9)
    np.testing.assert_allclose(pair.axes.T @ c.covariances[0] @ pair.axes, np.diag(pair.variances), atol=1e-9)
    statistic = (patches @ pair.axes) ** 2 @ (1 - 1 / pair.variances) - np.log(pair.variances).sum()
    np.testing.assert_allclose(statistic / 2, log_density(c, patches) - log_density(a, patches), atol=1e-8)


@pytest.mark.parametrize(("bands", "side"), [(1, 3), (1, 5), (3, 3), (2, 5)])
@pytest.mark.parametrize("components", [(1, 1), (1, 1, 1), (4, 2)])
def test_kernels_equal_the_direct_likelihood_ratios(bands, side, components):
    classes = tuple(mixture(seed, bands * side**2, count) for seed, count in enumerate(components))
    tile, patches = scene(bands, side)
    scores, _ = TextureRule(
        TextureMethod.MIXTURE, Patches(side), GaussianPatches(classes), len(classes), 1
    ).patch_scores(tile)
    expected = np.array([log_density(model, patches) for model in classes])
    np.testing.assert_allclose(scores - scores[0], expected - expected[0], atol=5e-4)


def test_the_baseline_is_the_correlation_coefficient():
    tile, patches = scene(1, 5)
    templates = stats.zscore(np.random.default_rng(0).standard_normal((2, 25)), axis=1) / 5
    scores, _ = TextureRule(TextureMethod.CROSS_CORRELATION, Patches(5), Templates(templates), 2, 1).patch_scores(tile)
    np.testing.assert_allclose(
        scores, 5 * np.abs(stats.zscore(patches, axis=2) / 5 @ templates.T).transpose(2, 0, 1), atol=1e-5
    )


def test_pooling_is_the_mean_of_clipped_scores_over_whole_patches():
    generator = np.random.default_rng(0)
    scores, whole = generator.normal(0, 3, (3, 40, 50)).astype(np.float32), generator.random((40, 50)) > 0.3

    def mean(side):
        sums = ndimage.uniform_filter(np.maximum(scores - scores.max(axis=0), -4) * whole, (1, side, side))
        return (sums / ndimage.uniform_filter(whole * 1.0, side))[:, 7:-7, 7:-7]

    rule = TextureRule(TextureMethod.MIXTURE, Patches(5), None, 3, smoothing=5, surround=15)
    np.testing.assert_allclose(
        rule.pooled(scores, whole.astype(np.int32)).log_likelihoods, (mean(5) + 2 * mean(15)) / 3, atol=1e-3
    )
