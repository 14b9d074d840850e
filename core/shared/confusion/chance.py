"""Testing whether an accuracy is significantly better than chance."""

from __future__ import annotations

import sys

import numpy as np
from scipy import special

from ...base.fourier import fft
from ...base.progress import Progress, Severity
from .matrix import Confusion

_LEAST_KAPPA, _SIGNIFICANCE = 0.1, 0.02
_MOST_CLASSES, _SECTORS = 8, 4
# A sample correlogram is biased low, because the mean is estimated from the same map.
_CORRELATION_BIAS = 1.5


def warn_of_chance(confusion: Confusion, effective_size: int, what: str, progress: Progress) -> None:
    """Warn if kappa is near 0, or if a binomial test on `effective_size` observations cannot rule out chance."""
    if (confusion.reference_totals > 0).sum() < 2:
        return
    accuracy, chance = confusion.overall_accuracy, confusion.chance
    right = accuracy * effective_size
    is_likely = right <= 0 or special.betainc(right, effective_size - right + 1, chance) > _SIGNIFICANCE
    if not confusion.kappa >= _LEAST_KAPPA:
        progress.warn(
            "no_better_than_chance",
            f"{what}, {accuracy:.0%}, is no better than chance, which gives {chance:.0%}. Do not rely on the map. "
            "Check the image, the class field and the labels.",
            Severity.CRITICAL,
        )
    elif is_likely and accuracy < 1:
        progress.warn(
            "few_validation_areas",
            f"{what}, {accuracy:.0%}, is uncertain and may be chance, which gives {chance:.0%} on average. The "
            f"checked areas are few or close together, and amount to only about {effective_size} independent samples. "
            "Add areas elsewhere in the image.",
        )


def effective_pixel_count(mapped: np.ndarray, reference: np.ndarray, valid: np.ndarray, kappa: float) -> int:
    """Estimate the effective sample size of the agreement between two spatially autocorrelated class maps.

    The variance of chance agreement is Bartlett's sum of the product of the two correlograms, with lags binned by
    distance and direction. The three arrays are (rows, columns).
    """
    if not 0 < kappa < 1:
        return sys.maxsize
    shape = [fft.next_fast_len(2 * side) for side in valid.shape]
    down, across = np.meshgrid(*(fft.fftfreq(side, 1 / side) for side in shape), indexing="ij")
    rings = np.ceil(2 * np.log2(np.hypot(down, across) + 1)).astype(int)
    bins = (rings * _SECTORS + np.rint(np.arctan2(down, across) / np.pi * _SECTORS).astype(int) % _SECTORS).ravel()

    def by_lag(planes: list[np.ndarray]) -> np.ndarray:
        products = fft.irfft2(sum(np.abs(fft.rfft2(plane, shape)) ** 2 for plane in planes), shape)
        return np.bincount(bins, products.ravel(), (rings.max() + 1) * _SECTORS).reshape(-1, _SECTORS)

    pairs, alike = np.rint(by_lag([valid])), 1.0
    for classes in (mapped, reference):
        shares = np.bincount(classes[valid].astype(int)) / valid.sum()
        sums = by_lag([((classes == k) - shares[k]) * valid for k in np.argsort(-shares)[:_MOST_CLASSES]])
        if sums[0, 0] < 1e-6:
            return sys.maxsize
        correlation = np.minimum(sums[1:] / np.maximum(pairs[1:], 1) / (sums[0, 0] / pairs[0, 0]), 1)
        # Lags beyond a correlogram's first zero are mostly noise, and are left out.
        alike = alike * correlation * np.cumprod((correlation > 0) | (pairs[1:] == 0), axis=0)
    count = pairs[0, 0] ** 2 / (pairs[0, 0] + _CORRELATION_BIAS * np.sum(pairs[1:] * alike))
    # Fisher's z-transformation: near-perfect agreement is unlikely by chance even between maps of a few patches.
    return max(round(count * (np.arctanh(kappa) / kappa) ** 2), 1)
