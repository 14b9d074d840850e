"""Each class's mean and covariance, regularised so that few pixels or redundant bands do no harm."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...shared.supervised.gaussians import ridges
from ...shared.supervised.samples import Samples

_RIDGE = 1e-6  # of a band's variance over all classes


@dataclass(frozen=True)
class Moments:
    means: np.ndarray  # (classes, bands)
    covariances: np.ndarray  # (classes, bands, bands)
    own_weights: np.ndarray  # how much of each covariance is the class's own


def informative_bands(samples: Samples, titles: list[str], progress: Progress) -> np.ndarray:
    """Indices of the bands that are neither constant nor a copy of an earlier one over the training pixels."""
    values = samples.values[:: len(samples.values) // 20_000 + 1, : len(titles)].astype(np.float64)
    varies = np.ptp(samples.values[:, : len(titles)], axis=0) > 0
    values -= values.mean(axis=0)
    values /= np.maximum(np.linalg.norm(values, axis=0), 1e-300)
    # In a handful of pixels, two different bands can agree by chance.
    alike = (np.abs(values.T @ values) > 1 - 1e-10) & (len(values) >= 8)
    used: list[int] = []
    for band, title in enumerate(titles):
        twins = [titles[other] for other in used if alike[band, other]]
        if not varies[band] or twins:
            fault = f"duplicates {twins[0]}" if varies[band] else "is constant"
            progress.warn(
                "redundant_bands",
                f"In the training areas, {title} {fault}, so it adds nothing. You can leave it out with BANDS.",
            )
        else:
            used.append(band)
    if not used:
        raise NoisewiseError("Every band is constant in the training areas. Check the image and the chosen bands.")
    return np.array(used)


def class_moments(samples: Samples, values: np.ndarray, borrowed_groups: float, progress: Progress) -> Moments:
    """Estimate each class's mean and covariance from (pixels, features) `values`, with shrinkage.

    A class with few pixels for its features shrinks towards the pooled covariance. One with few training areas also
    shrinks towards the classes' log-Euclidean mean, which has the weight of `borrowed_groups` areas.
    """
    width = values.shape[1]
    counts, deviation = samples.counts(), np.maximum(values.std(axis=0), 1e-30)
    members = [values[samples.classes == k] for k in range(len(counts))]
    means = np.array([pixels.mean(axis=0) for pixels in members])
    own = np.array([(x - m).T @ (x - m) / max(len(x) - 1, 1) for x, m in zip(members, means, strict=True)])
    floors = _value_steps(values) ** 2 / 12 + ridges(_RIDGE, deviation, means, own.diagonal(axis1=1, axis2=2))
    own += floors[..., None] * np.eye(width)

    pooled = np.average(own, axis=0, weights=np.minimum(counts - 1, 10 * width) + 1e-3)
    pooled_shrinkage = _shrinkage(counts.sum() - len(counts), width)
    # With very few pixels even the pooled variances are unknown, so the variance over all classes is added.
    guess = np.diag(np.diag(pooled) + deviation**2 / (counts.sum() - len(counts) + 1) ** 2)
    pooled = (1 - pooled_shrinkage) * pooled + pooled_shrinkage * guess
    own_weights = 1 - _shrinkage(counts - 1, width)
    covariances = own_weights[:, None, None] * (own - pooled) + pooled
    if borrowed_groups:
        groups = samples.group_counts()
        trust = groups / (groups + borrowed_groups)
        typical = _geometric_mean(covariances, pooled, progress)
        covariances, own_weights = trust[:, None, None] * (covariances - typical) + typical, own_weights * trust

    return Moments(means, (covariances + covariances.swapaxes(1, 2)) / 2, own_weights)


def warn_of_small_classes(samples: Samples, width: int, progress: Progress) -> None:
    counts = samples.counts()
    thin = [f"“{name}” ({count})" for name, count in zip(samples.legend.names, counts, strict=True) if count <= width]
    if thin:
        progress.warn(
            "covariance_regularised",
            f"These classes have no more training pixels than the {width} bands, so their covariance was "
            f"regularised towards the other classes': {', '.join(thin)}. Add training areas or use fewer bands.",
        )


def _shrinkage(freedom: np.ndarray, bands: int) -> np.ndarray:
    """Return the shrinkage weight: 1 with no degrees of freedom, falling to 0 at ten pixels a band."""
    return np.clip(1.1 * (bands + 1) / (bands + 1 + freedom) - 0.1, 0, 1)


def _value_steps(values: np.ndarray) -> np.ndarray:
    """Each band's quantisation step, read from the data so that 0–1 and 0–10,000 reflectance agree."""
    gaps = np.diff(np.sort(values[:: len(values) // 20_000 + 1], axis=0), axis=0)
    return np.nan_to_num(np.where(gaps > 0, gaps, np.inf).min(axis=0, initial=np.inf), posinf=0)


def _geometric_mean(covariances: np.ndarray, pooled: np.ndarray, progress: Progress) -> np.ndarray:
    """The log-Euclidean mean, in which one very broad class does not swamp the rest."""
    root = np.linalg.cholesky(pooled)
    whiten, total = np.linalg.inv(root), np.zeros_like(pooled)
    for covariance in covariances:
        progress.check()
        variances, axes = np.linalg.eigh(whiten @ covariance @ whiten.T)
        total += axes * np.log(np.maximum(variances, 1e-12)) @ axes.T
    logs, axes = np.linalg.eigh(total / len(covariances))
    return root @ (axes * np.exp(logs) @ axes.T) @ root.T
