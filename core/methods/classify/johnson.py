"""Fitting the multivariate Johnson SB density of one class."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.progress import Progress
from .options import JohnsonFit

DRAWS = 6000
# How far a bound may lie beyond the sample, in standard deviations. At the last, SB is a Gaussian.
_MARGINS = np.array([0.3, 0.6, 1, 2, 4, 8, 20, 50])


@dataclass(frozen=True)
class JohnsonSB:
    """In each band z = γ + η ln((x − ε)/(ε + λ − x)) is standard normal; `correlation` is that of z."""

    epsilon: np.ndarray
    lam: np.ndarray
    gamma: np.ndarray
    eta: np.ndarray
    correlation: np.ndarray

    def draw(self, count: int, generator: np.random.Generator) -> np.ndarray:
        z = generator.standard_normal((count, len(self.eta))) @ np.linalg.cholesky(self.correlation).T
        return self.epsilon + self.lam / (1 + np.exp(np.clip((self.gamma - z) / self.eta, -300, 300)))

    def marginal(self, band: int, x: np.ndarray) -> np.ndarray:
        return _density(x, self.epsilon[band], self.lam[band], self.gamma[band], self.eta[band])


def fit_johnson(pixels: np.ndarray, method: JohnsonFit, progress: Progress) -> JohnsonSB:
    """Fit (pixels, bands) values that have a covariance of full rank."""
    fit_band = _fit_histogram if method == JohnsonFit.HISTOGRAM else _fit_likelihood
    fits = []
    for band in np.ascontiguousarray(pixels.T):
        progress.check()
        fits.append(fit_band(band))
    epsilon, lam, gamma, eta = np.array(fits).T
    u = np.clip((pixels - epsilon) / lam, 1e-4, 1 - 1e-4)
    correlation = np.atleast_2d(np.corrcoef(np.log(u / (1 - u)), rowvar=False))
    return JohnsonSB(epsilon, lam, gamma, eta, (correlation + correlation.T) / 2)


def widen(pixels: np.ndarray, own_weight: float, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Add Gaussian noise to (pixels, bands) values, so that the sample has exactly this mean and covariance.

    Johnson SB has no closed form for quantisation, shrinkage or added noise, so it is fitted to such a sample.
    """
    bands = pixels.shape[1]
    count = max(DRAWS, 4 * bands)
    own = pixels[:count] if len(pixels) >= count else np.tile(pixels, (count // len(pixels) + 1, 1))
    # After whitening by the target covariance, the noise supplies the variance that the pixels lack.
    root = np.linalg.cholesky(covariance)
    own = np.sqrt(own_weight) * (own - own.mean(axis=0)) @ np.linalg.inv(root).T
    noise = np.random.default_rng(0).standard_normal(own.shape)
    sample = own + noise @ _matrix_power(np.eye(bands) - own.T @ own / len(own), 0.5)
    sample -= sample.mean(axis=0)
    return mean + sample @ (_matrix_power(sample.T @ sample / len(sample), -0.5) @ root.T)


def _matrix_power(symmetric: np.ndarray, power: float) -> np.ndarray:
    values, axes = np.linalg.eigh(symmetric)
    return axes * np.maximum(values, 1e-12) ** power @ axes.T


def _fit_likelihood(x: np.ndarray) -> tuple[float, float, float, float]:
    """Profile the likelihood over the two bounds; given them, γ and η follow from the mean and variance."""
    centre, deviation = x.mean(), x.std()
    x = (x - centre) / deviation
    lower, upper = _likeliest_bounds(x.astype(np.float32), x.min() - _MARGINS, x.max() + _MARGINS)
    z = np.log((x - lower) / (upper - x))
    eta = 1 / z.std()
    return centre + deviation * lower, deviation * (upper - lower), -eta * z.mean(), eta


def _likeliest_bounds(x: np.ndarray, lowers: np.ndarray, uppers: np.ndarray) -> tuple[float, float]:
    """Search a grid for the bounds of greatest likelihood. `x` is standardised, so float32 is precise enough."""
    logs = np.multiply.outer((-1 / np.concatenate([lowers, uppers])).astype(np.float32), x)
    logs += 1
    np.log(logs, out=logs)
    means = logs.mean(axis=1).astype(float).reshape(2, -1)
    # Not a matrix product: the linear algebra's threads would compete with those that fit other classes.
    squares = np.einsum("ix,ix->i", logs, logs).astype(float).reshape(2, -1)
    products = np.einsum("ix,jx->ij", logs[: len(lowers)], logs[len(lowers) :])
    variances = (np.add.outer(*squares) - 2 * products) / len(x) - np.subtract.outer(*means) ** 2
    likelihoods = np.log(1 / uppers - 1 / lowers[:, None]) - 0.5 * np.log(variances) - np.add.outer(*means)
    i, j = np.unravel_index(likelihoods.argmax(), likelihoods.shape)
    return lowers[i], uppers[j]


def _fit_histogram(x: np.ndarray) -> tuple[float, float, float, float]:
    """Fit by least squares between the density and the histogram, as Vasilyeva and Lukin (2019) do."""
    from scipy import optimize

    centre, deviation = x.mean(), x.std()
    x = (x - centre) / deviation
    heights, edges = np.histogram(x, 24, density=True)
    # The density is averaged over each bin, so that a narrow peak between bin centres is penalised.
    points = edges[:-1, None] + np.diff(edges)[:, None] * np.array([1, 3, 5]) / 6
    lowest, highest = np.quantile(x, (0.005, 0.995))

    def parameters(free: np.ndarray) -> tuple[float, float, float, float]:
        return free[0], free[1] - free[0], free[2], free[3]

    epsilon, lam, gamma, eta = _fit_likelihood(x)
    limits = np.array([[x.min() - 60, highest, -50, 0.2], [lowest, x.max() + 60, 50, 100]])
    start = np.clip([epsilon, epsilon + lam, gamma, eta], limits[0] + 1e-6, limits[1] - 1e-6)
    fit = optimize.least_squares(
        lambda free: _density(points, *parameters(free)).mean(axis=1) - heights, start, bounds=limits, max_nfev=60
    )
    epsilon, lam, gamma, eta = parameters(fit.x)
    return centre + deviation * epsilon, deviation * lam, gamma, eta


def _density(x: np.ndarray, epsilon: float, lam: float, gamma: float, eta: float) -> np.ndarray:
    u = np.clip((x - epsilon) / lam, 1e-12, 1 - 1e-12)
    z = gamma + eta * np.log(u / (1 - u))
    density = eta / (lam * u * (1 - u)) * np.exp(-z * z / 2)
    return np.where((x > epsilon) & (x < epsilon + lam), density, 0) / np.sqrt(2 * np.pi)
