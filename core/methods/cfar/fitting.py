"""Fit clutter models to the upper tail of the residuals, by minimum Hellinger distance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ...base.progress import Progress
from .clutter import Clutter
from .options import Model
from .residuals import Residuals

RADAR_MODELS = (Model.EXPONENTIAL, Model.GAMMA, Model.WEIBULL, Model.LOG_NORMAL, Model.K)
_SHARES = np.array([0.5, 0.35, 0.2, 0.1, 0.05, 0.02, 0.01, 5e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4, 3e-5])
_FEWEST_ABOVE = 5
_LIMITS = {Model.GAMMA: (0.2, 1e4), Model.K: (0.2, 1e4), Model.LOG_NORMAL: (1e-3, 5.0), Model.WEIBULL: (0.15, 300.0)}
# The penalty for a parameter: in χ², and as a share of the misfit, since no model fits real clutter exactly.
_PENALTY, _PENALTY_SHARE = 12.0, 0.15
_NEGLIGIBLE = 1e-5


@dataclass(frozen=True)
class Tail:
    """The empirical survival function of the residuals: the share of them above each edge."""

    edges: np.ndarray
    shares: np.ndarray
    independent_pixels: float
    level_noise: float  # the ring mean's standard error: relative for amplitude, else in standard deviations

    @classmethod
    def of(cls, residuals: Residuals, additive: bool) -> Tail:
        values = residuals.values
        shares = _SHARES[_SHARES * len(values) >= _FEWEST_ABOVE]
        edges = np.quantile(values, 1 - shares).astype(float)
        variation = 1.0 if additive else float(np.sqrt(values).std())
        noise = variation * math.sqrt(residuals.dependence / residuals.ring_cells)
        return cls(edges, shares, len(values) / residuals.dependence, noise)

    def expected(self, clutter: Clutter) -> np.ndarray:
        """The model's shares above the edges, allowing for the noise of the ring that scaled the residuals."""
        errors = self.level_noise * np.array([-math.sqrt(3), 0, math.sqrt(3)])[:, None]
        if clutter.is_gaussian:
            edges = self.edges + errors * np.sqrt(1 + self.edges**2 / 2)
        elif clutter.has_offset:
            deviation, skewness, kurtosis = clutter.moments
            std_error = math.sqrt(math.log1p(self.level_noise**2 * (kurtosis - 1))) / 2
            together = skewness / math.sqrt(kurtosis - 1)  # the correlation of a ring's mean and variance
            own = self.edges * np.exp(errors / self.level_noise * std_error - std_error**2) + together * errors
            edges = own[:, None] + math.sqrt(max(1 - together**2, 0)) * errors
            shares = clutter.survival(np.maximum(1 + deviation * edges, 0))
            return np.average(np.average(shares, axis=0, weights=(1, 4, 1)), axis=0, weights=(1, 4, 1))
        else:
            edges = self.edges * np.square(clutter.amplitude_mean * np.maximum(1 + errors, 0.1))
        return np.average(clutter.survival(edges), axis=0, weights=(1, 4, 1))

    def differences(self, clutter: Clutter) -> np.ndarray:
        """Return the difference between the square roots of each bin's expected and observed share.

        Their squares sum to the squared Hellinger distance. Minimising it is as efficient as maximum likelihood, and is
        robust to outliers.
        """
        observed, expected = (-np.diff(shares, prepend=1, append=0) for shares in (self.shares, self.expected(clutter)))
        return np.sqrt(np.maximum(expected, 0)) - np.sqrt(observed)


@dataclass(frozen=True)
class Fit:
    clutter: Clutter
    tail: Tail
    fitted_parameters: int = 0

    @property
    def distance(self) -> float:
        """The squared Hellinger distance."""
        return float(np.square(self.tail.differences(self.clutter)).sum())

    @property
    def chance_distance(self) -> float:
        """The distance that one unit of χ² stands for in a sample of this size."""
        return 1 / (4 * self.tail.independent_pixels)

    @property
    def is_close(self) -> bool:
        """Whether the model fits the sample well, and is not merely the best of those tried."""
        return self.distance < 2e-4 + 30 * self.chance_distance

    @property
    def penalty(self) -> float:
        return max(_PENALTY * self.chance_distance, _NEGLIGIBLE)

    @property
    def cost(self) -> float:
        extra = self.fitted_parameters
        return self.distance * (1 + _PENALTY_SHARE * extra) + extra * self.penalty


def fit_models(
    models: Sequence[Model], residuals: Residuals, looks: float, progress: Progress, has_offset: bool = False
) -> list[Fit]:
    """The fits, best first. `looks`, unless 0, fixes that parameter of the gamma and K models."""
    tail = Tail.of(residuals, additive=has_offset or Model.GAUSSIAN in models)
    fits: list[Fit] = []
    for model, _ in progress.each(models):
        # K is the slowest to fit, and cannot win if another model's cost is below the penalty for K's parameters.
        if not (model == Model.K and any(fit.cost < 2 * fit.penalty for fit in fits)):
            fits.append(_fit(model, tail, residuals, looks, has_offset))
    return sorted(fits, key=lambda fit: fit.cost)


def _fit(model: Model, tail: Tail, residuals: Residuals, looks: float, has_offset: bool) -> Fit:
    given = (looks,) if looks and model in (Model.GAMMA, Model.K) else ()

    def clutter(logs: Sequence[float]) -> Clutter:
        return Clutter(model, (*given, *np.exp(logs).tolist()), residuals.correlation, has_offset=has_offset)

    if model not in _LIMITS or (given and model == Model.GAMMA):
        return Fit(clutter(()), tail)
    sigma = max(math.log(max(tail.edges[3], 1e-9) / max(tail.edges[0], 1e-9)) / 1.28, 1e-3)
    if has_offset:
        sigma = min(max(-3 * float(tail.edges[0]), 0.1), 1.0)  # the median lies below the mean by about σ/3
    guess = 1 / sigma**2 if sigma < 1 else 1 / sigma
    starts = {Model.GAMMA: [guess], Model.K: [guess, 8 * guess], Model.LOG_NORMAL: [sigma], Model.WEIBULL: [1 / sigma]}
    low, high = np.log(_LIMITS[model])
    if has_offset:  # beyond these the moments overflow, or vanish in rounding
        low, high = max(low, math.log(0.02)), min(high, math.log(2 if model == Model.LOG_NORMAL else 3000))
    start = np.clip(np.log(starts[model][len(given) :]), low + 0.01, high - 0.01)
    solution = optimize.least_squares(
        lambda logs: 100 * tail.differences(clutter(logs)), start, bounds=(low, high), xtol=1e-5, max_nfev=30
    )
    # Rounded, so that the last bits of another scale or gain change nothing downstream.
    shape = [float(f"{value:.3g}") for value in np.exp(solution.x)]
    shape = sorted(shape) if model == Model.K else shape
    return Fit(Clutter(model, (*given, *shape), residuals.correlation, has_offset=has_offset), tail, len(shape))
