"""The confusion matrix and the measures that follow from it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...base.summary import summary
from ...data.labels.legend import Legend


@dataclass(frozen=True)
class Confusion:
    """Rows are the map's classes and columns the reference's, both in the order of `legend`.

    `rejected` counts each reference class's pixels that the map rejected; they count as errors. A measure
    with no pixels behind it is NaN.
    """

    legend: Legend
    counts: np.ndarray
    rejected: np.ndarray
    unmapped: tuple[str, ...] = ()  # reference classes that the map does not have
    by_code: tuple[str, ...] = ()  # "code = name" of classes that only one side names
    interval: tuple[float, float] | None = None  # of the overall accuracy, at 95%, counting areas and not pixels
    unmapped_share: float = 0.0  # of the reference pixels: the map has no class there, so they are not in `counts`
    untested: tuple[str, ...] = ()  # classes of which cross-validation could hold nothing out

    __repr__ = summary("overall_accuracy", "interval", "kappa", "total")

    @property
    def map_totals(self) -> np.ndarray:
        return self.counts.sum(axis=1)

    @property
    def reference_totals(self) -> np.ndarray:
        return self.counts.sum(axis=0) + self.rejected

    @property
    def total(self) -> int:
        return int(self.reference_totals.sum())

    @property
    def users_accuracy(self) -> np.ndarray:
        return ratio(self.counts.diagonal(), self.map_totals)

    @property
    def producers_accuracy(self) -> np.ndarray:
        return ratio(self.counts.diagonal(), self.reference_totals)

    @property
    def f1(self) -> np.ndarray:
        return ratio(2 * self.counts.diagonal(), self.map_totals + self.reference_totals)

    @property
    def overall_accuracy(self) -> float:
        """Σ P(class) · P(correct | class), with P(class) from the reference."""
        return float(ratio(self.counts.trace(), self.total))

    @property
    def accuracy_with_unmapped(self) -> float:
        """The overall accuracy, with the reference pixels that the map left blank counted as errors."""
        return self.overall_accuracy * (1 - self.unmapped_share)

    @property
    def chance(self) -> float:
        """The overall accuracy expected of a random map with the same class shares."""
        return float(ratio(self.map_totals, self.total) @ ratio(self.reference_totals, self.total))

    @property
    def kappa(self) -> float:
        return float(ratio(self.overall_accuracy - self.chance, 1 - self.chance))


def confusion_of(mapped: Legend, reference: Legend, counts: np.ndarray, rejected: np.ndarray) -> Confusion:
    """Build a square confusion matrix from (map classes, reference classes) counts, matching by name or code.

    A reference class that the map lacks is appended, with an empty row.
    """
    classes, columns, unmapped, by_code = list(mapped.classes), [], [], []
    for entry, total in zip(reference.classes, counts.sum(axis=0) + rejected, strict=True):
        index = mapped.find(entry)
        if index is None and total:
            index = len(classes)
            classes.append(entry)
            unmapped.append(entry.name)
        elif index is not None and classes[index].is_named != entry.is_named:
            name = entry.name if entry.is_named else classes[index].name
            by_code.append(f"{classes[index].code} = {name}")
            classes[index] = replace(classes[index], name=name)
        columns.append(index or 0)
    square, lost = np.zeros((len(classes),) * 2, np.int64), np.zeros(len(classes), np.int64)
    np.add.at(square[: len(mapped)].T, columns, counts.T)
    np.add.at(lost, columns, rejected)
    return Confusion(Legend(tuple(classes)), square, lost, tuple(unmapped), tuple(by_code))


def ratio(numerator: np.ndarray | float, denominator: np.ndarray | float) -> np.ndarray:
    """The quotient, or NaN where the denominator is 0."""
    return np.divide(numerator, np.where(np.equal(denominator, 0), np.nan, denominator))
