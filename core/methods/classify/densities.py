"""The two maximum-likelihood rules: Gaussian, and Johnson SB with a heavy tail."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from ...base.progress import Progress
from ...base.threads import on_threads
from ...data.files.modelfile import Section
from ...data.tiles.tile import Tile
from ...shared.supervised.gaussian_kernels import squared_distances
from ...shared.supervised.gaussians import read_covariances, whiten
from ...shared.supervised.rule import Evidence, Pooling
from ...shared.supervised.samples import Samples
from . import density_kernels
from .feature_space import FeatureSpace, choose_space
from .johnson import DRAWS, JohnsonSB, fit_johnson, widen
from .moments import class_moments, warn_of_small_classes
from .options import JohnsonFit

# Johnson SB has bounded support, so a Student t is mixed in to give every pixel a likelihood in every class.
TAIL_SHARE, TAIL_FREEDOM = 0.02, 4.0
_BORROWED_GROUPS, _MOST_FOR_NOVELTY = 0.7, 3000
# The inlier probability is a half at the Mahalanobis distance that has this χ² tail probability.
_NOVELTY_TAIL = 1e-9


@dataclass(frozen=True)
class GaussianRule:
    """Gaussian maximum likelihood, with (classes, features) means and a full covariance for each class."""

    space: FeatureSpace
    means: np.ndarray
    covariances: np.ndarray
    method = "gaussian"
    title = "Gaussian maximum likelihood"
    halo = 0
    pooling = Pooling.NONE

    @classmethod
    def read(cls, file: Section, classes: int, image_bands: int) -> GaussianRule:
        return GaussianRule(*_read_moments(file, classes, image_bands))

    @property
    def bytes_per_pixel(self) -> int:
        # The last term counts time and not memory: smaller tiles keep progress and cancelling prompt with many bands.
        return 8 + 4 * len(self.space.bands) + len(self.means) * self.space.size**2 // 100

    def to_json(self) -> Mapping[str, Any]:
        return {**self.space.to_json(), "means": self.means, "covariances": self.covariances}

    def evidence(self, tile: Tile, with_novelty: bool) -> Evidence:
        features = self.space.of(tile.values.reshape(len(tile.values), -1))
        distances = self._squared_distances(features) if with_novelty else None
        inliers = None if distances is None else self._inlier_probability(distances).reshape(tile.valid.shape)
        return Evidence(self._log_likelihoods(features, distances).reshape(-1, *tile.valid.shape), inliers)

    def inlier_probability(self, values: np.ndarray) -> np.ndarray:
        """Return the probability that each pixel of (bands, rows, columns) belongs to any trained class."""
        distances = self._squared_distances(self.space.of(values.reshape(len(values), -1)))
        return self._inlier_probability(distances).reshape(values.shape[1:])

    def log_likelihoods(self, pixels: np.ndarray) -> np.ndarray:
        """(classes, pixels) log densities of (pixels, features) values."""
        return self._log_likelihoods(np.ascontiguousarray(pixels.T, np.float32))

    def draw(self, index: int, count: int, generator: np.random.Generator) -> np.ndarray:
        """(count, features) values from one class's density."""
        root = np.linalg.cholesky(self.covariances[index])
        return self.means[index] + generator.standard_normal((count, len(root))) @ root.T

    def marginal(self, index: int, band: int, x: np.ndarray) -> np.ndarray:
        """One class's density in one of the features."""
        variance = self.covariances[index, band, band]
        return np.exp(-((x - self.means[index, band]) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)

    def widened(self, variances: np.ndarray, progress: Progress) -> GaussianRule:
        """Return the rule for the same image with white noise of these variances added to its bands."""
        return replace(self, covariances=self.covariances + self.space.noise_covariance(variances))

    @cached_property
    def _whitened(self) -> tuple[np.ndarray, np.ndarray]:
        return whiten(self.covariances)

    def _squared_distances(self, values: np.ndarray) -> np.ndarray:
        distances = np.empty((len(self.means), values.shape[1]), np.float32)
        offsets = np.arange(len(values)) * values.shape[1]
        squared_distances(values.ravel(), offsets, self.means.astype(np.float32), self._whitened[0], distances)
        return distances

    def _inlier_probability(self, distances: np.ndarray) -> np.ndarray:
        margins = np.float32(special.chdtri(self.space.size, _NOVELTY_TAIL)) - distances.min(axis=0)
        return special.expit(margins / 2)

    def _log_likelihoods(self, values: np.ndarray, distances: np.ndarray | None = None) -> np.ndarray:
        """Score (features, pixels) values. Their squared `distances`, if given, are reused and overwritten."""
        scores = self._squared_distances(values) if distances is None else distances
        constants = self._whitened[1] - self.space.size / 2 * np.log(2 * np.pi)
        density_kernels.gaussian_from_distances(constants.astype(np.float32), scores)
        return scores


@dataclass(frozen=True)
class JohnsonRule(GaussianRule):
    """Maximum likelihood with multivariate Johnson SB densities (Vasilyeva and Lukin, 2019).

    Each class's density is a mixture of its SB `bodies` entry and a Student t with the class's mean, and its covariance
    as the scale matrix.
    """

    bodies: tuple[JohnsonSB, ...]
    method = "johnson_sb"
    title = "Johnson SB maximum likelihood"

    @classmethod
    def read(cls, file: Section, classes: int, image_bands: int) -> JohnsonRule:
        space, means, covariances = _read_moments(file, classes, image_bands)
        shape = (space.size,)
        bodies = tuple(
            JohnsonSB(
                body.array("epsilon", shape),
                body.array("lambda", shape, 1e-30),
                body.array("gamma", shape, -1e4, 1e4),
                body.array("eta", shape, 1e-4, 1e4),
                read_covariances(body, "correlation", shape * 2),
            )
            for body in file.sections("johnson_sb", classes, classes)
        )
        return cls(space, means, covariances, bodies)

    def to_json(self) -> Mapping[str, Any]:
        bodies = [
            {"epsilon": b.epsilon, "lambda": b.lam, "gamma": b.gamma, "eta": b.eta, "correlation": b.correlation}
            for b in self.bodies
        ]
        return {**super().to_json(), "johnson_sb": bodies}

    def draw(self, index: int, count: int, generator: np.random.Generator) -> np.ndarray:
        pixels, mean, tail = self.bodies[index].draw(count, generator), self.means[index], int(TAIL_SHARE * count)
        stretch = np.sqrt(TAIL_FREEDOM / generator.chisquare(TAIL_FREEDOM, (tail, 1)))
        pixels[:tail] = mean + (super().draw(index, tail, generator) - mean) * stretch
        return pixels

    def marginal(self, index: int, band: int, x: np.ndarray) -> np.ndarray:
        scale = np.sqrt(self.covariances[index, band, band])
        squares = ((x - self.means[index, band]) / scale) ** 2
        tail = np.exp(_log_t_factor(1)) / scale * (1 + squares / TAIL_FREEDOM) ** (-(TAIL_FREEDOM + 1) / 2)
        return (1 - TAIL_SHARE) * self.bodies[index].marginal(band, x) + TAIL_SHARE * tail

    def widened(self, variances: np.ndarray, progress: Progress) -> JohnsonRule:
        covariances = self.covariances + self.space.noise_covariance(variances)
        bodies = tuple(
            fit_johnson(widen(body.draw(DRAWS, np.random.default_rng(1)), 1, mean, wider), JohnsonFit.LIKELIHOOD, step)
            for (body, step), mean, wider in zip(progress.each(self.bodies), self.means, covariances, strict=True)
        )
        return replace(self, covariances=covariances, bodies=bodies)

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        epsilon, lam, gamma, eta = np.array([(b.epsilon, b.lam, b.gamma, b.eta) for b in self.bodies]).swapaxes(0, 1)
        # The covariances of z/η.
        whitenings, log_scales = whiten(np.array([b.correlation / np.outer(b.eta, b.eta) for b in self.bodies]))
        bodies = log_scales - np.log(lam * np.sqrt(2 * np.pi)).sum(axis=1)
        tails = self._whitened[1] + _log_t_factor(self.space.size)
        constants = np.column_stack([bodies + np.log1p(-TAIL_SHARE), tails + np.log(TAIL_SHARE)])
        means = self.means.astype(np.float32)
        below = (means - epsilon) / lam
        marginals = np.dstack([means, 1 / lam, below, 1 - below, gamma / eta]).astype(np.float32)
        return marginals, whitenings, self._whitened[0], constants.astype(np.float32)

    def _log_likelihoods(self, values: np.ndarray, distances: np.ndarray | None = None) -> np.ndarray:
        scores = np.empty((len(self.means), values.shape[1]), np.float32) if distances is None else distances
        density_kernels.johnson_scores(values, *self._tables, TAIL_FREEDOM, scores)
        return scores


def fit_gaussian_rule(samples: Samples, bands: np.ndarray, progress: Progress) -> GaussianRule:
    warn_of_small_classes(samples, len(bands), progress)
    space = FeatureSpace(bands)
    moments = class_moments(samples, space.of_samples(samples), 0, progress)
    return GaussianRule(space, moments.means, moments.covariances)


def fit_novelty_gaussians(samples: Samples, bands: np.ndarray, progress: Progress) -> GaussianRule:
    """Fit an inflated Gaussian to each class, as the novelty model of a classifier that has no densities."""
    few = samples.thinned(_MOST_FOR_NOVELTY)
    space = choose_space(few, bands, progress.quiet())
    moments = class_moments(few, space.of_samples(few), _BORROWED_GROUPS, progress)
    # A small sample in many bands underestimates the extent of its class.
    widening = 1.5 * (1 + 3 * space.size / few.counts())
    return GaussianRule(space, moments.means, moments.covariances * widening[:, None, None])


def fit_johnson_rule(samples: Samples, bands: np.ndarray, method: JohnsonFit, progress: Progress) -> JohnsonRule:
    """Fit a Johnson SB density to each class, in the given band indices or in components of them."""
    warn_of_small_classes(samples, len(bands), progress)
    space = choose_space(samples, bands, progress)
    values = space.of_samples(samples)
    moments = class_moments(samples, values, _BORROWED_GROUPS, progress)

    def fit_class(k: int) -> JohnsonSB:
        widened = widen(values[samples.classes == k], moments.own_weights[k], moments.means[k], moments.covariances[k])
        return fit_johnson(widened, method, progress)

    bodies = on_threads([partial(fit_class, k) for k in range(len(samples.legend))], progress)
    return JohnsonRule(space, moments.means, moments.covariances, tuple(bodies))


def theoretical_confusion(rule: GaussianRule, priors: np.ndarray, progress: Progress) -> np.ndarray:
    """P(map class | true class) per pixel if the fitted densities were exact, with true classes as columns.

    This is the integral of each density over each decision region, taken by sampling.
    """
    generator, classes = np.random.default_rng(0), len(priors)
    count = int(np.clip(2e9 / (classes**2 * rule.space.size**2), 2000, 40_000))
    columns = []
    for index, _ in progress.each(range(classes)):
        scores = rule.log_likelihoods(rule.draw(index, count, generator)) + np.log(priors)[:, None]
        columns.append(np.bincount(scores.argmax(axis=0), minlength=classes) / count)
    return np.column_stack(columns)


def _log_t_factor(bands: int) -> float:
    half = TAIL_FREEDOM / 2
    return special.gammaln(half + bands / 2) - special.gammaln(half) - bands / 2 * np.log(TAIL_FREEDOM * np.pi)


def _read_moments(file: Section, classes: int, image_bands: int) -> tuple[FeatureSpace, np.ndarray, np.ndarray]:
    space = FeatureSpace.read(file, image_bands)
    shape = (classes, space.size)
    return space, file.array("means", shape), read_covariances(file, "covariances", (*shape, space.size))
