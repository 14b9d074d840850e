"""The generalised χ² distribution: Σ λ (z + δ)², for independent standard normal z and weights λ of either sign."""

from __future__ import annotations

import numpy as np
from scipy import optimize

_DIRECTION = np.exp(1j * np.pi / 3)
_LOG_STEP = 0.1
_DISTANCES = np.exp(np.arange(-14, 9, _LOG_STEP))


def exceedance(weights: np.ndarray, threshold: float, shifts: np.ndarray | float = 0.0) -> float:
    """The probability of exceeding a positive threshold, by inverting the moment generating function.

    The path leaves the real axis at the saddle point and leans to the right, where the integrand dies quickly.
    """
    largest = weights.max()
    weights, x, squares = weights / largest, threshold / largest, np.square(shifts)

    def log_integrand(s: np.ndarray) -> np.ndarray:
        scaled = 2 * np.multiply.outer(s, weights)
        return ((squares * scaled / (1 - scaled) - np.log1p(-scaled)) / 2).sum(axis=-1) - s * x - np.log(s)

    # If Chernoff's bound shows the lower tail to be negligible, stop: the contour would diverge there.
    trial = -np.geomspace(1e-4, 0.49, 24) / np.abs(weights).max() + 0j
    if (log_integrand(trial) + np.log(trial)).real.min() < -14:
        return 1.0
    saddle = optimize.minimize_scalar(log_integrand, bounds=(1e-9, 0.5 - 1e-9), method="bounded").x
    steps = _DISTANCES * min(saddle, 0.5 - saddle) * _DIRECTION
    integral = (np.exp(log_integrand(saddle + steps)) * steps).sum() * _LOG_STEP
    return float(np.clip(integral.imag / np.pi, 0, 1))


def threshold_for(weights: np.ndarray, probability: float) -> float:
    highest = weights.clip(0).sum() * (2 - 4 * np.log(probability))
    lowest = 1e-3 * weights.max()
    if exceedance(weights, lowest) <= probability:
        return float(lowest)
    return optimize.brentq(lambda x: np.log(exceedance(weights, x) / probability + 1e-300), lowest, highest, rtol=1e-8)
