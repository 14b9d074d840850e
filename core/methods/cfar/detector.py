"""The CFAR detector, as an operation on one tile."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...base.progress import Progress
from ...data.tiles.boxes import area
from ...data.tiles.tile import Tile
from ...shared.objects.detections import DetectedTile
from ...shared.objects.runs import Runs, bounded, threshold_mask
from ...shared.speckle.scale import LARGEST_INTENSITY, Scale, to_intensity
from .clipping import Clipping
from .constants import Constants, find_constants
from .estimation import ClutterEstimate
from .options import CfarRule, TargetOptions
from .ring import FEWEST_CELLS, Ring
from .ring_distributions import censor_factor
from .statistics import GAUSSIAN_CENSOR, Background, RingStatistics

_ROUNDING = 1e-5


@dataclass(frozen=True)
class Detector:
    """Score and threshold a tile, where y is the target window's mean and v is the ring's background level.

    The score is y/v for multiplicative clutter, and (y − v)/s for additive clutter, where s is the ring's standard
    deviation. If the user gives the offset T, it is y − c·v. Where nodata or the border truncates the ring or target,
    the score is rescaled to that of a whole one with the same false-alarm probability, so one threshold serves the
    image.
    """

    rule: CfarRule
    ring: Ring
    constants: Constants
    scale: Scale | None
    additive: bool
    level: float
    deviation: float
    least: float
    spread_floor: float
    censor: float
    every_score: bool  # otherwise only the scores of detected pixels are needed
    factor: float | None = None  # c and T, if the user gave them
    offset: float | None = None
    clipping: Clipping | None = None

    @classmethod
    def design(
        cls, estimate: ClutterEstimate, options: TargetOptions, every_score: bool, progress: Progress
    ) -> Detector:
        rule, clutter = options.rule, estimate.clutter
        ring = Ring.of(options.windows, rule, estimate.split)
        additive, typed = clutter.is_additive, (options.threshold_factor, options.threshold_offset)
        if typed[1 if additive else 0] is None:
            constants = find_constants(rule, clutter, ring, options.false_alarm, progress)
        else:
            table = np.zeros((1, max(len(ring.groups), 1), ring.size + 1))
            constants = Constants(table, np.ones(1), ring.size)
        is_ratio_censored = rule == CfarRule.CENSORED_MEAN and not additive
        censor = censor_factor(clutter.distribution()) if is_ratio_censored else GAUSSIAN_CENSOR
        floors = estimate.least, clutter.floor.value
        whole_image = estimate.level, estimate.deviation
        made = cls(rule, ring, constants, estimate.scale, additive, *whole_image, *floors, censor, every_score, *typed)
        return replace(made, clipping=estimate.clipping)

    @property
    def threshold(self) -> float:
        if self.offset is not None:
            return self.offset
        if self.factor is not None and not self.additive:
            return self.factor
        return self.constants.whole if self.additive else math.exp(self.constants.whole)

    @property
    def halo(self) -> int:
        return self.ring.target.height // 2 if self.rule == CfarRule.FIXED_LEVEL else self.ring.reach

    @property
    def bytes_per_pixel(self) -> int:
        return (110 if self.rule.groups > 1 else 44) * (2 if self.additive else 1)

    @property
    def _origin(self) -> float:
        """The value subtracted from additive data to keep float32 precise. A manual threshold needs the raw values."""
        return self.level if self.factor is None and self.offset is None else 0.0

    def __call__(self, tile: Tile) -> DetectedTile:
        score = self.score(tile)
        mask = threshold_mask(score, self.threshold)
        return DetectedTile(mask, Runs.of(tile.window, mask, score), score if self.every_score else None)

    def score(self, tile: Tile) -> np.ndarray:
        plane = tile.values[0]
        is_ready = self.scale == Scale.INTENSITY and plane.min() >= 0 and plane.max() <= LARGEST_INTENSITY
        if self.clipping:
            plane = self.clipping.restore(tile)
        elif self.scale and not is_ready:
            plane = to_intensity(plane, tile.valid, self.scale)
        if self.additive:
            plane = np.subtract(bounded(plane), self._origin, dtype=float)
            plane *= tile.valid
        statistics = RingStatistics(plane, tile, self.ring)
        target_cells = statistics.counts.over([self.ring.target])
        target = statistics.sums.of(self.ring.target)
        if area([self.ring.target]) > 1:
            target = target / np.maximum(target_cells, np.float32(1))
        with np.errstate(over="ignore", invalid="ignore"):
            find = self._differences if self.additive else self._ratios
            score = bounded(find(statistics, target, target_cells)).astype(np.float32, copy=False)
        if np.ndim(target_cells):
            has_ring = self.rule == CfarRule.FIXED_LEVEL or statistics.count >= FEWEST_CELLS
            score[~(tile.core(tile.valid) & has_ring)] = np.nan
        return score

    def _ratios(self, statistics: RingStatistics, target: np.ndarray, target_cells: np.ndarray) -> np.ndarray:
        def scaled(background: Background) -> np.ndarray:
            cut, excess = self._excess_where_cut(background, target_cells)
            if not np.any(excess):
                return target
            lowered = target.copy()
            lowered[cut] *= np.exp(-excess).astype(np.float32)
            return lowered

        least = np.float32(self.least)
        if self.rule == CfarRule.MEDIAN and not self.every_score and self.offset is None and self.threshold > 0:
            target = scaled(Background(least, statistics.count))
            limits = bounded(target * np.float32((1 + _ROUNDING) / self.threshold))
            return target / np.maximum(statistics.median_where_below(limits), least)
        if self.rule == CfarRule.FIXED_LEVEL:
            background = Background(np.float32(self.level), np.float32(0))
        elif self.rule == CfarRule.CENSORED_MEAN:
            background = Background(
                statistics.censored(statistics.median * np.float32(self.censor))[0], statistics.count
            )
        else:
            background = statistics.background(self.rule)
        if self.offset is not None:
            factor = np.exp(self.constants.whole + self._excess(background, target_cells))
            return target - background.level.astype(float) * (factor if self.factor is None else self.factor)
        return scaled(background) / np.maximum(background.level, least)

    def _differences(self, statistics: RingStatistics, target: np.ndarray, target_cells: np.ndarray) -> np.ndarray:
        if self.rule == CfarRule.FIXED_LEVEL:
            background = Background(np.float64(self.level - self._origin), np.float32(0))
            variance = np.float64(self.deviation) ** 2
        elif self.rule == CfarRule.CENSORED_MEAN:
            limits = statistics.median + self.censor * self._std(statistics.lower_variance())
            level, variance = statistics.censored(limits.astype(np.float32))
            background = Background(level, statistics.count)
        else:
            background = statistics.background(self.rule)
            variance = statistics.lower_variance() if self.rule == CfarRule.MEDIAN else statistics.variance()
        score = target - (background.level if self.factor is None else self.factor * background.level.astype(float))
        if self.offset is not None:
            return score
        score /= self._std(variance)
        return np.subtract(score, self._excess(background, target_cells), out=score)

    def _std(self, variance: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(np.asarray(variance, float), self.least**2) + self.spread_floor**2)

    def _excess(self, background: Background, target_cells: np.ndarray) -> np.ndarray:
        cut, where_cut = self._excess_where_cut(background, target_cells)
        excess = np.zeros(cut.shape)
        excess[cut] = where_cut
        return excess

    def _excess_where_cut(self, background: Background, target_cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a mask of the pixels whose target or ring is truncated, and the excess of their constants.

        The mask is a scalar if all pixels of the tile are alike.
        """
        if not np.ndim(target_cells):
            return np.array(True), self.constants.excess(target_cells, background.groups, background.cells)
        counts = target_cells, background.groups, background.cells
        wholes = area([self.ring.target]), len(self.ring.groups), self.constants.table.shape[2] - 1
        cut = np.zeros(target_cells.shape, bool)
        for count, whole in zip(counts, wholes, strict=True):
            if np.any(is_short := count < whole):
                cut |= is_short
        return cut, self.constants.excess(*(np.broadcast_to(count, cut.shape)[cut] for count in counts))
