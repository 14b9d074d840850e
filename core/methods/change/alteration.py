"""How unchanged ground relates between two dates: a robust fit of multivariate alteration detection (MAD)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ...base.progress import Progress

_MOST_COMPONENTS = 12
# The fit first keeps the closest share of the pixels, as the minimum covariance determinant does. Then it keeps all
# within a χ² quantile of that fit.
_CLOSEST, _QUANTILE, _STEPS = 0.55, 0.975, 10
_LEAST_NOISE = 0.04  # of a band's standard deviation over the scene, so that noise-free images are not all change


@dataclass(frozen=True)
class Alteration:
    """On unchanged ground, `axes[1] @ after − axes[0] @ before − centre` has zero mean and unit covariance."""

    axes: np.ndarray  # (dates, components, bands)
    centre: np.ndarray
    means: np.ndarray  # (dates, bands), of unchanged ground
    deviations: np.ndarray


def fit_alteration(pixels: np.ndarray, weights: np.ndarray, is_ratio: bool, progress: Progress) -> Alteration:
    """Fit to (dates, bands, pixels) values, of which a minority of the weight may have changed.

    The axes are the canonical variates (Nielsen, Conradsen and Simpson, 1998), so no linear change of either date's
    radiometry counts. With `is_ratio`, the values are logarithms, and only their difference is taken.
    """
    scales = np.ones((2, pixels.shape[1], 1)) if is_ratio else pixels.std(axis=2, keepdims=True) + 1e-30
    standardised = (pixels - pixels.mean(axis=2, keepdims=True)) / scales
    basis = _principal_axes(standardised)
    values, count = np.vstack(basis @ standardised), len(basis)
    kept, share = weights, 1.0
    for step, _ in progress.each(range(2 * _STEPS)):
        mean = values @ kept / kept.sum()
        centred = values - mean[:, None]
        covariance = (centred * kept) @ centred.T / kept.sum()
        axes = np.hstack([-np.eye(count), np.eye(count)]) if is_ratio else _canonical_differences(covariance)
        # Trimming shrinks a Gaussian's covariance by this factor.
        shrinkage = special.chdtr(count + 2, special.chdtri(count, 1 - share)) / share
        residual = axes @ (covariance / shrinkage + _LEAST_NOISE**2 * np.eye(2 * count)) @ axes.T
        axes = linalg.solve_triangular(linalg.cholesky(residual, lower=True), axes, lower=True)
        squares, share = ((axes @ centred) ** 2).sum(axis=0), _CLOSEST if step < _STEPS else _QUANTILE
        limit = weighted_quantile(squares, weights, share) if step < _STEPS else special.chdtri(count, 1 - share)
        kept = weights * (squares <= max(limit, squares.min()))
    means = pixels @ kept / kept.sum()
    deviations = np.sqrt((pixels - means[..., None]) ** 2 @ kept / kept.sum()) + _LEAST_NOISE * scales[..., 0]
    before, after = np.array([-axes[:, :count], axes[:, count:]]) @ basis / scales.swapaxes(1, 2)
    return Alteration(np.array([before, after]), after @ means[1] - before @ means[0], means, deviations)


def weighted_quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(totals, share * totals[-1])]])


def _principal_axes(values: np.ndarray) -> np.ndarray:
    if values.shape[1] <= _MOST_COMPONENTS:
        return np.eye(values.shape[1])
    return linalg.eigh(sum(date @ date.T for date in values))[1][:, -_MOST_COMPONENTS:].T


def _canonical_differences(covariance: np.ndarray) -> np.ndarray:
    """The rows that give each canonical variate of the second date less that of the first."""
    count = len(covariance) // 2
    padded = covariance + _LEAST_NOISE**2 * np.eye(2 * count)
    first, second = (
        linalg.inv(linalg.cholesky(padded[part, part], lower=True)) for part in (np.s_[:count], np.s_[count:])
    )
    left, _, right = linalg.svd(first @ covariance[:count, count:] @ second.T)
    return np.hstack([-left.T @ first, right @ second])
