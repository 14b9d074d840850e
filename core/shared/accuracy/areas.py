"""Area-adjusted accuracy and areas: the stratified estimators of Olofsson et al. (2014)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .confusion import ratio

Z_95 = 1.96


@dataclass(frozen=True)
class Estimate:
    """Values with their 95% intervals. NaN where the sample cannot give one."""

    value: np.ndarray
    margin: np.ndarray  # the published 1.96 standard errors, which are too few for a rare class; never 0
    low: np.ndarray  # the ends of an interval that holds for rare classes too
    high: np.ndarray

    @classmethod
    def of(cls, value: np.ndarray, error: np.ndarray, below: np.ndarray, above: np.ndarray) -> Estimate:
        """A sample with no errors in it has a standard error of 0, which is no certainty."""
        margin = np.where(error == 0, np.maximum(below, above), Z_95 * error)
        return cls(value, margin, value - below, value + above)


@dataclass(frozen=True)
class AdjustedAccuracy:
    overall: Estimate
    users: Estimate
    producers: Estimate
    areas: Estimate  # in the units of the mapped areas
    unsampled_area: float  # of map classes with no reference pixel, which the estimates leave out
    heaviest_point: float = 0.0  # the most area that one reference pixel stands for


def adjust_for_area(counts: np.ndarray, mapped_areas: np.ndarray) -> AdjustedAccuracy:
    """Estimates from (strata, classes) counts and each stratum's mapped area.

    The first strata are the map's classes in the columns' order; any more, such as rejected pixels, follow.
    They hold only if the reference is a probability sample within each stratum.

    The intervals add each stratum's Wilson interval in quadrature, on either side apart (Zou and Donner, 2008). So a
    large stratum in which a class was never met still leaves room for it.
    """
    classes, n = counts.shape[1], counts.sum(axis=1, keepdims=True)
    area = np.where(n[:, 0] > 0, mapped_areas, 0.0)[:, None]
    share = counts / np.maximum(n, 1)
    # One pixel in a stratum says nothing of its variance.
    variance = np.where(n > 0, area**2 * ratio(share * (1 - share), (n - 1).round(6)), 0.0)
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


def effective_counts(weights: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The counts of equal points that say as much, from the (strata, classes) sums of weights and of their squares.

    A row's shares are ratio estimates, which hold where the sample's strata are not the map's classes too. Its
    total is Kish's effective size, or less where the linearised variance of a share says so.
    """
    total, all_squares = weights.sum(axis=1, keepdims=True), squares.sum(axis=1, keepdims=True)
    share = ratio(weights, total)
    variance = ratio(squares * (1 - share) ** 2 + (all_squares - squares) * share**2, total**2)
    size = np.fmin.reduce(np.hstack([ratio(total**2, all_squares), ratio(share * (1 - share), variance)]), axis=1)
    return np.nan_to_num(share * np.maximum(size, 1)[:, None])


def _wilson(share: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The lower and upper ends of Wilson's score interval, along a new first axis."""
    half = Z_95 * np.sqrt(n * share * (1 - share) + Z_95**2 / 4)
    return (n * share + Z_95**2 / 2 + np.array([-half, half])) / (n + Z_95**2)
