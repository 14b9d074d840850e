"""Clutter models. Radar models describe intensity over its local mean; the others have an unknown offset and gain."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from ...shared.speckle.speckle import Speckle
from .distributions import SCORES, Distribution, gamma_quantiles, normal_weights
from .options import Model

SHAPE_NAMES = {
    Model.EXPONENTIAL: (),
    Model.GAMMA: ("looks",),
    Model.K: ("looks", "texture"),
    Model.GAUSSIAN: (),
    Model.LOG_NORMAL: ("sigma",),
    Model.WEIBULL: ("shape",),
}
_TEXTURE_SCORES = np.linspace(-9, 9, 55)


@dataclass(frozen=True)
class StdFloor:
    """A floor that is added in quadrature to every ring's standard deviation in Gaussian clutter."""

    value: float = 0.0
    freedom_gain: float = 1.0  # the factor by which it raises the estimate's degrees of freedom
    inflation: float = 1.0  # the factor by which it raises a typical estimate


@dataclass(frozen=True)
class Clutter:
    model: Model
    shape: tuple[float, ...] = ()  # as in SHAPE_NAMES
    correlation: Speckle = field(default_factory=Speckle)  # between pixels; its looks are not used
    floor: StdFloor = field(default_factory=StdFloor)
    has_offset: bool = False  # the clutter is a radar distribution plus an unknown constant

    @property
    def parameters(self) -> dict[str, float]:
        return dict(zip(SHAPE_NAMES[self.model], self.shape, strict=True))

    @property
    def title(self) -> str:
        listed = ", ".join(f"{name} {value:.3g}" for name, value in self.parameters.items())
        return self.model.title + (f" ({listed})" if listed else "") + " with an offset" * self.has_offset

    @property
    def is_gaussian(self) -> bool:
        return self.model == Model.GAUSSIAN

    @property
    def is_additive(self) -> bool:
        """Whether the score is a difference in standard deviations (two-parameter CFAR), and not a ratio."""
        return self.is_gaussian or self.has_offset

    @property
    def moments(self) -> tuple[float, float, float]:
        """The standard deviation at a mean of 1, the skewness and the kurtosis."""
        if self.is_gaussian:
            return 1.0, 0.0, 3.0
        k = np.arange(2, 5)
        if self.model == Model.LOG_NORMAL:
            logs = k * (k - 1) / 2 * self.shape[0] ** 2
        elif self.model == Model.WEIBULL:
            logs = special.gammaln(1 + k / self.shape[0]) - k * math.lgamma(1 + 1 / self.shape[0])
        else:
            logs = np.sum([np.cumsum(np.log1p((k - 1) / looks)) for looks in self.shape or (1.0,)], axis=0)
        second, third, fourth = np.expm1(logs).tolist()
        return math.sqrt(second), (third - 3 * second) / second**1.5, (fourth - 4 * third + 6 * second) / second**2

    @property
    def amplitude_mean(self) -> float:
        if self.model == Model.LOG_NORMAL:
            return math.exp(-(self.shape[0] ** 2) / 8)
        if self.model == Model.WEIBULL:
            return math.gamma(1 + 0.5 / self.shape[0]) / math.sqrt(math.gamma(1 + 1 / self.shape[0]))
        return math.prod(Speckle(looks).amplitude_mean for looks in self.shape or (1.0,))

    def survival(self, values: np.ndarray) -> np.ndarray:
        """The probability of exceeding `values`, which for Gaussian clutter are in standard deviations."""
        if self.is_gaussian:
            return special.ndtr(-values)
        if self.model == Model.LOG_NORMAL:
            return special.ndtr(-np.log(np.maximum(values, 1e-300)) / self.shape[0] - self.shape[0] / 2)
        if self.model == Model.WEIBULL:
            return np.exp(-((values * math.gamma(1 + 1 / self.shape[0])) ** self.shape[0]))
        if self.model == Model.K:
            return self._compound(special.gammaincc, values)
        (looks,) = self.shape or (1.0,)
        return special.gammaincc(looks, looks * values)

    def distribution(self) -> Distribution:
        if self.model == Model.LOG_NORMAL:
            return Distribution(self.shape[0] * (SCORES - self.shape[0] / 2))
        if self.model == Model.WEIBULL:
            return Distribution(np.log(-special.log_ndtr(-SCORES)) / self.shape[0] - math.lgamma(1 + 1 / self.shape[0]))
        if self.model == Model.K:
            logs = (Distribution.gamma(self.shape[0]).logs + Distribution.gamma(self.shape[1]).logs)[::2]
            tails = (self._compound(tail, np.exp(logs)) for tail in (special.gammainc, special.gammaincc))
            return Distribution.from_tails(logs, *tails)
        return Distribution.gamma(*self.shape or (1.0,))

    def _compound(self, tail: np.ufunc, values: np.ndarray) -> np.ndarray:
        """K clutter is a product of two gamma variables, so average the wider one's tail over the narrower one."""
        wide, narrow = sorted(self.shape)
        tails = tail(wide, wide * np.asarray(values)[..., None] / gamma_quantiles(narrow, _TEXTURE_SCORES))
        return np.minimum((tails * normal_weights(_TEXTURE_SCORES)).sum(axis=-1), 1)
