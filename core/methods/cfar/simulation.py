"""Monte Carlo threshold constants, for the cases with no tractable distribution.

Those are skewed clutter with an unknown offset, and a target that is correlated with its ring.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from ...base.progress import Progress
from ...data.tiles.boxes import cells
from .clutter import Clutter
from .distributions import SCORES, Distribution, gamma_quantiles
from .options import CfarRule, Model
from .ring import Ring
from .ring_distributions import censor_factor, sorted_rings, statistics_by_median

_PATCH_VALUES, _FEWEST_PATCHES, _MOST_PATCHES = 6_000_000, 2500, 40_000
_CHAIN = 5  # each level keeps one patch in so many, and walks each as many steps
_MOST_FIELDS = 8


def levels_and_stds(
    rule: CfarRule, rings: np.ndarray, groups: Sequence[np.ndarray], censor: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rule's level and standard deviation for each row of (rings, cells).

    `groups` index the ring's parts. `censor` is the censoring factor of multiplicative clutter.
    """
    if rule in (CfarRule.MEDIAN, CfarRule.CENSORED_MEAN):
        return statistics_by_median(rule, rings, np.median(rings, axis=1, keepdims=True), censor)
    if rule == CfarRule.MAXIMUM:
        return rings.max(axis=1), rings.std(axis=1, ddof=1)
    level = np.max([rings[:, group].mean(axis=1) for group in groups], axis=0) if groups else rings.mean(axis=1)
    return level, rings.std(axis=1, ddof=1)


def skewed_rings(
    rule: CfarRule, distribution: Distribution, count: int, groups: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Simulate rings of independent cells, and return their levels, standard deviations and weights.

    Dark, smooth rings give most false alarms, so importance sampling draws more of them and weights them down.
    """
    scores, _ = sorted_rings(count)
    lean, turns = min(10 / math.sqrt(count), 2.0), np.arange(len(scores)) + 0.5
    even = special.ndtri(np.array([turns / len(scores), turns * (math.sqrt(5) - 1) / 2 % 1]))
    shift, length = drawn = even * (1 + lean / 2) - lean
    weights = np.exp((even**2 - drawn**2).sum(axis=0) / 2)
    lengths = np.sqrt((count - 1) * gamma_quantiles((count - 1) / 2, length))
    scores = scores * (lengths / np.linalg.norm(scores, axis=1))[:, None] + shift[:, None] / math.sqrt(count)
    rings = np.exp(distribution.log_quantile(scores))
    if groups > 1:
        rings = np.random.default_rng(count).permuted(rings, axis=1)
    return *levels_and_stds(rule, rings, np.array_split(np.arange(count), groups)), weights / weights.sum()


def correlated_threshold(rule: CfarRule, clutter: Clutter, ring: Ring, false_alarm: float, progress: Progress) -> float:
    """Return the score that correlated clutter exceeds with probability `false_alarm`, by subset simulation.

    Each level keeps the highest-scoring patches and runs Markov chains above the lowest of their scores. The cost grows
    only with the logarithm of 1/`false_alarm`.
    """
    score, shape = _patch_score(rule, clutter, ring)
    chains = min(max(_PATCH_VALUES // math.prod(shape), _FEWEST_PATCHES), _MOST_PATCHES) // _CHAIN
    generator = np.random.default_rng(0)
    patches = generator.standard_normal((chains * _CHAIN, *shape), np.float32)
    scores, share, stride = score(patches), 1.0, 0.6
    while false_alarm < share / _CHAIN:
        best = np.argsort(scores)[-chains:]
        bound, share = scores[best[0]], share / _CHAIN
        patches[:chains], scores[:chains] = patches[best], scores[best]
        for start in range(0, len(scores) - chains, chains):
            progress.update(math.log(share) / math.log(false_alarm))
            last, following = slice(start, start + chains), slice(start + chains, start + 2 * chains)
            moved = generator.standard_normal((chains, *shape), np.float32) * np.float32(stride)
            moved += np.float32(math.sqrt(1 - stride**2)) * patches[last]
            tried = score(moved)
            failed = ~(tried >= bound)
            moved[failed], tried[failed] = patches[last][failed], scores[last][failed]
            patches[following], scores[following] = moved, tried
            stride = min(stride * math.exp(0.6 - failed.mean()), 0.95)
    return float(np.quantile(scores, 1 - false_alarm / share))


def _patch_score(rule: CfarRule, clutter: Clutter, ring: Ring) -> tuple[Callable[[np.ndarray], np.ndarray], list[int]]:
    """The score of patches that are made from white Gaussian fields, and the shape of one patch's fields.

    Speckle is a sum of squared fields, as a radar makes it; other clutter is one field. Either is then given the
    model's quantiles.
    """
    target, around = cells([ring.target]), cells(ring.boxes)
    lines = [np.unique(np.concatenate([target, around])[:, axis]) for axis in (0, 1)]
    looks = clutter.shape[0] if clutter.model in (Model.GAMMA, Model.K) else 1.0
    is_speckle = clutter.model not in (Model.GAUSSIAN, Model.LOG_NORMAL) and looks <= _MOST_FIELDS
    fields = min(max(round(2 * looks), 1), _MOST_FIELDS) if is_speckle else 1
    distribution = None if clutter.is_gaussian else clutter.distribution()
    censor = censor_factor(distribution) if distribution and not clutter.is_additive else None

    def root(down: np.ndarray | int, across: np.ndarray | int) -> np.ndarray:
        matrix = clutter.correlation.correlation_at(np.asarray(down), np.asarray(across))
        if clutter.model == Model.LOG_NORMAL:
            matrix = np.log1p(matrix * math.expm1(clutter.shape[0] ** 2)) / clutter.shape[0] ** 2
        variances, vectors = np.linalg.eigh(np.sqrt(matrix) if is_speckle else matrix)
        return (vectors * np.sqrt(variances.clip(0)) @ vectors.T).astype(np.float32)

    def places(offsets: np.ndarray) -> np.ndarray:
        return np.searchsorted(lines[0], offsets[:, 0]) * len(lines[1]) + np.searchsorted(lines[1], offsets[:, 1])

    rows, columns = root(np.subtract.outer(lines[0], lines[0]), 0), root(0, np.subtract.outer(lines[1], lines[1]))
    in_target, in_ring = places(target), places(around)
    groups = [np.flatnonzero(np.isin(in_ring, places(cells(group)))) for group in ring.groups]
    drawn = gamma_quantiles(fields / 2, SCORES) * fields if is_speckle else SCORES

    def score(patches: np.ndarray) -> np.ndarray:
        smooth = rows @ (patches.reshape(-1, len(columns)) @ columns).reshape(patches.shape)
        values = (np.square(smooth).sum(axis=1) if is_speckle else smooth).reshape(len(patches), -1)
        values = np.interp(values, drawn, np.exp(distribution.logs)) if distribution else values.astype(float)
        level, std = levels_and_stds(rule, values[:, in_ring], groups, censor)
        own = values[:, in_target].mean(axis=1)
        return (own - level) / np.maximum(std, 1e-30) if clutter.is_additive else own / level

    return score, [fields, len(rows), len(columns)]
