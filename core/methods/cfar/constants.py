"""CFAR threshold constants for whole and truncated rings, from the rule, the clutter model and its correlation.

`pfa` is the probability of a false alarm.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, special

from ...base.progress import Progress
from ...data.tiles.boxes import cells, square
from ...shared.speckle.speckle import Speckle
from . import ring_distributions, simulation, theory
from .clutter import Clutter
from .distributions import Distribution
from .options import CfarRule, Model
from .ring import FEWEST_CELLS, Ring

_TARGET_SIZES = 6
_LONGEST_LAG = 12
_MOST_SKEWED_CELLS = 1500
# Target and ring count as correlated above these: on average, or for the maximum rule at the nearest cell.
_NOTABLE_MEAN, _NOTABLE_NEAREST = 0.007, 0.05
_SIMULATED_REACH = 10  # beyond the target


@dataclass(frozen=True)
class Constants:
    """A table of the threshold constant: c for additive clutter, and ln c for multiplicative clutter."""

    table: np.ndarray  # (target sizes, groups, ring cells + 1)
    target_sizes: np.ndarray
    independent_cells: float  # of the whole ring

    @property
    def whole(self) -> float:
        return float(self.table[-1, -1, -1])

    def excess(self, target_cells: np.ndarray, groups: np.ndarray | int, ring_cells: np.ndarray) -> np.ndarray:
        """Return the constant for a truncated target or ring, minus the constant for whole ones."""
        at = np.asarray(groups) - 1, ring_cells.astype(np.intp)
        if len(self.target_sizes) == 1:
            return self.table[0][at] - self.whole
        sizes = self.target_sizes
        positions = np.interp(-(np.arange(sizes[-1] + 1).clip(1) ** -0.5), -(sizes**-0.5), np.arange(len(sizes)))
        position = positions[target_cells.astype(np.intp)]
        lower = self.table[(np.floor(position).astype(int), *at)]
        upper = self.table[(np.ceil(position).astype(int), *at)]
        return lower + position % 1 * (upper - lower) - self.whole


def find_constants(rule: CfarRule, clutter: Clutter, ring: Ring, pfa: float, progress: Progress) -> Constants:
    """Compute the constants for a target that is independent of its ring. If it is not, correct them by simulation."""
    constants = _independent_constants(rule, clutter, ring, pfa, progress.part(0, 0.5))
    shared = clutter.correlation.correlation_at(*_gaps(cells(ring.boxes), ring.target.height // 2))
    is_notable = shared.mean() > _NOTABLE_MEAN or (rule == CfarRule.MAXIMUM and shared.max() > _NOTABLE_NEAREST)
    near = ring.within(square(min(ring.target.height + 2 * _SIMULATED_REACH, 41)))
    if rule == CfarRule.FIXED_LEVEL or clutter.floor.value or not is_notable or near.size < 2 * FEWEST_CELLS:
        return constants
    simulated = simulation.correlated_threshold(rule, clutter, near, pfa, progress.part(0.6, 1))
    plain = constants
    if near.size < ring.size:
        plain = _independent_constants(rule, clutter, near, pfa, progress.part(1, 1))
    # The unsimulated far cells dilute the correction for a mean, but not for the maximum.
    share = 1 if rule == CfarRule.MAXIMUM else near.size / ring.size
    if not clutter.is_additive:
        return replace(constants, table=constants.table + share * (math.log(simulated) - plain.whole))
    shift = share * (math.asinh(simulated) - math.asinh(plain.whole))
    return replace(constants, table=np.sinh(np.arcsinh(constants.table) + shift))


def _gaps(offsets: np.ndarray, half_side: int) -> np.ndarray:
    """Rows and columns from each offset to the nearest pixel of the target."""
    return np.maximum(np.abs(offsets) - half_side, 0).T


def _independent_constants(rule: CfarRule, clutter: Clutter, ring: Ring, pfa: float, progress: Progress) -> Constants:
    """Solve for a few counts of independent cells, and interpolate between them."""
    target = cells([ring.target])
    sizes = np.unique(np.rint(np.geomspace(1, len(target), _TARGET_SIZES)).astype(int))
    correlations = [_correlation_matrix(clutter.correlation, target[:size]) for size in sizes]
    independent = _independent_cells(rule, clutter.correlation, ring)
    make_solver = _gaussian_solver if clutter.is_gaussian else _skewed_solver if clutter.has_offset else _ratio_solver
    solve = make_solver(rule, clutter, ring, correlations, pfa)
    if rule == CfarRule.FIXED_LEVEL:
        return Constants(np.array(solve(1, 1)).reshape(-1, 1, 1), sizes, math.inf)

    tables = []
    for groups, part in progress.each(range(1, max(len(ring.groups), 1) + 1)):
        anchors = _anchors(independent[-1], groups, 3 if clutter.is_additive else 1)
        if rule != CfarRule.MEDIAN or clutter.correlation.correlation:
            tables.append(_interpolate(solve, anchors, groups, independent, part))
            continue
        # An even ring's median is the mean of two cells, and has a curve of its own.
        evens, odds = (sorted({count + (count - parity) % 2 for count in anchors}) for parity in (0, 1))
        even, odd = (_interpolate(solve, counts, 1, independent, half) for counts, half in part.each([evens, odds]))
        tables.append(np.where(np.arange(ring.size + 1) % 2, odd, even))
    return Constants(np.stack(tables, axis=1), sizes, float(independent[-1]))


Solver = Callable[[int, int], list[float]]  # for a ring's cells and groups, the value for each target size


def _interpolate(solve: Solver, anchors: list[int], groups: int, counts: np.ndarray, progress: Progress) -> np.ndarray:
    """Return constants as (target sizes, counts). They are interpolated in arcsinh, as they soar for small rings."""
    solved = np.array([solve(count, groups) for count, _ in progress.each(anchors)])
    curve = interpolate.PchipInterpolator(np.log(anchors), np.arcsinh(solved))
    return np.sinh(curve(np.log(np.maximum(counts, anchors[0])))).T


def _ratio_solver(rule: CfarRule, clutter: Clutter, _: Ring, correlations: list[np.ndarray], pfa: float) -> Solver:
    distribution = clutter.distribution()
    targets = [_target_distribution(distribution, matrix) for matrix in correlations]
    has_closed_form = clutter.model == Model.EXPONENTIAL and len(targets) == 1 and rule in theory.CLOSED_FORMS

    def solve(count: int, groups: int) -> list[float]:
        if has_closed_form and groups == rule.groups:
            return [math.log(theory.threshold_constant(rule, count, pfa))]
        logs, weights = ring_distributions.log_levels(rule, distribution, count, groups)

        def log_constant(target: Distribution) -> float:
            return theory.solve_falling(lambda log_c: (target.survival(log_c + logs) * weights).sum(), pfa)

        return [log_constant(target) for target in targets]

    return solve


def _gaussian_solver(
    rule: CfarRule, clutter: Clutter, ring: Ring, correlations: list[np.ndarray], pfa: float
) -> Solver:
    for_level = _independent_cells(rule, clutter.correlation, ring)[-1]
    for_std = ring.size / _pair_sum(ring, clutter.correlation, np.square)

    def solve(count: int, groups: int) -> list[float]:
        freedom = min(max(count * for_std / for_level - 1, 2) * clutter.floor.freedom_gain, 1e6)
        exceedance = ring_distributions.gaussian_exceedance(rule, count, groups, freedom)
        # Correct the sample variance, which is biased low when the cells are correlated.
        pixels = count * ring.size / for_level
        shortfall = 1 if rule == CfarRule.FIXED_LEVEL else math.sqrt((1 - 1 / count) / (1 - 1 / pixels))

        def constant(variance: float) -> float:
            return math.sinh(theory.solve_falling(lambda x: exceedance(math.sinh(x), variance), pfa))

        return [constant(matrix.mean()) / (shortfall * clutter.floor.inflation) for matrix in correlations]

    return solve


def _skewed_solver(rule: CfarRule, clutter: Clutter, _: Ring, correlations: list[np.ndarray], pfa: float) -> Solver:
    distribution = clutter.distribution()
    targets = [_target_distribution(distribution, matrix) for matrix in correlations]

    def solve(count: int, groups: int) -> list[float]:
        if rule == CfarRule.FIXED_LEVEL:
            levels, stds, weights = np.ones(1), np.array(clutter.moments[:1]), np.ones(1)
        else:
            count = count if rule == CfarRule.MAXIMUM else min(count, _MOST_SKEWED_CELLS)
            levels, stds, weights = simulation.skewed_rings(rule, distribution, count, groups)

        def constant(target: Distribution) -> float:
            def exceedance(x: float) -> float:
                return (target.survival(np.log(np.maximum(levels + math.sinh(x) * stds, 1e-300))) * weights).sum()

            return math.sinh(theory.solve_falling(exceedance, pfa))

        return [constant(target) for target in targets]

    return solve


def _anchors(largest: float, groups: int, fewest: int) -> list[int]:
    """Return the cell counts to solve for: multiples of `groups`, spaced so that cached means are reused."""
    top = max(math.ceil(largest / groups - 1e-9), FEWEST_CELLS + 2)
    steps = {factor * 2**power for factor in (2, 3) for power in range(17)}
    counts = {*range(1, 6), *(step for step in steps if step < 64 or step % 3), top}
    return sorted(groups * count for count in counts if count <= top and groups * count >= fewest)


def _correlation_matrix(correlation: Speckle, offsets: np.ndarray) -> np.ndarray:
    return correlation.correlation_at(*(offsets[:, None] - offsets).transpose(2, 0, 1))


def _target_distribution(distribution: Distribution, correlations: np.ndarray) -> Distribution:
    """A mean of correlated speckle is distributed as a mean of independent values, weighted by the eigenvalues."""
    if np.count_nonzero(correlations) == len(correlations):
        return distribution.mean_of(len(correlations))
    weights = np.linalg.eigvalsh(np.sqrt(correlations))[::-1]
    return distribution.weighted_mean(weights[weights > 1e-3 * weights[0]].tolist())


def _independent_cells(rule: CfarRule, correlation: Speckle, ring: Ring) -> np.ndarray:
    """For every count of ring cells, return the effective number of independent cells for the rule's statistic."""
    if rule == CfarRule.MAXIMUM:
        # High values come in clusters. Along each axis, `ends` is the probability that one ends at the next pixel.
        height = -special.ndtri(1 / (ring.size + 1))
        rho = np.array([correlation.correlation_x, correlation.correlation_y])
        ends = special.erf(height * np.sqrt((1 - rho) / (1 + rho) / 2)) / special.erf(height / math.sqrt(2))
        whole = ring.size * ends.prod()
    else:
        effect = (lambda rho: np.arcsin(rho) / (np.pi / 2)) if rule == CfarRule.MEDIAN else np.abs
        whole = ring.size / _pair_sum(ring, correlation, effect)
    return 1 + (np.arange(ring.size + 1) - 1) * ((whole - 1) / (ring.size - 1))


def _pair_sum(ring: Ring, correlation: Speckle, effect: Callable[[np.ndarray], np.ndarray]) -> float:
    """Sum `effect` of the correlation over all pairs of ring cells, and divide by the number of cells."""
    down, across = np.mgrid[-_LONGEST_LAG : _LONGEST_LAG + 1, -_LONGEST_LAG : _LONGEST_LAG + 1]
    pairs = np.zeros(down.shape)
    for a in ring.boxes:
        for b in ring.boxes:
            rows = np.minimum(a.bottom, b.bottom + down) - np.maximum(a.row, b.row + down)
            columns = np.minimum(a.right, b.right + across) - np.maximum(a.column, b.column + across)
            pairs += rows.clip(0) * columns.clip(0)
    return float((pairs * effect(correlation.correlation_at(down, across))).sum() / ring.size)
