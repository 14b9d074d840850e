"""Novelty detection by the distance to the nearest k-means prototype of the training areas and of their image."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.cluster.vq import vq

from ....base.compiled.dense_kernels import pack_layer, project
from ....data.files.modelfile import Section
from ....shared.supervised.folds import Fold
from ....shared.supervised.samples import Samples
from .transform import ChannelTransform
from .vote_kernels import nearest_squared_distances

_PROTOTYPES, _SEEDS, _ROUNDS, _MOST_PIXELS = 96, 16, 3, 4000
_SHRINKAGE, _LEAST_VARIANCE, _MISSED = 0.05, 1e-4, 0.8
# Pairs of a quantile and a margin. A codebook's radius is that quantile of its own pixels' distances, times the margin.
# The training areas' radius must also cover `_HELD_OUT_QUANTILE` of the pixels of held-out areas.
_AREAS, _IMAGE, _HELD_OUT_QUANTILE = (0.995, 1.2), (0.98, 1.1), 0.9


@dataclass(frozen=True)
class Codebook:
    prototypes: np.ndarray  # (prototypes, bands): in band values, so that they stay valid if the transform changes
    radius: float  # the distance at which a pixel is as likely to be novel as not


@dataclass(frozen=True)
class NoveltyModel:
    """Two codebooks, searched by the within-class Mahalanobis distance between channels.

    The training areas' codebook detects land covers that have no class. The image's detects another season, in which
    each pixel may resemble some class although few resemble anything in the training image.
    """

    transform: ChannelTransform
    whitening: np.ndarray  # (channels, channels)
    codebooks: tuple[Codebook, ...]  # the areas', and then the image's

    @classmethod
    def read(cls, file: Section, transform: ChannelTransform) -> NoveltyModel:
        codebooks = tuple(
            Codebook(each.array("prototypes", (None, len(transform.centres)), -4e38, 4e38), each.number("radius", 1e-3))
            for each in file.sections("codebooks", 1, 2)
        )
        return cls(transform, file.array("whitening", (transform.channels,) * 2, -1e6, 1e6), codebooks)

    @property
    def bytes_per_pixel(self) -> int:
        return 8 * len(self.transform.centres) + 8 * self.transform.channels + 16

    def to_json(self) -> dict[str, Any]:
        return {"whitening": self.whitening, "codebooks": [vars(each) for each in self.codebooks]}

    def inlier_probability(self, values: np.ndarray) -> np.ndarray:
        """Score (bands, rows, columns) values: 1 near a prototype, 0.5 at the codebook's radius, and 0 far beyond."""
        planes = self._whitened(np.ascontiguousarray(values).reshape(len(values), -1))
        ratios = np.zeros(planes.shape[1], np.float32)
        for codebook, packed in zip(self.codebooks, self._packed, strict=True):
            squares = nearest_squared_distances(planes, packed, len(codebook.prototypes))
            np.maximum(ratios, squares * np.float32(codebook.radius**-2), out=ratios)
        # Pixels well inside the radius get exactly 1.
        excess = (2 * ratios - 1).clip(0, 1e4)
        return 1 / (1 + excess * excess * excess).reshape(values.shape[1:])

    def in_noise(self, transform: ChannelTransform, exemplars: np.ndarray, variances: np.ndarray) -> NoveltyModel:
        """The model for an image with white noise of these variances added. `exemplars` is (classes, pixels, bands)."""
        generator = np.random.default_rng(0)

        def noisy(pixels: np.ndarray) -> np.ndarray:
            return transform.of(generator.normal(pixels, np.sqrt(variances)))

        whitening, codebooks = _whitening([noisy(np.tile(own, (4, 1))) for own in exemplars]), []
        for each in self.codebooks:
            pixels = np.resize(each.prototypes, (_MOST_PIXELS, len(variances)))
            distances = vq(noisy(pixels) @ whitening.T, transform.of(each.prototypes) @ whitening.T)[1]
            codebooks.append(Codebook(each.prototypes, max(each.radius, _radius(distances, *_AREAS))))
        return NoveltyModel(transform, whitening, tuple(codebooks))

    def _whitened(self, values: np.ndarray) -> np.ndarray:
        channels = np.empty((self.transform.channels, values.shape[1]), np.float32)
        self.transform.apply(values, np.ones(values.shape[1], np.float32), channels)
        return project(channels, self.whitening.astype(np.float32))

    @cached_property
    def _packed(self) -> list[np.ndarray]:
        places = (self._whitened(np.ascontiguousarray(each.prototypes.T, np.float32)) for each in self.codebooks)
        return [pack_layer(-2 * own, (own**2).sum(axis=0)) for own in places]


def fit_novelty(
    samples: Samples, folds: Sequence[Fold], image_pixels: np.ndarray, transform: ChannelTransform
) -> NoveltyModel:
    """`image_pixels` is a (pixels, bands) sample of the whole image."""
    bands, generator = samples.values[:, : len(transform.centres)], np.random.default_rng(0)
    channels = transform.of(bands)
    whitening = _whitening([channels[samples.classes == k] for k in range(len(samples.legend))])
    probabilities = 1 / samples.counts()[samples.classes]

    def balanced(chosen: np.ndarray) -> np.ndarray:
        return bands[generator.choice(len(bands), _MOST_PIXELS, p=probabilities * chosen / (probabilities @ chosen))]

    def placed(pixels: np.ndarray) -> np.ndarray:
        return transform.of(pixels) @ whitening.T

    def codebook(pixels: np.ndarray, reach: tuple[float, float] = _AREAS) -> Codebook:
        prototypes = _cluster_means(pixels, placed(pixels), generator)
        return Codebook(prototypes, _radius(vq(placed(pixels), placed(prototypes))[1], *reach))

    areas = codebook(balanced(np.ones(len(bands), bool)))
    if folds:
        apart = [vq(placed(balanced(f.held)), placed(codebook(balanced(f.training)).prototypes))[1] for f in folds]
        areas = Codebook(areas.prototypes, max(areas.radius, float(np.quantile(apart, _HELD_OUT_QUANTILE))))
    # A sample of the image may miss a rare class, so the areas' prototypes that it lacks are added.
    image = codebook(image_pixels, _IMAGE)
    is_missed = vq(placed(areas.prototypes), placed(image.prototypes))[1] > _MISSED * image.radius
    image = Codebook(np.vstack([image.prototypes, areas.prototypes[is_missed]]), image.radius)
    return NoveltyModel(transform, whitening, (areas, image))


def _whitening(by_class: Sequence[np.ndarray]) -> np.ndarray:
    """Return the inverse Cholesky factor of the mean within-class covariance."""
    within = np.mean([np.atleast_2d(np.cov(own.T, bias=True)) for own in by_class], axis=0)
    ridge = _SHRINKAGE * within.diagonal() + _LEAST_VARIANCE
    # With a pixel or two to a class, nothing is known of the variation within one.
    ridge += len(by_class) ** 2 / sum(map(len, by_class)) ** 2
    return np.linalg.inv(np.linalg.cholesky(within + np.diag(ridge)))


def _radius(distances: np.ndarray, quantile: float, margin: float) -> float:
    return max(margin * float(np.quantile(distances, quantile)), 1.0)


def _cluster_means(pixels: np.ndarray, places: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """k-means on `places`, giving each cluster's mean of `pixels`. SciPy's own warns whenever a cluster empties."""
    # As in k-means++, later seeds favour the pixels that are far from earlier ones, so that rare covers get some.
    centres = places[generator.integers(len(places), size=_SEEDS)]
    for _ in range(_PROTOTYPES // _SEEDS - 1):
        squares = vq(places, centres, check_finite=False)[1].astype(float) ** 2 + 1e-12
        centres = np.vstack([centres, places[generator.choice(len(places), _SEEDS, p=squares / squares.sum())]])
    for _ in range(_ROUNDS):
        nearest = vq(places, centres, check_finite=False)[0]
        order = np.argsort(nearest, kind="stable")
        _, starts, counts = np.unique(nearest[order], return_index=True, return_counts=True)
        centres = np.add.reduceat(places[order], starts) / counts[:, None]
    return (np.add.reduceat(pixels[order].astype(float), starts) / counts[:, None]).astype(np.float32)
