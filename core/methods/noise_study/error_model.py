"""The regression of classification error on noise variance, after Vasilyeva and Lukin (2019)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize


@dataclass(frozen=True)
class ErrorModel:
    """error(σ²) = slope · ln(σ² + b₂) + b₃, where the paper writes the slope as b₁ · error(0)."""

    slope: float
    b2: float
    b3: float
    clean_error: float

    @property
    def b1(self) -> float:
        """NaN for a method that makes no error without noise; the slope is still defined."""
        return self.slope / self.clean_error if self.clean_error else np.nan

    def accuracy(self, sigma: np.ndarray | float) -> np.ndarray:
        return np.clip(1 - self.slope * np.log(np.square(sigma) + self.b2) - self.b3, 0, 1)


def fit_error_model(sigmas: np.ndarray, accuracies: np.ndarray) -> ErrorModel:
    """Fit by least squares to the accuracies at three or more noise levels, the first of which is 0.

    For a given b₂ the model is linear, so only b₂ is searched for.
    """
    variances, errors = np.square(sigmas, dtype=float), 1 - np.asarray(accuracies, float)

    def line(log_b2: float) -> tuple[float, float, float]:
        x = np.log(variances + np.exp(log_b2))
        slope = np.cov(x, errors)[0, 1] / x.var(ddof=1)
        intercept = errors.mean() - slope * x.mean()
        return float(np.square(slope * x + intercept - errors).sum()), float(slope), float(intercept)

    grid = np.log(variances.max()) + np.linspace(-12, 5, 69)
    nearest = grid[np.argmin([line(value)[0] for value in grid])]
    best = optimize.minimize_scalar(
        lambda value: line(value)[0], bounds=(nearest - 0.25, nearest + 0.25), method="bounded"
    ).x
    _, slope, intercept = line(best)
    return ErrorModel(slope, float(np.exp(best)), intercept, float(errors[0]))
