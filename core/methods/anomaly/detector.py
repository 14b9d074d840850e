"""The score and levels of every pixel of a tile."""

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
from .echoes import spoilt_pools
from .features import Features
from .layout import Layout
from .options import Method
from .rules import statistic
from .signal import Signal

_CALMEST = np.float32(0.1)  # keeps a flat neighbourhood from magnifying the score without limit
_ECHOING_RATE = 1e-7  # a pixel less rare than this leaves no echo
_RETESTED_VALUES = 1_000_000
_OWN_SHARE = np.float32(0.1)  # of a score; with less, the rest was an echo


@dataclass(frozen=True)
class Wanted:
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
class Unevenness:
    """The background's local variance, as exp(slope · roughness + offset) times the image's."""

    slope: float
    offset: float


@dataclass(frozen=True)
class Detector:
    """A tile operation. Each bank holds the filters of u, then the rule's partners, then any levels."""

    method: Method
    components: Components
    signal: Signal
    layout: Layout
    fallbacks: np.ndarray
    banks: np.ndarray
    freedom: int
    threshold: float
    wanted: Wanted
    unevenness: Unevenness | None = None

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
        """The score, the same with its echoes, and the levels in each band if they are wanted."""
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
            if self.unevenness:
                log_variance = self.roughness(distance, tile.window)[1] * np.float32(self.unevenness.slope)
                log_variance += np.float32(self.unevenness.offset)
                gain = np.exp(log_variance * np.float32(-0.5 if self.method == Method.KNOWN_LEVELS else -1))
                score *= gain
            echoing = score.copy()
            self._clear_echoes(score, gain, distance, features, tile.window)
        return score, echoing, self._band_levels(tile, levels[(..., *inside)]) if self.wanted.any_levels else None

    def features(self, tile: Tile, margin: int = 0) -> Features:
        """Over the tile's window with `margin` more on each side."""
        window = tile.window.grown(margin)
        return Features.of(self.components.of(tile.values), tile.valid, window, self.layout, self.fallbacks)

    def _clear_echoes(
        self, score: np.ndarray, gain: np.ndarray, distance: np.ndarray, features: Features, window: Window
    ) -> None:
        """Test again each detection that has a stronger anomaly in its ring, without that side of the ring.
        If it then fails, or loses nearly all of its score, it takes the new one."""
        rows, columns = np.divmod(np.flatnonzero(score >= np.float32(self.threshold)), window.width)
        if not len(rows):
            return
        variance = gain[rows, columns] ** (-2 if self.method == Method.KNOWN_LEVELS else -1)
        least = special.chdtri(self.freedom, _ECHOING_RATE) * variance
        spoilt = spoilt_pools(distance, window, self.layout, (rows, columns), least)
        doubted, reach = np.flatnonzero(spoilt.any(axis=0)), self.layout.reach
        filters = self.banks.shape[1] - len(self.components.forward) * self.wanted.any_levels
        step = _RETESTED_VALUES // len(features.taps)
        for start in range(0, len(doubted), step):
            some = doubted[start : start + step]
            y, x = rows[some], columns[some]
            outputs = features.without(y + reach, x + reach, spoilt[:, some], self.fallbacks).filtered(self.banks)
            again = statistic(self.method, outputs[: self.freedom], outputs[self.freedom : filters])[0] * gain[y, x]
            is_echo = again < np.maximum(np.float32(self.threshold), _OWN_SHARE * score[y, x])
            score[y, x] = np.where(is_echo, again, score[y, x])

    def roughness(self, distance: np.ndarray, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The logarithm of uᵀu for each degree of freedom over `window`, and its mean in each pixel's ring.

        `distance` has a border of the layout's reach. The logarithm keeps other anomalies from hiding this one.
        """
        known, reach = np.isfinite(distance), self.layout.reach
        logs = np.log(distance / np.float32(self.freedom) + _CALMEST)
        np.copyto(logs, 0, where=~known)
        counts = Counts(known, window, reach).over(self.layout.ring)
        around = Boxes(logs, window, reach).over(self.layout.ring) / np.maximum(counts, np.float32(1))
        return logs[reach:-reach, reach:-reach], around

    def _band_levels(self, tile: Tile, levels: np.ndarray) -> np.ndarray:
        """What the components miss has little background, so a plain fit of the shape finds its level."""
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
    wanted: Wanted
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
