"""Fitting the patch models to training patches."""

from __future__ import annotations

import numpy as np
from scipy import special

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...shared.supervised.gaussians import ridges
from ...shared.supervised.samples import Samples
from .options import TextureMethod, TextureOptions
from .patch_models import GaussianPatches, Mixture, Templates

COMPONENTS, _STEPS = 4, 10
_MOST_FOR_A_MIXTURE = 4000
_PATCHES_FOR_A_VALUE = 8  # each component needs this many patches for each value in a patch
_PRIOR = 2  # the weight of the covariance prior, in patches for each value in a patch
_RIDGE = 1e-5  # of a value's variance over all classes


def fit_patch_model(samples: Samples, options: TextureOptions, progress: Progress) -> GaussianPatches | Templates:
    """Fit each class's Gaussian, mixture or template to samples whose features are `Patches`."""
    members = [samples.values[samples.classes == k].astype(np.float64) for k in range(len(samples.legend))]
    deviation = samples.values.std(axis=0, dtype=np.float64)
    if not deviation.any():
        raise NoisewiseError("The image is constant in the training areas, so it has no texture. Check the band.")
    if options.method == TextureMethod.CROSS_CORRELATION:
        templates = np.array([_template(patches) for patches, _ in progress.part(0, 0.5).each(members)])
        return Templates(templates, _fit_gaussians(members, deviation, 1, progress.part(0.5, 1)))
    if options.equal_means:
        common = np.mean([patches.mean(axis=0) for patches in members], axis=0)
        members = [patches - patches.mean(axis=0) + common for patches in members]
    _warn_of_weak_training(samples, deviation.reshape(-1, options.window**2), progress)
    return _fit_gaussians(members, deviation, COMPONENTS if options.method == TextureMethod.MIXTURE else 1, progress)


def _fit_gaussians(members: list[np.ndarray], deviation: np.ndarray, most: int, progress: Progress) -> GaussianPatches:
    """Up to `most` Gaussians for each class's patches."""
    size = len(deviation)
    means, variances = np.array([(patches.mean(axis=0), patches.var(axis=0)) for patches in members]).swapaxes(0, 1)
    # A constant band gets the same variance in every class, so it does not affect the decision.
    floors = ridges(_RIDGE, np.where(deviation > 0, deviation, 1), means, variances)
    mixtures = []
    for (patches, step), floor in zip(progress.each(members), map(np.diag, floors), strict=True):
        whole = np.cov(patches, rowvar=False, bias=len(patches) < 2) + floor
        thin = max(1 - len(patches) / (2 * size), 0)
        whole = (1 - thin) * whole + thin * np.diag(whole.diagonal() + deviation**2 / len(patches))
        count = int(np.clip(len(patches) // (_PATCHES_FOR_A_VALUE * size), 1, most))
        single = Mixture(np.ones(1), patches.mean(axis=0)[None], whole[None])
        mixtures.append(_fit_mixture(patches[:_MOST_FOR_A_MIXTURE], count, whole, floor, step) if count > 1 else single)
    return GaussianPatches(tuple(mixtures))


def _fit_mixture(patches: np.ndarray, count: int, whole: np.ndarray, floor: np.ndarray, progress: Progress) -> Mixture:
    """Fit a Gaussian mixture by expectation-maximisation, starting from patches grouped by contrast.

    Overlapping patches are far from independent, so each covariance is shrunk towards the whole class's. scikit-learn's
    mixture has no such prior, and cannot be cancelled.
    """
    size, centre = patches.shape[1], patches.mean(axis=0)
    patches = patches - centre
    ranks = np.argsort(np.argsort(patches.var(axis=1), kind="stable"))
    shares = np.eye(count)[ranks * count // len(patches)].T
    for _ in range(_STEPS):
        totals = shares.sum(axis=1) + 1e-6
        means = shares @ patches / totals[:, None]
        covariances, scores = np.empty((count, size, size)), np.empty(shares.shape)
        for k in range(count):
            progress.check()
            offsets = patches - means[k]
            own = offsets.T * shares[k] @ offsets / totals[k] + floor
            # The prior has the class's shape but the component's contrast, so flat components stay flat.
            prior = whole * np.trace(np.linalg.solve(whole, own)) / size
            covariances[k] = (totals[k] * own + _PRIOR * size * prior) / (totals[k] + _PRIOR * size)
            root = np.linalg.cholesky(covariances[k])
            whitened = offsets @ np.linalg.inv(root).T
            scores[k] = (
                np.log(totals[k]) - np.log(root.diagonal()).sum() - np.einsum("ij,ij->i", whitened, whitened) / 2
            )
        shares = special.softmax(scores, axis=0)
    return Mixture(totals / totals.sum(), means + centre, (covariances + covariances.swapaxes(1, 2)) / 2)


def _template(patches: np.ndarray) -> np.ndarray:
    """The pattern that the class's patches correlate with most: their leading principal component."""
    centred = patches - patches.mean(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True) + 1e-300
    return np.clip(np.linalg.eigh(centred.T @ centred)[1][:, -1], -1, 1)


def _warn_of_weak_training(samples: Samples, deviations: np.ndarray, progress: Progress) -> None:
    size = samples.values.shape[1]
    thin = [f"“{name}” ({n})" for name, n in zip(samples.legend.names, samples.counts(), strict=True) if n < 2 * size]
    if thin:
        progress.warn(
            "covariance_regularised",
            f"These classes have few training patches for the {size} values in one, so their covariance was "
            f"regularised: {', '.join(thin)}. Draw larger areas, or use a smaller WINDOW or fewer bands.",
        )
    bands = samples.values[:2000].reshape(-1, *deviations.shape)
    for index, deviation in enumerate(deviations):
        twins = [other for other in range(index) if np.array_equal(bands[:, index], bands[:, other])]
        if twins or not deviation.any():
            fault = f"duplicates number {twins[0] + 1}" if twins else "is constant"
            progress.warn(
                "redundant_bands",
                f"Number {index + 1} of the chosen bands {fault}, so it was regularised and adds nothing. You can "
                "leave it out with BANDS.",
            )
