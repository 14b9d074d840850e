"""How unchanged ground relates between two dates: a robust fit of multivariate alteration detection (MAD)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ...base.progress import Progress

_MOST_COMPONENTS = 12
_CLOSEST, _QUANTILE = 0.5, 0.975  # the share that the first stage keeps; the χ² quantile beyond which none is kept
_TRIMMING_STEPS, _MIXTURE_STEPS = 10, 15
_KINDS = 5  # the mixture's components of change
# Their least distance from unchanged ground, in its standard deviations. Optical ground has the more skewed residuals.
_LEAST_CHANGE, _LEAST_RATIO = 3.0, 2.0
_LEAST_NOISE = 0.04  # of a band's standard deviation over the scene, so that noise-free images are not all change


@dataclass(frozen=True)
class Alteration:
    """On unchanged ground, `axes[1] @ after − axes[0] @ before − centre` has zero mean and unit covariance."""

    axes: np.ndarray  # (dates, components, bands)
    centre: np.ndarray
    means: np.ndarray  # (dates, bands), of unchanged ground
    deviations: np.ndarray


def fit_alteration(pixels: np.ndarray, is_ratio: bool, progress: Progress) -> Alteration:
    """Fit to (dates, bands, pixels) values, of which a minority may have changed.

    The axes are the canonical variates (Nielsen, Conradsen and Simpson, 1998), so no linear change of either date's
    radiometry counts. With `is_ratio`, the values are logarithms, and only their difference is taken.
    """
    scales = np.ones((2, pixels.shape[1], 1)) if is_ratio else pixels.std(axis=2, keepdims=True) + 1e-30
    standardised = (pixels - pixels.mean(axis=2, keepdims=True)) / scales
    basis = _principal_axes(standardised)
    values, count = np.vstack(basis @ standardised), len(basis)
    kept, share = np.ones(values.shape[1]), 1.0
    # Concentration steps, as of the minimum covariance determinant, find the core of the unchanged ground.
    for _ in progress.part(0, 0.4).each(range(_TRIMMING_STEPS)):
        residuals = _whiten(values, kept, share, is_ratio)[1]
        squares, share = (residuals**2).sum(axis=0), _CLOSEST
        kept = 1.0 * (squares <= np.quantile(squares, share))
    # Expectation-maximisation widens it. Wide change has components of its own, or it would be taken in step by step.
    # Their least distance is measured on the core's scale, so that it does not grow as the fit widens.
    members, share = _first_members(residuals, kept), _QUANTILE
    core, residuals = (
        residuals / (_LEAST_RATIO if is_ratio else _LEAST_CHANGE),
        _whiten(values, kept, share, is_ratio)[1],
    )
    for _ in progress.part(0.4, 1).each(range(_MIXTURE_STEPS)):
        members, squares = _memberships(residuals, core, members), (residuals**2).sum(axis=0)
        kept = members[0] * (squares <= max(special.chdtri(count, 1 - share), squares.min())) + 1e-30
        axes, residuals = _whiten(values, kept, share, is_ratio)
    means = pixels @ kept / kept.sum()
    deviations = np.sqrt((pixels - means[..., None]) ** 2 @ kept / kept.sum()) + _LEAST_NOISE * scales[..., 0]
    before, after = np.array([-axes[:, :count], axes[:, count:]]) @ basis / scales.swapaxes(1, 2)
    return Alteration(np.array([before, after]), after @ means[1] - before @ means[0], means, deviations)


def _whiten(values: np.ndarray, kept: np.ndarray, share: float, is_ratio: bool) -> tuple[np.ndarray, np.ndarray]:
    """The axes and all the residuals, given weights that keep the closest `share` of the unchanged pixels."""
    count, centred = len(values) // 2, values - (values @ kept / kept.sum())[:, None]
    covariance = (centred * kept) @ centred.T / kept.sum()
    axes = np.hstack([-np.eye(count), np.eye(count)]) if is_ratio else _canonical_differences(covariance)
    # Trimming shrinks a Gaussian's covariance by this factor.
    shrinkage = special.chdtr(count + 2, special.chdtri(count, 1 - share)) / share
    residual = axes @ (covariance / shrinkage + _LEAST_NOISE**2 * np.eye(2 * count)) @ axes.T
    axes = linalg.solve_triangular(linalg.cholesky(residual, lower=True), axes, lower=True)
    return axes, axes @ centred


def _first_members(residuals: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Unchanged ground has the kept pixels. The rest are divided in order along their main axis."""
    others = residuals[:, kept == 0]
    order = np.flatnonzero(kept == 0)[np.argsort(linalg.eigh(others @ others.T)[1][:, -1] @ others)]
    return np.array([kept, *(np.bincount(own, minlength=len(kept)) for own in np.array_split(order, _KINDS))])


def _memberships(residuals: np.ndarray, core: np.ndarray, members: np.ndarray) -> np.ndarray:
    """One step for a mixture of Gaussians with unit covariance, of which the first is unchanged ground, at 0.

    The others are kept at least 1 from it, as measured in the residuals `core`.
    """
    totals = members.sum(axis=1, keepdims=True) + 1e-9
    centres, places = members @ residuals.T / totals, members @ core.T / totals
    centres *= np.maximum(1 / (np.linalg.norm(places - places[0], axis=1, keepdims=True) + 1e-9), 1)
    centres[0] = 0
    logs = centres @ residuals + np.log(totals) - (centres**2).sum(axis=1, keepdims=True) / 2
    odds = np.exp((logs - logs.max(axis=0)).clip(-30))
    return odds / odds.sum(axis=0)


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
