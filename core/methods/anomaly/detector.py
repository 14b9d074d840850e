"""The local anomaly detector and global RX, as operations on one tile.

A strong anomaly contaminates the prediction of every pixel that has it in its ring. The false detections that this
causes are called echoes here.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...data.geo.window import Window
from ...data.tiles.boxes import Boxes, Counts
from ...data.tiles.tile import Tile
from ...shared.objects.detections import DetectedTile
from ...shared.objects.runs import Runs, bounded, threshold_mask
from .components import Components
from .features import Features
from .layout import Layout
from .options import Method
from .rules import statistic
from .signal import Signal

_LOG_FLOOR = np.float32(0.1)  # keeps a flat neighbourhood from magnifying the score without limit
_ECHOING_RATE = 1e-7  # only an anomaly rarer than this causes echoes
_RETESTED_VALUES = 1_000_000
_OWN_SHARE = np.float32(0.1)  # a detection that keeps less than this share of its score on a retest was an echo
_STRONG_SHARE = 0.1  # of the strongest in a ring; what is weaker may itself be an echo


@dataclass(frozen=True)
class Outputs:
    """What a tile must return besides its mask."""

    score: bool = False
    levels: bool = False
    peak_levels: bool = False
    checks: tuple[tuple[float, float], ...] = ()  # other false-alarm probabilities, each with its threshold

    def pack(
        self,
        window: Window,
        score: np.ndarray,
        threshold: float,
        levels: np.ndarray | None,
        rejected: np.ndarray | None = None,
    ) -> DetectedTile:
        """`rejected` holds the (n, 2) places that keep their score but are not marked."""
        score = np.ascontiguousarray(bounded(score))
        mask = threshold_mask(score, threshold)
        if rejected is not None:
            mask[tuple(rejected.T)] = 0
        runs = Runs.of(window, mask, score, levels if self.peak_levels else None)
        exceedances = np.array([np.count_nonzero(score >= np.float32(other)) for _, other in self.checks])
        return DetectedTile(mask, runs, score if self.score else None, levels if self.levels else None, exceedances)

    @property
    def any_levels(self) -> bool:
        return self.levels or self.peak_levels


@dataclass(frozen=True)
class Heterogeneity:
    """The background's local variance, as exp(slope · roughness + offset) times the image's."""

    slope: float
    offset: float


@dataclass(frozen=True)
class Detector:
    """The local detector.

    Each bank has the filters for the whitened statistic u, the rule's partners, and any levels.
    """

    method: Method
    components: Components
    signal: Signal
    layout: Layout
    fallbacks: np.ndarray
    banks: np.ndarray
    freedom: int
    threshold: float
    wanted: Outputs
    heterogeneity: Heterogeneity | None = None

    @property
    def halo(self) -> int:
        return 2 * self.layout.reach

    @property
    def bytes_per_pixel(self) -> int:
        planes = len(self.components) * (2 + len({box.shape for box in self.layout.boxes})) + self.banks.shape[1]
        return 4 * (planes + 10 + 4 * len(self.components.mean) * self.wanted.any_levels) + len(self.layout.boxes)

    def __call__(self, tile: Tile) -> DetectedTile:
        score, _, levels = self.score(tile)
        return self.wanted.pack(tile.window, score, self.threshold, levels)

    def score(self, tile: Tile) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        """Return the score, the score before echoes are cleared, and the levels in each band if they are wanted."""
        margin = self.layout.reach
        inside = tile.window.within(tile.window.grown(margin))
        features = self.features(tile, margin)
        outputs = features.filtered(self.banks)
        level_count = len(self.components.forward) * self.wanted.any_levels
        whitened, partners, levels = np.split(outputs, [self.freedom, len(outputs) - level_count])
        with np.errstate(over="ignore", invalid="ignore"):
            distance = score = statistic(self.method, whitened, partners)
            if self.method != Method.UNKNOWN_LEVELS:
                distance = statistic(Method.UNKNOWN_LEVELS, whitened, partners)
            score, gain = score[inside].copy(), np.broadcast_to(np.float32(1), tile.window.shape)
            if self.heterogeneity:
                log_variance = self.roughness(distance, tile.window)[1] * np.float32(self.heterogeneity.slope)
                log_variance += np.float32(self.heterogeneity.offset)
                gain = np.exp(log_variance * np.float32(-0.5 if self.method == Method.KNOWN_LEVELS else -1))
                score *= gain
            echoing = score.copy()
            self._clear_echoes(score, gain, distance, features, tile.window)
        return score, echoing, self._band_levels(tile, levels[(..., *inside)]) if self.wanted.any_levels else None

    def features(self, tile: Tile, margin: int = 0) -> Features:
        """Compute the features over the tile's window, grown by `margin` on each side."""
        window = tile.window.grown(margin)
        return Features.of(self.components.of(tile.values), tile.valid, window, self.layout, self.fallbacks)

    def _clear_echoes(
        self, score: np.ndarray, gain: np.ndarray, distance: np.ndarray, features: Features, window: Window
    ) -> None:
        """Retest each detection that has a stronger anomaly in its ring, without that side of the ring.

        The new score replaces the old one if it is under the threshold or is a small share of the old.
        """
        rows, columns = np.divmod(np.flatnonzero(score >= np.float32(self.threshold)), window.width)
        if not len(rows):
            return
        variance = gain[rows, columns] ** (-2 if self.method == Method.KNOWN_LEVELS else -1)
        least = special.chdtri(self.freedom, _ECHOING_RATE) * variance
        contaminated = contaminated_pools(distance, window, self.layout, (rows, columns), least)
        suspects, reach = np.flatnonzero(contaminated.any(axis=0)), self.layout.reach
        filters = self.banks.shape[1] - len(self.components.forward) * self.wanted.any_levels
        step = _RETESTED_VALUES // len(features.taps)
        for start in range(0, len(suspects), step):
            some = suspects[start : start + step]
            y, x = rows[some], columns[some]
            outputs = features.without(y + reach, x + reach, contaminated[:, some], self.fallbacks).filtered(self.banks)
            again = statistic(self.method, outputs[: self.freedom], outputs[self.freedom : filters])[0] * gain[y, x]
            is_echo = again < np.maximum(np.float32(self.threshold), _OWN_SHARE * score[y, x])
            score[y, x] = np.where(is_echo, again, score[y, x])

    def roughness(self, distance: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """Return the local log variance, ln(uᵀu / degrees of freedom), over `window`, and its mean in each pixel's
        ring.

        `distance` has a border of the layout's reach. The logarithm keeps other anomalies from masking this one.
        """
        known, reach = np.isfinite(distance), self.layout.reach
        logs = np.log(distance / np.float32(self.freedom) + _LOG_FLOOR)
        np.copyto(logs, 0, where=~known)
        counts = Counts(known, window, reach).over(self.layout.ring)
        around = Boxes(logs, window, reach).over(self.layout.ring) / np.maximum(counts, np.float32(1))
        return logs[reach:-reach, reach:-reach], around

    def _band_levels(self, tile: Tile, levels: np.ndarray) -> np.ndarray:
        """Convert levels from components to bands. Outside the components' subspace, a least-squares fit is enough."""
        components = self.components
        if not components.is_reduced:
            return components.in_bands(levels)
        weights = self.signal.weights / np.maximum(np.square(self.signal.weights).sum(axis=0), 1e-300)
        mean = components.mean.astype(np.float32)[:, None, None]
        fitted = np.zeros((len(mean), *tile.window.shape), np.float32)
        for cell, weight in zip(self.layout.cells, weights.astype(np.float32), strict=True):
            place = Window(tile.window.row + cell.row, tile.window.column + cell.column, *tile.window.shape)
            fitted += weight[:, None, None] * (tile.values[(..., *place.within(tile.padded_window))] - mean)
        fitted += components.in_bands(levels - components.of(fitted + mean)[: len(levels)])
        return fitted


@dataclass(frozen=True)
class GlobalRx:
    """A tile operation: each pixel's squared Mahalanobis distance from the whole image."""

    components: Components
    threshold: float
    wanted: Outputs
    halo = 0

    @property
    def freedom(self) -> int:
        return len(self.components)

    @property
    def bytes_per_pixel(self) -> int:
        return 4 * len(self.components.mean) * (1 + 3 * self.wanted.any_levels) + 16

    def __call__(self, tile: Tile) -> DetectedTile:
        whitened = self.components.of(tile.values)
        score = statistic(Method.GLOBAL_RX, whitened, whitened[:0])
        score[~tile.valid] = np.nan
        levels = None
        if self.wanted.any_levels:
            levels = tile.values - self.components.mean.astype(np.float32)[:, None, None]
            levels[:, ~tile.valid] = np.nan
        return self.wanted.pack(tile.window, score, self.threshold, levels)


def contaminated_pools(
    distance: np.ndarray, window: Window, layout: Layout, pixels: tuple[np.ndarray, np.ndarray], least: np.ndarray
) -> np.ndarray:
    """Return a (pools, pixels) mask of the pools that hold an anomaly, for pixels with a stronger one in their ring.

    `distance` is uᵀu over `window` with a border of the layout's reach. Values below `least` are not anomalies.
    """
    reach = layout.reach
    own = distance[reach:-reach, reach:-reach][pixels]
    if not np.fmax.reduce(distance, axis=None) > least.min():
        return np.zeros((len(layout.pools), len(own)), bool)
    maxima = Boxes(np.fmax(distance, np.float32(0)), window, reach, maximum=True)
    peaks = np.array([maxima.of(pool)[pixels] for pool in layout.pools])
    strongest = peaks.max(axis=0)
    return (strongest > own) & (peaks > np.maximum(least, _STRONG_SHARE * strongest))
