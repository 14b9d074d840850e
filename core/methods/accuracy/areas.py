"""Area-adjusted accuracy and areas: the stratified estimators of Olofsson et al. (2014)."""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np

from ...shared.confusion.matrix import ratio

Z_95 = 1.96


@dataclass(frozen=True)
class Estimate:
    """Values with their 95% intervals. NaN where the sample cannot give one."""

    value: np.ndarray
    margin: np.ndarray  # the usual 1.96 standard errors, which is too narrow for a rare class; never 0
    low: np.ndarray  # the ends of an interval that holds for rare classes too
    high: np.ndarray

    @classmethod
    def of(cls, value: np.ndarray, error: np.ndarray, below: np.ndarray, above: np.ndarray) -> Estimate:
        """Where the sample holds no error, the standard error is 0, so the margin is the interval's longer side."""
        margin = np.where(error == 0, np.maximum(below, above), Z_95 * error)
        return cls(value, margin, value - below, value + above)


@dataclass(frozen=True)
class AdjustedAccuracy:
    overall: Estimate
    users: Estimate
    producers: Estimate
    areas: Estimate  # in the units of the mapped areas
    unsampled_area: float  # of map classes with no reference pixel, which the estimates leave out
    heaviest_point: float = 0.0  # the largest area that one reference pixel represents


def adjust_for_area(counts: np.ndarray, mapped_areas: np.ndarray) -> AdjustedAccuracy:
    """Estimate accuracies and areas from (strata, classes) counts and each stratum's mapped area.

    The first strata are the map's classes in the order of the columns; any others, such as rejected pixels, follow. The
    estimates hold only if the reference is a probability sample within each stratum.

    The intervals combine the strata's Wilson intervals in quadrature, for each side separately (Zou and Donner, 2008).
    They therefore allow for a class that was never observed in a large stratum.
    """
    classes, n = counts.shape[1], counts.sum(axis=1, keepdims=True)
    area = np.where(n[:, 0] > 0, mapped_areas, 0.0)[:, None]
    share = counts / np.maximum(n, 1)
    # One pixel in a stratum says nothing of its variance.
    variance = np.where(n > 0, area**2 * ratio(share * (1 - share), n - 1), 0.0)
    areas, correct = (area * share).sum(axis=0), (area * share).diagonal()
    own, others = variance.diagonal(), variance.sum(axis=0) - variance.diagonal()
    users, producers = ratio(counts.diagonal(), n[:classes, 0]), ratio(correct, areas)
    # (2, strata, classes): how far below and above its estimate each cell's area may be.
    reach = area * np.abs(_wilson(share, n) - share)
    own_reach = reach.diagonal(axis1=1, axis2=2)
    others_reach = np.sqrt(np.maximum((reach**2).sum(axis=1) - own_reach**2, 0))
    signs, missed = np.array([[-1], [1]]), areas - correct
    by_own, by_others = correct + signs * own_reach, missed - signs * others_reach[::-1]
    producers_reach = np.hypot(
        ratio(by_own, by_own + missed) - producers, ratio(correct, correct + by_others) - producers
    )
    producers_error = ratio(np.sqrt((1 - producers) ** 2 * own + producers**2 * np.maximum(others, 0)), areas)
    total, own_area = area.sum(), area[:classes, 0]
    return AdjustedAccuracy(
        overall=Estimate.of(
            *(ratio(each, total) for each in (correct.sum(), np.sqrt(own.sum()), *np.linalg.norm(own_reach, axis=1)))
        ),
        users=Estimate.of(users, ratio(np.sqrt(own), own_area), *ratio(own_reach, own_area)),
        producers=Estimate.of(producers, producers_error, *np.minimum(producers_reach, [producers, 1 - producers])),
        areas=Estimate.of(areas, np.sqrt(variance.sum(axis=0)), *np.linalg.norm(reach, axis=1)),
        unsampled_area=float(mapped_areas[n[:, 0] == 0].sum()),
        heaviest_point=float((area / np.maximum(n, 1)).max()),
    )


def adjust_by_strata(
    counts: np.ndarray, strata_areas: np.ndarray, total_area: float, rows: np.ndarray | None = None
) -> AdjustedAccuracy:
    """Estimate as `adjust_for_area` does, when the strata are not the map's classes (Stehman, 2014).

    `counts` is (strata, map classes, reference classes). The intervals allow for any kind of error in any stratum,
    unless the strata subdivide the map's classes: `rows` then gives each one's class, and it can hold no other.
    """
    n = counts.sum(axis=(1, 2))
    # (strata, classes): whether a stratum may have pixels that are mapped as the class, and as another.
    is_own = np.full((len(n), 1), True) if rows is None else rows[:, None] == np.arange(counts.shape[2])
    is_own, is_other = is_own[n > 0], (~is_own | (rows is None))[n > 0]
    counts, area, n = counts[n > 0], strata_areas[n > 0, None], n[n > 0, None]
    correct, classes = counts.diagonal(axis1=1, axis2=2), counts.shape[2]

    def error(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The standard error of an area, from each stratum's sums of a variable and of its square."""
        return np.sqrt((area**2 * ratio(np.maximum(second / n - (first / n) ** 2, 0), n - 1)).sum(axis=0))

    def area_of(hits: np.ndarray, unit: float = 1.0, is_possible: np.ndarray | bool = True) -> Estimate:
        reach = np.linalg.norm(is_possible * area * (_wilson(hits / n, n) - hits / n), axis=1)
        return Estimate.of((area * hits / n).sum(axis=0) / unit, error(hits, hits) / unit, *reach / unit)

    def accuracy(wrong: np.ndarray, is_possible: np.ndarray) -> Estimate:
        good, bad = area_of(correct, is_possible=is_own), area_of(wrong, is_possible=is_possible)
        value = ratio(good.value, good.value + bad.value)
        residual = error((1 - value) * correct - value * wrong, (1 - value) ** 2 * correct + value**2 * wrong)
        low, high = ratio(good.low, good.low + bad.high), ratio(good.high, good.high + bad.low)
        return Estimate.of(value, ratio(residual, good.value + bad.value), value - low, high - value)

    overall = area_of(correct.sum(axis=1, keepdims=True), area.sum())
    return AdjustedAccuracy(
        overall=Estimate(*(each[0] for each in astuple(overall))),
        users=accuracy(counts.sum(axis=2)[:, :classes] - correct, is_own),
        producers=accuracy(counts.sum(axis=1) - correct, is_other),
        areas=area_of(counts.sum(axis=1)),
        unsampled_area=0.0 if np.isclose(area.sum(), total_area) else total_area - float(area.sum()),
        heaviest_point=float((area / n).max()),
    )


def _wilson(share: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The lower and upper ends of Wilson's score interval, along a new first axis."""
    half = Z_95 * np.sqrt(n * share * (1 - share) + Z_95**2 / 4)
    return (n * share + Z_95**2 / 2 + np.array([-half, half])) / (n + Z_95**2)
