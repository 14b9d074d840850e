"""The interface that all edge detectors share, and their thresholds from a Monte Carlo simulation of speckle."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ...base.progress import Progress
from ...data.engine.engine import map_tiles
from ...data.geo.grid import Grid
from ...data.tiles.tile import Blank, Tile
from ...shared.speckle.speckle import Speckle, speckle_field
from .elementary import ElementaryDetector
from .networks import read_network, shipped_model
from .options import EdgeMethod, EdgeOptions

_SIDE, _FEWEST_PIECES, _MOST_PIECES = 512, 3, 16
# A network's false alarms come in runs, so it takes many of them to fix a rate.
_WANTED_ALARMS, _FEWEST_ALARMS = 24_000, 250
# Raised to this power, a strength has a nearly exponential tail. Log odds and variances have one as they are.
_TAIL_POWERS = {EdgeMethod.RATIO_HARRIS: 0.5, EdgeMethod.RATIO_OF_AVERAGES: 2.0, EdgeMethod.QUASI_RANGE: 0.5}


class Detector(Protocol):
    @property
    def method(self) -> EdgeMethod: ...

    @property
    def speckle(self) -> Speckle: ...

    @property
    def reach(self) -> int:
        """How far away the pixels lie that a result depends on."""

    def strength(self, amplitude: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """Float32 evidence of an edge, without a border of `reach`. Invalid amplitude is 0."""


def make_detector(options: EdgeOptions, speckle: Speckle) -> Detector:
    if options.method.is_network:
        return read_network(options.model or shipped_model(options.method), speckle)
    return ElementaryDetector.of(options, speckle)


def to_score(detector: Detector, strength: np.ndarray) -> np.ndarray:
    """Return the published statistic. The DCT count's strength has a fraction, which only breaks ties."""
    return np.floor(strength) if detector.method == EdgeMethod.DCT_COUNT else strength


def find_threshold(detector: Detector, false_alarm_rate: float, pixels: int, progress: Progress) -> float:
    """Return the strength that homogeneous speckle exceeds with probability `false_alarm_rate`.

    An image of few `pixels` gets a shorter simulation, since its own count of false alarms is noisier still.
    """
    useful = min(max(6 * pixels / _SIDE**2, _FEWEST_PIECES), _MOST_PIECES)
    if false_alarm_rate * _MOST_PIECES * _SIDE**2 < 2 * _FEWEST_ALARMS:
        useful = min(useful, _MOST_PIECES / 3)  # such a rate is extrapolated in any case
    pieces = math.ceil(min(_WANTED_ALARMS / false_alarm_rate / _SIDE**2, useful))
    field = Blank(Grid(_SIDE, _SIDE * pieces))
    parts = map_tiles(_FlatStrength(detector), [field], progress, field.grid.window.split(_SIDE, _SIDE))
    strengths = np.concatenate([strength.ravel() for _, strength in parts])
    rarest = _FEWEST_ALARMS / len(strengths)
    if false_alarm_rate >= rarest:
        return float(np.quantile(strengths, 1 - false_alarm_rate))
    if false_alarm_rate < rarest / 10:
        progress.info(f"A rate of {false_alarm_rate:g} is too rare to simulate, so its threshold is extrapolated.")
    power = _TAIL_POWERS.get(detector.method, 1.0)
    lower, upper = np.quantile(strengths, (1 - 10 * rarest, 1 - rarest)).astype(np.float64) ** power
    return float((upper + (upper - lower) * math.log10(rarest / false_alarm_rate)) ** (1 / power))


@dataclass(frozen=True)
class _FlatStrength:
    detector: Detector
    halo = 0
    bytes_per_pixel = 100

    def __call__(self, tile: Tile) -> np.ndarray:
        window = tile.window.grown(self.detector.reach)
        amplitude = np.sqrt(speckle_field(window, self.detector.speckle, seed=0, stream=7))
        return self.detector.strength(amplitude, np.ones(window.shape, bool))
