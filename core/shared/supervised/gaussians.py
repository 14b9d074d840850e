"""Regularising, whitening and reading covariance matrices."""

from __future__ import annotations

import numpy as np

from ...data.files.modelfile import Section
from .gaussian_kernels import ROWS

_MOST_RIDGE = 0.01  # of the narrowest class's variance
_ROUNDING = 1e-6  # of a value: a few of float32's steps


def ridges(share: float, deviation: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the ridge to add to (classes, features) variances, so that the covariances stay invertible.

    It is a `share` of the variance over all classes, `deviation`², but is capped so that it does not swamp a dark class
    beside a bright one.
    """
    rounding = (_ROUNDING * means) ** 2
    narrowest = np.where(variances > rounding, variances, np.inf).min(axis=0)
    return np.minimum(share * deviation**2, np.maximum(_MOST_RIDGE * narrowest, share * variances + rounding))


def whiten(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the padded float32 whitening matrices of these covariances, and their log determinants."""
    inverses = np.tril(np.linalg.inv(np.linalg.cholesky(matrices)))
    padded = np.pad(inverses, ((0, 0), (0, -inverses.shape[1] % ROWS), (0, 0)))
    return np.clip(padded, -1e30, 1e30).astype(np.float32), np.log(inverses.diagonal(axis1=1, axis2=2)).sum(axis=1)


def read_covariances(file: Section, key: str, shape: tuple[int, ...]) -> np.ndarray:
    matrices = file.array(key, shape, -1e70, 1e70)
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        raise file.damaged(f"“{key}” is not positive definite") from None
    return matrices
