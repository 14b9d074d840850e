"""Dimensionality reduction: band selection, whitening and principal components."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import linalg

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.raster.image import Image
from . import kernels

MOST_UNREDUCED, _FEWEST_LEADING = 24, 8
_LEADING_VARIANCE = 0.998
_FARTHEST = 1e12  # standard deviations; keeps scores from overflowing, which would make an anomaly equal its echoes
_DEPENDENT = 1e-10  # a band is redundant if the others leave less than this share of its variance


@dataclass(frozen=True)
class Moments:
    count: int
    mean: np.ndarray
    scatter: np.ndarray  # sums of products about the mean

    @classmethod
    def of(cls, values: np.ndarray) -> Moments:
        """Compute the moments of (variables, samples)."""
        centred = values.astype(float)
        mean = centred.sum(axis=1) / max(values.shape[1], 1)
        centred -= mean[:, None]
        return cls(values.shape[1], mean, centred @ centred.T)

    def merged(self, other: Moments, sign: int = 1) -> Moments:
        """Add the other's samples, or remove them if `sign` is −1."""
        added = sign * other.count
        share, shift = added / max(self.count + added, 1), other.mean - self.mean
        scatter = self.scatter + sign * other.scatter + np.outer(shift, shift) * (self.count * share)
        return Moments(self.count + added, self.mean + shift * share, scatter)

    @property
    def covariance(self) -> np.ndarray:
        return self.scatter / max(self.count - 1, 1)


@dataclass(frozen=True)
class Components:
    """A linear transform: components = `forward` (bands − mean). `back` is its least-squares inverse."""

    mean: np.ndarray
    forward: np.ndarray
    back: np.ndarray
    bands: np.ndarray | None  # which band each component is, if they are single bands
    is_reduced: bool = False  # whether the bands hold more than the components do
    # If not empty, a last component holds the residual energy, so anomalies outside the subspace are still seen.
    remainder_scales: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.forward) + bool(len(self.remainder_scales))

    def of(self, values: np.ndarray) -> np.ndarray:
        """Transform (bands, ...) to float32 (components, ...)."""
        mixed = kernels.mix(values.reshape(len(values), -1), self.mean, self.forward, self.remainder_scales, _FARTHEST)
        if len(self.remainder_scales):
            mixed[-1] = np.clip(np.cbrt(mixed[-1]), -_FARTHEST, _FARTHEST)  # the cube root of a χ² is nearly normal
        return mixed.reshape(-1, *values.shape[1:])

    def in_bands(self, levels: np.ndarray) -> np.ndarray:
        """Transform the levels of the linear components back to (bands, ...)."""
        flat = np.ascontiguousarray(levels[: len(self.forward)]).reshape(len(self.forward), -1)
        return kernels.mix(flat, np.zeros(len(flat)), self.back, np.empty(0), np.inf).reshape(-1, *levels.shape[1:])


def independent_bands(image: Image, moments: Moments, progress: Progress) -> np.ndarray:
    """The indices of the bands that are neither constant nor combinations of earlier ones."""
    scales = _scales(moments)
    correlation = moments.covariance * np.outer(scales, scales)
    factor = np.zeros_like(correlation)
    kept: list[int] = []
    for band in range(len(scales)):
        left = correlation[band] - factor[: len(kept), band] @ factor[: len(kept)]
        if left[band] > _DEPENDENT:
            factor[len(kept)] = left / np.sqrt(left[band])
            kept.append(band)
    if not kept:
        raise NoisewiseError(
            f"“{image.name}” is constant, or nearly all of it is, so its background cannot be learnt. Check the "
            "chosen bands and the nodata value."
        )
    if dropped := [band.title for index, band in enumerate(image.bands) if index not in kept]:
        listed = ", ".join(dropped[:12]) + (f" and {len(dropped) - 12} more" if len(dropped) > 12 else "")
        progress.warn(
            "redundant_bands", f"Bands of “{image.name}” that are constant or repeat others add nothing: {listed}."
        )
    return np.array(kept)


def whitened(moments: Moments, usable: np.ndarray) -> Components:
    """Return whitened components, whose squares sum to the squared Mahalanobis distance."""
    single = single_bands(moments, usable, len(usable))
    factor = np.linalg.cholesky(single.forward @ moments.covariance @ single.forward.T)
    forward = np.ascontiguousarray(linalg.solve_triangular(factor, single.forward, lower=True))
    return Components(moments.mean, forward, single.back @ factor, None)


def single_bands(moments: Moments, usable: np.ndarray, most: int) -> Components:
    """Standardise the usable bands. If there are over `most`, greedily select those that best explain the rest."""
    scales, chosen = _scales(moments), usable
    if most < len(usable):
        left, picks = (moments.covariance * np.outer(scales, scales))[np.ix_(usable, usable)], []
        for _ in range(most):
            picks.append(np.argmax(np.square(left).sum(axis=0) / np.maximum(np.diag(left), _DEPENDENT)))
            left = left - np.outer(left[picks[-1]], left[picks[-1]]) / left[picks[-1], picks[-1]]
        chosen = np.sort(usable[picks])
    forward = np.diag(scales)[chosen]
    return Components(moments.mean, forward, _back(moments, forward), chosen, len(chosen) < len(usable))


def leading_components(
    moments: Moments, usable: np.ndarray, count: int, most: int, levels: Sequence[float]
) -> Components:
    """Return `count` principal components of the standardised bands; 0 keeps those with nearly all the variance.

    One more is added: the matched-filter direction if `levels` are known, and otherwise the residual energy.
    """
    scales = np.where(np.isin(np.arange(len(moments.mean)), usable), _scales(moments), 0)
    variances, vectors = np.linalg.eigh(moments.covariance * np.outer(scales, scales))
    variances, vectors = variances[::-1][: len(usable)], vectors[:, ::-1][:, : len(usable)]
    if not count:
        enough = int(np.searchsorted(np.cumsum(variances), _LEADING_VARIANCE * variances.sum())) + 1
        count = min(max(enough, _FEWEST_LEADING), MOST_UNREDUCED)
    count = max(min(count, most - 1), 1)
    directions = vectors[:, :count].T
    if len(levels):
        others = vectors[:, count:]
        matched = others @ (others.T @ (scales * levels) / np.maximum(variances[count:], _DEPENDENT))
        directions = np.vstack([directions, matched / np.linalg.norm(matched)]) if matched.any() else directions
    forward = np.ascontiguousarray(directions * scales)
    return Components(
        moments.mean, forward, _back(moments, forward), None, True, np.empty(0) if len(levels) else scales
    )


def _scales(moments: Moments) -> np.ndarray:
    """1 over each band's standard deviation, or 0 if only rounding makes it vary."""
    deviations = np.sqrt(np.diag(moments.covariance))
    varies = deviations > 1e-9 * np.abs(moments.mean)
    return np.where(varies, 1 / np.where(varies, deviations, 1), 0)


def _back(moments: Moments, forward: np.ndarray) -> np.ndarray:
    cross = forward @ moments.covariance
    return np.ascontiguousarray(np.linalg.solve(cross @ forward.T, cross).T)
