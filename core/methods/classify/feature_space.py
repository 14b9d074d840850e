"""Dimensionality reduction: densities are fitted to the bands, or to linear combinations of very many bands."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

from ...base.compiled.dense_kernels import project
from ...base.progress import Progress
from ...data.files.modelfile import Section
from ...shared.supervised.samples import Samples

MOST_BANDS, COMPONENTS = 40, 24
_MOST_VALUES = 2_000_000
_SHRINK = 0.01


@dataclass(frozen=True)
class FeatureSpace:
    bands: np.ndarray  # indices among the image's chosen bands
    projection: np.ndarray | None = None  # (components, bands)

    @classmethod
    def read(cls, file: Section, image_bands: int) -> FeatureSpace:
        bands = file.indices("bands", (None,), 0, image_bands - 1)
        if not len(bands):
            raise file.damaged("it uses no band")
        return cls(bands, file.array("projection", (None, len(bands))) if "projection" in file.members else None)

    @property
    def size(self) -> int:
        return len(self.bands if self.projection is None else self.projection)

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def of(self, values: np.ndarray) -> np.ndarray:
        """(features, pixels) from float32 (image bands, pixels)."""
        values = values if np.array_equal(self.bands, np.arange(len(values))) else values[self.bands]
        values = np.ascontiguousarray(values)
        return values if self.projection is None else project(values, self.projection.astype(np.float32))

    def of_samples(self, samples: Samples) -> np.ndarray:
        """(pixels, features) in float64."""
        return self.of(samples.values.T).T.astype(np.float64)

    def noise_covariance(self, band_variances: np.ndarray) -> np.ndarray:
        """The features' covariance under independent noise in the image's bands."""
        variances = band_variances[self.bands]
        return np.diag(variances) if self.projection is None else self.projection * variances @ self.projection.T


def choose_space(samples: Samples, bands: np.ndarray, progress: Progress) -> FeatureSpace:
    """Keep the bands, unless they are too many to estimate a covariance for each class.

    In that case, project onto Fisher's linear discriminants and the leading principal components.
    """
    if len(bands) <= MOST_BANDS:
        return FeatureSpace(bands)
    few = samples.thinned(max(_MOST_VALUES // (len(bands) * len(samples.legend)), 100))
    values, classes = few.values[:, bands].astype(np.float64), len(few.legend)
    scale = values.std(axis=0) + 1e-30
    values = (values - values.mean(axis=0)) / scale
    means = np.array([values[few.classes == k].mean(axis=0) for k in range(classes)])
    residuals = values - means[few.classes]
    progress.check()
    within = residuals.T @ residuals / len(values)
    within += (_SHRINK * len(bands) / len(values)) * np.diag(within.diagonal() + 1e-3) + 1e-9 * np.eye(len(bands))
    between = means.T * few.counts() @ means / len(values)
    progress.check()
    separating = linalg.eigh(between, within)[1][:, ::-1][:, : min(classes - 1, COMPONENTS - 4)]
    principal = linalg.eigh(between + within)[1][:, ::-1][:, : COMPONENTS - separating.shape[1]]
    # The axes are whitened by the within-class covariance, which keeps the covariances well conditioned.
    root = np.linalg.cholesky(within)
    axes = linalg.solve_triangular(root.T, np.linalg.qr(root.T @ np.hstack([separating, principal]))[0])
    progress.info(f"The {len(bands)} bands were reduced to {COMPONENTS} components that keep the classes apart.")
    return FeatureSpace(bands, np.ascontiguousarray(axes.T / scale))


def with_fixed_signs(axes: np.ndarray) -> np.ndarray:
    """Make the largest entry of each row positive, since solvers differ in the signs of their eigenvectors."""
    return axes * np.sign(axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)])[:, None]
