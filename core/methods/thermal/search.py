"""Running the network over a frame, and measuring the objects that it marks."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import ndimage, special

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.engine.engine import map_tiles
from ...data.geo.window import Window
from ...data.tiles.tile import Tile
from ...shared.network.augmentation import turned_outputs
from ...shared.network.response import CELL, Response, network_tiles
from ...shared.network.unet import UNet, shipped_network
from .contrast import INPUTS, MARGIN, contrast_planes
from .frames import FLOOR, Frame
from .kernels import limit_spikes

WEIGHTS, TASK = Path(__file__).with_name("network.json"), "thermal"
# The network's output channels: the logit of an object's centre, and each pixel's logit of belonging to an object.
CENTRE, MASK, OUTPUTS = 0, 1, 5
MOST_OBJECTS = 250_000
_REACH = 14  # pixels from an object's centre to its farthest part
_LEAST_AUGMENTED, _MOST_AUGMENTED, _CHIP_REACH = 0.15, 0.85, 56  # two confidences, and pixels
_MOST_SPIKE = 8  # times the range of its neighbours, which optics spread a real point over
_EIGHT_WAY = np.ones((3, 3), bool)


@dataclass(frozen=True)
class Spot:
    """A small warm or cold object."""

    confidence: float
    band: int
    x: float
    y: float
    contrast: float  # of its extreme pixel against the median around it, in the image's unit
    pixels: np.ndarray  # (2, n): rows and columns


def thermal_network() -> UNet:
    return shipped_network(WEIGHTS, TASK, INPUTS, OUTPUTS)


def search(frame: Frame, network: UNet, signs: tuple[int, ...], least: float, progress: Progress) -> list[Spot]:
    """The objects with a confidence over `least`, the surest first. A sign is 1 for warm ones, and −1 for cold."""
    operation, image, spots = _Search(frame, network, signs, least), frame.image, []
    windows = network_tiles(operation, image, image.grid.mapped.grown(2 * _REACH).clipped(image.grid.window))
    for _, found in map_tiles(operation, [image], progress, windows):
        spots += found
        if len(spots) > MOST_OBJECTS:
            raise NoisewiseError(
                f"“{image.name}” holds more than {MOST_OBJECTS:,} possible objects, which is the limit for a frame. "
                "Search a part of it with EXTENT, or leave land out with EXCLUDE."
            )
    return _without_repeats(sorted(spots, key=lambda spot: (-spot.confidence, spot.y, spot.x)))


def _without_repeats(spots: list[Spot]) -> list[Spot]:
    """The parts of one object, such as a drone's motors, may each have a peak, but they share its pixels."""
    taken: set[tuple[int, ...]] = set()
    kept = []
    for spot in spots:
        if taken.isdisjoint(own := set(map(tuple, spot.pixels.T.tolist()))):
            kept.append(spot)
            taken |= own
    return kept


@dataclass(frozen=True)
class _Search:
    frame: Frame
    network: UNet
    signs: tuple[int, ...]
    least: float
    bytes_per_pixel = 64

    @property
    def halo(self) -> int:
        return MARGIN + self.network.halo + _REACH + CELL + 1

    def __call__(self, tile: Tile) -> list[Spot]:
        if not tile.core(tile.valid).any():
            return []
        window = tile.window.grown(self.halo - MARGIN - 1).clipped(self.frame.image.grid.window)
        grey, around = self.frame.grey_levels(tile), window.grown(MARGIN).within(tile.padded_window)
        # A dead or stuck pixel would inflate the clutter around it, and hide the objects there.
        limited = limit_spikes(grey, np.float32(_MOST_SPIKE))
        planes, spots = contrast_planes(limited[around], tile.valid[around], window, FLOOR), []
        (calibration,) = self.network.calibrations
        for sign in self.signs:
            inputs = planes if sign > 0 else -planes, tile.valid[window.within(tile.padded_window)], window
            response = self.network(*inputs)
            least_logit = calibration.least_logit(min(self.least, _LEAST_AUGMENTED))
            centres, outputs = response.peaks(CENTRE, least_logit, tile.window, 2)
            first = calibration.confidence(special.expit(outputs[:, CENTRE]))
            for index in np.flatnonzero((first > _LEAST_AUGMENTED) & (first < _MOST_AUGMENTED)):
                turned = turned_outputs(self.network, *inputs, centres[index], _CHIP_REACH)
                outputs[index] = np.mean([outputs[index], *turned], axis=0)
            confidences = calibration.confidence(special.expit(outputs[:, CENTRE])).tolist()
            for centre, confidence in zip(centres, confidences, strict=True):
                if confidence > self.least:
                    spots.append(self._measured(centre, confidence, sign, response, grey, tile))
        return spots

    def _measured(
        self, centre: np.ndarray, confidence: float, sign: int, response: Response, grey: np.ndarray, tile: Tile
    ) -> Spot:
        chip = Window(int(centre[1]) - 1, int(centre[0]) - 1, CELL, CELL).grown(_REACH)
        values, valid = sign * grey[chip.within(tile.padded_window)], tile.valid[chip.within(tile.padded_window)]
        shares = special.expit(response.of_pixels(MASK, chip).astype(float)) * valid + 1e-30 * valid
        middle = np.s_[_REACH - 1 : _REACH + 3, _REACH - 1 : _REACH + 3]
        parts, _ = ndimage.label(shares >= shares[middle].max() / 2, _EIGHT_WAY)
        is_own = parts == parts[middle].flat[shares[middle].argmax()]
        around = ndimage.maximum_filter(is_own, 9) & ~ndimage.maximum_filter(is_own, 3) & valid
        excess = values[is_own].astype(float) - np.median(values[around if around.any() else valid])
        pixels = np.array(np.nonzero(is_own), np.int32) + np.array([[chip.row], [chip.column]], np.int32)
        y, x = np.average(pixels + 0.5, axis=1, weights=np.maximum(excess, 1e-3)).tolist()
        return Spot(confidence, self.frame.number, x, y, sign * float(excess.max()) * self.frame.step, pixels)
