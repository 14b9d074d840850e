"""Models of one patch: Gaussians, mixtures of them, and the templates of the correlation baseline."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, special

from ...data.files.modelfile import Section
from ...shared.supervised.gaussian_kernels import ROWS, squared_distances
from ...shared.supervised.gaussians import read_covariances, whiten
from . import kernels

MAX_COMPONENTS = 16
# Correlation coefficients are stretched to about the size of log-likelihoods, so that both pool alike.
_CORRELATION_GAIN = 5.0
# A patch is an outlier beyond this factor times the χ² quantile of this tail probability. The factor allows for the
# heavy tails of natural textures.
_OUTLIER_FACTOR, _OUTLIER_TAIL = 2.0, 1e-9


@dataclass(frozen=True)
class Mixture:
    """One class's density."""

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray


@dataclass(frozen=True)
class Diagonalised:
    """The simultaneous diagonalisation of two Gaussians A and C: ΦᵀK_AΦ = I and ΦᵀK_CΦ = diag(λ)."""

    axes: np.ndarray
    variances: np.ndarray  # λ
    centre: np.ndarray  # A's mean
    shift: np.ndarray  # δ: C's mean in those axes, which is 0 in the paper

    @classmethod
    def of(cls, a: Mixture, c: Mixture) -> Diagonalised:
        variances, axes = linalg.eigh(c.covariances[0], a.covariances[0])
        return cls(axes, np.maximum(variances, 1e-30), a.means[0], axes.T @ (c.means[0] - a.means[0]))

    def polynomial(self) -> tuple[np.ndarray, np.ndarray, float]:
        """ln(p_C/p_A) = ½ Σ [(1 − 1/λ) y² + (2δy − δ²)/λ − ln λ], with y = Φᵀd, as a polynomial in d.

        The quadratic part is folded onto a lower triangle, which halves the work of rotating each patch.
        """
        form = self.axes * (1 - 1 / self.variances) @ self.axes.T / 2
        constant = -(self.shift**2 / self.variances + np.log(self.variances)).sum() / 2
        return np.tril(form) + np.tril(form, -1), self.axes @ (self.shift / self.variances), float(constant)


@dataclass(frozen=True)
class GaussianPatches:
    classes: tuple[Mixture, ...]

    @classmethod
    def read(cls, file: Section, classes: int, size: int) -> GaussianPatches:
        mixtures = []
        for entry in file.sections("mixtures", classes, classes):
            weights = entry.array("weights", (None,), 1e-30, 1)
            if not 1 <= len(weights) <= MAX_COMPONENTS:
                raise entry.damaged("a mixture has no components, or too many")
            shape = (len(weights), size)
            means, covariances = entry.array("means", shape), read_covariances(entry, "covariances", (*shape, size))
            mixtures.append(Mixture(weights, means, covariances))
        return cls(tuple(mixtures))

    @property
    def operations(self) -> int:
        """Multiplications for one patch."""
        return sum(mixture.covariances.size for mixture in self.classes) // 2

    def to_json(self) -> Mapping[str, Any]:
        return {"mixtures": [vars(mixture) for mixture in self.classes]}

    def score(self, values: np.ndarray, offsets: np.ndarray, count: int, out: np.ndarray) -> None:
        """Put the log-likelihoods of the first `count` patches in (classes, pixels) `out`."""
        if [len(mixture.weights) for mixture in self.classes] == [1, 1]:
            centre, form, linear, constant = self._ratio
            kernels.quadratic_form(values, offsets, centre, form, linear, out[1, :count])
            out[0] = -constant
            return
        for scores, (means, whitenings, constants) in zip(out, self._tables, strict=True):
            distances = np.empty((len(means), count), np.float32)
            squared_distances(values, offsets, means, whitenings, distances)
            kernels.mix(distances, constants, scores[:count])

    def outliers(self, values: np.ndarray, offsets: np.ndarray, count: int) -> np.ndarray | None:
        """Flag those of the first `count` patches that are far from every class in Mahalanobis distance."""
        nearest = np.full(count, np.inf, np.float32)
        for means, whitenings, _ in self._tables:
            distances = np.empty((len(means), count), np.float32)
            squared_distances(values, offsets, means, whitenings, distances)
            np.minimum(nearest, distances.min(axis=0), out=nearest)
        return nearest > _OUTLIER_FACTOR * special.chdtri(len(offsets), _OUTLIER_TAIL)

    @cached_property
    def _ratio(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        pair = Diagonalised.of(*self.classes)
        form, linear, constant = pair.polynomial()
        centre, form, linear = (np.clip(a, -1e30, 1e30).astype(np.float32) for a in (pair.centre, form, linear))
        padding = 0, -len(form) % ROWS
        return centre, np.pad(form, padding), np.pad(linear, padding), float(np.clip(constant, -1e30, 1e30))

    @cached_property
    def _tables(self) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        tables = []
        for mixture in self.classes:
            whitenings, log_scales = whiten(mixture.covariances)
            constants = np.log(mixture.weights) + log_scales
            tables.append((mixture.means.astype(np.float32), whitenings, constants.astype(np.float32)))
        return tables


@dataclass(frozen=True)
class Templates:
    """The baseline of Sytnik (1990): a patch takes the class whose template has the greatest absolute correlation."""

    templates: np.ndarray  # (classes, values), each of mean 0 and length 1
    novelty_model: GaussianPatches | None = None  # the first model files lack it

    @classmethod
    def read(cls, file: Section, classes: int, size: int) -> Templates:
        novelty_model = GaussianPatches.read(file, classes, size) if "mixtures" in file.members else None
        return cls(file.array("templates", (classes, size), -1, 1), novelty_model)

    @property
    def operations(self) -> int:
        return self.templates.size

    def to_json(self) -> Mapping[str, Any]:
        return {"templates": self.templates, **(self.novelty_model.to_json() if self.novelty_model else {})}

    def outliers(self, values: np.ndarray, offsets: np.ndarray, count: int) -> np.ndarray | None:
        return self.novelty_model.outliers(values, offsets, count) if self.novelty_model else None

    def score(self, values: np.ndarray, offsets: np.ndarray, count: int, out: np.ndarray) -> None:
        coefficients = np.empty((len(out), count), np.float32)
        kernels.correlations(values, offsets, self.templates.astype(np.float32), coefficients)
        out[:, :count] = _CORRELATION_GAIN * np.abs(coefficients)
