"""Imputing missing bands, such as the cloudy dates of a stack, with a factor model of the image's pixels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...base.progress import Progress
from ...data.engine.sampling import sample_tiles
from ...data.files.modelfile import Section
from ...data.raster.image import Image
from .imputation_kernels import impute

_MOST_FACTORS, _ROUNDS = 8, 12
_SIDE, _MOST_TILES, _MOST_VALUES, _MOST_PIXELS = 32, 64, 8_000_000, 4000
_LEAST_NOISE = 1e-3  # of a band's variance


@dataclass(frozen=True)
class FactorModel:
    """asinh((bands − centres) / scales) = means + loadings · factors + noise, with standard normal factors."""

    centres: np.ndarray
    scales: np.ndarray
    means: np.ndarray
    noises: np.ndarray  # variances
    loadings: np.ndarray  # (bands, factors)

    @classmethod
    def read(cls, file: Section, bands: int) -> FactorModel:
        loadings = file.array("loadings", (bands, None), -1e3, 1e3)
        if not 1 <= loadings.shape[1] <= _MOST_FACTORS:
            raise file.damaged(f"it does not have from 1 to {_MOST_FACTORS} factors")
        curves = file.array("centres", (bands,), -1e38, 1e38), file.array("scales", (bands,), 1e-35, 1e40)
        return cls(*curves, file.array("means", (bands,), -1e3, 1e3), file.array("noises", (bands,), 1e-9), loadings)

    def to_json(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def fill(self, values: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """Impute the `missing` entries of (bands, rows, columns) `values` in place, and return each pixel's
        uncertainty.

        That is the conditional standard deviation as a share of the band's own, averaged over all bands.
        """
        uncertainty = np.zeros(values.shape[1:], np.float32)
        impute(values.reshape(len(values), -1), missing.reshape(len(values), -1), *self._tables, uncertainty.ravel())
        return uncertainty

    @cached_property
    def _tables(self) -> tuple[np.ndarray, np.ndarray]:
        totals = self.noises + (self.loadings**2).sum(axis=1)
        bands = np.array([self.centres, self.scales, self.means, self.noises, totals])
        return bands, np.ascontiguousarray(self.loadings)


def with_fitted_imputer(image: Image, progress: Progress) -> Image:
    """Fit an imputer if missing bands are allowed. A complete image needs one too, for its saved model."""
    if image.missing is None:
        return image
    most = int(np.clip(_MOST_VALUES // (_SIDE**2 * len(image.bands)), 4, _MOST_TILES))
    pixels = np.hstack([tile.values[:, tile.valid] for tile in sample_tiles(image, _SIDE, most, progress)]).T
    pixels = pixels[np.random.default_rng(0).permutation(len(pixels))[:_MOST_PIXELS]]
    imputer, seen_in_sample = fit_factor_model(pixels.astype(float)), bool(np.isnan(pixels).any())
    return replace(image, missing=replace(image.missing, imputer=imputer, seen_in_sample=seen_in_sample))


def fit_factor_model(pixels: np.ndarray) -> FactorModel:
    """Factor analysis by expectation-maximisation, from (pixels, bands) values with NaN for the missing."""
    present = ~np.isnan(pixels)
    known = (band[own] if own.any() else np.zeros(1) for band, own in zip(pixels.T, present.T, strict=True))
    lower, centres, upper = np.array([np.percentile(band, (2, 50, 98)) for band in known]).T
    scales = np.where(upper > lower, (upper - lower) / 2, np.abs(centres) + 1).clip(1e-30)
    values = np.arcsinh(np.nan_to_num((pixels - centres) / scales).clip(-1e15, 1e15))
    counts, squares = np.maximum(present.sum(axis=0), 1), (values**2).sum(axis=0)
    means = values.sum(axis=0) / counts
    variances = squares / counts - means**2 + 1e-6

    factors = int(np.clip(len(centres) - 1, 1, _MOST_FACTORS))
    residuals = (values - means) * present
    powers, axes = np.linalg.eigh(residuals.T @ residuals / len(pixels))
    loadings, noises = axes[:, -factors:] * np.sqrt(np.abs(powers[-factors:])), 0.1 * variances
    _, first, pattern_of = np.unique(
        np.ascontiguousarray(present).view(f"V{len(centres)}").ravel(), return_index=True, return_inverse=True
    )
    patterns, repeats = present[first].astype(float), np.bincount(pattern_of)
    for _ in range(_ROUNDS):
        weighted = loadings / noises[:, None]
        covariances = np.linalg.inv(
            np.eye(factors) + np.tensordot(patterns, weighted[..., None] * loadings[:, None], 1)
        )
        states = np.einsum("nij,nj->ni", covariances[pattern_of], ((values - means) * present) @ weighted)
        states = np.column_stack([states, np.ones(len(states))])
        # Each band is regressed on the factors and a constant, over the pixels that have it.
        moments = np.tensordot(present.T, states[..., None] * states[:, None], 1) + 1e-6 * np.eye(factors + 1)
        moments[:, :-1, :-1] += np.tensordot(patterns.T * repeats, covariances, 1)
        products = values.T @ states
        solved = np.linalg.solve(moments, products[..., None])[..., 0]
        loadings, means = solved[:, :-1], solved[:, -1]
        noises = np.maximum((squares - (solved * products).sum(axis=1)) / counts, _LEAST_NOISE * variances + 1e-8)
    return FactorModel(centres, scales, means, noises, loadings)
