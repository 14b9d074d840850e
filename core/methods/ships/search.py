"""Running the network over one level of the pyramid, for its candidates, its hull pixels and its land."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy import special

from ...base.progress import Progress
from ...data.engine.engine import map_tiles
from ...data.engine.sampling import spaced_windows
from ...data.geo.shapes import Shapes
from ...data.geo.window import Window
from ...data.tiles.boxes import Boxes, square
from ...data.tiles.tile import Tile
from ...shared.network.augmentation import turned_outputs
from ...shared.network.response import CELL, network_tiles
from ...shared.network.unet import UNet, shipped_network
from .land import CELL_SIDE, LAND, WATER
from .pyramid import LONGEST_SEEN, Level, in_blocks
from .rectangles import Rectangle
from .sea import BLOCK, INPUTS, SeaClutter

WEIGHTS, TASK = Path(__file__).with_name("network.json"), "ships"
# The network's output channels. 0: the logit of a ship's centre, given water. 1: the logit of water. 2 to 5: ln length,
# ln width, cos 2θ and sin 2θ. 6 to 9: the logit of hull for each of the cell's 2 × 2 pixels.
CENTRE, IS_WATER, SHAPE, HULL, OUTPUTS = 0, 1, 2, 6, 10
KINDS = 2  # of image, each with its own calibration: measured values, and quicklooks
_SURELY_WATER = 0.85
_LIKELY_WATER = 0.65  # less is masked as land, so that the mask shows where ships may be hidden
_LEAST_AUGMENTED, _MOST_AUGMENTED, _CHIP_REACH = 0.05, 0.98, 80  # two confidences, and pixels
_SAMPLE_SIDE, _SAMPLE_TILES = 256, 48
_COVERED = 0.65  # of the amplitude
_HULL_LOGIT = -0.6  # below 0, or the parts of a hull that sidelobes hide would all be left out


@dataclass(frozen=True)
class Candidate:
    outline: Rectangle  # as the network estimates it, in the level's pixels
    confidence: float
    contrast: float  # the logarithm of its median amplitude over the sea's
    peak: float  # its brightest pixel, in standard deviations above the sea


@dataclass(frozen=True)
class Findings:
    factor: int
    candidates: list[Candidate]
    hulls: np.ndarray  # a bit for each pixel, packed along the rows
    ground: np.ndarray  # 0 for nodata, `WATER` or `LAND`, for each cell of `CELL_SIDE` pixels

    def hull_pixels(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """x and y of their centres."""
        top, left = max(window.row, 0), max(window.column, 0) // 8
        rows, columns = np.nonzero(np.unpackbits(self.hulls[top : window.bottom, left : window.right // 8 + 1], axis=1))
        return columns + 8 * left + 0.5, rows + top + 0.5


def search(level: Level, operation: Search, margin: int, progress: Progress) -> Findings:
    """Run the network over the requested extent, and `margin` of the level's pixels around it."""
    area = level.area(margin)
    hulls = np.zeros((area.bottom, area.right // 8), np.uint8)
    ground, candidates = np.zeros((area.bottom // CELL_SIDE, area.right // CELL_SIDE), np.uint8), []
    windows = in_blocks(network_tiles(operation, level, level.grid.window), area)
    for window, found in map_tiles(operation, [level], progress, windows):
        if found:
            candidates += found.candidates
            hulls[window.row : window.bottom, window.column // 8 : window.right // 8] = found.hulls
            ground[window.in_cells(CELL_SIDE).slices] = found.ground
    return Findings(level.factor, candidates, hulls, ground)


def land_shares(level: Level, operation: Search, shapes: Shapes, progress: Progress) -> tuple[int, int]:
    """The cells of land inside and outside some polygons, in a sample of the whole image that ignores them."""
    whole = replace(level, image=replace(level.image, excluded=None))
    windows, inside, outside = spaced_windows(level.grid.window, _SAMPLE_SIDE, _SAMPLE_TILES), 0, 0
    windows = [window.in_cells(BLOCK).in_pixels(BLOCK) for window in windows]
    for window, found in map_tiles(replace(operation, least=0.99), [whole], progress, windows):
        if found:
            is_land, is_inside = found.ground == LAND, shapes.burn(window)[::CELL_SIDE, ::CELL_SIDE] >= 0
            inside, outside = inside + int((is_land & is_inside).sum()), outside + int((is_land & ~is_inside).sum())
    return inside, outside


def scores_of(outputs: np.ndarray, is_all_water: bool = False) -> np.ndarray:
    """The score of each peak from its (n, `OUTPUTS`). It fades where the ground may be land."""
    afloat, water = special.expit(outputs[:, [CENTRE, IS_WATER]].T)
    return afloat if is_all_water else afloat * np.minimum(water / _SURELY_WATER, 1)


def ship_network() -> UNet:
    return shipped_network(WEIGHTS, TASK, INPUTS, OUTPUTS, KINDS)


@dataclass(frozen=True)
class Search:
    """The tile operation. Its candidates have a confidence over `least`."""

    network: UNet
    sea: SeaClutter
    is_quicklook: bool
    least: float
    is_all_water: bool = False
    is_coarse: bool = False
    bytes_per_pixel = 64

    @property
    def halo(self) -> int:
        return self.network.halo + CELL

    def __call__(self, tile: Tile) -> Findings | None:
        if not tile.core(tile.valid).any():
            return None
        planes = self.sea.network_inputs(tile.values, tile.valid, tile.padded_window, self.is_quicklook)
        response, candidates = self.network(planes, tile.valid, tile.padded_window), []
        calibration = self.network.calibrations[self.is_quicklook]
        least_logit = calibration.least_logit(min(self.least, _LEAST_AUGMENTED))
        centres, outputs = response.peaks(CENTRE, least_logit, tile.window, 1)
        confidences = calibration.confidence(scores_of(outputs, self.is_all_water))
        for index in np.flatnonzero((confidences > _LEAST_AUGMENTED) & (confidences < _MOST_AUGMENTED)):
            turned = turned_outputs(self.network, planes, tile.valid, tile.padded_window, centres[index], _CHIP_REACH)
            outputs[index, :SHAPE] = np.mean([outputs[index], *turned], axis=0)[:SHAPE]
        confidences = calibration.confidence(scores_of(outputs, self.is_all_water))
        for index in np.flatnonzero(confidences > self.least):
            outline = _outline(centres[index], outputs[index, SHAPE:HULL])
            brightness = self._brightness(outline, planes[0], tile.padded_window)
            candidates.append(Candidate(outline, float(confidences[index]), *brightness))
        logits, side = response.of_cells(IS_WATER, tile.window.in_cells(CELL)), CELL_SIDE // CELL
        parts = np.array([logits[row::side, column::side] for row, column in np.ndindex(side, side)])
        is_known = parts > -np.inf
        amplitude = tile.core(tile.values[0])  # 0 in an untagged border, which is no land
        has_echo = sum(amplitude[step::CELL_SIDE, step::CELL_SIDE] for step in range(CELL_SIDE)) > 0
        is_land = np.where(is_known, parts - special.logit(_LIKELY_WATER), 0).sum(axis=0) < 0
        is_land &= has_echo & (not self.is_all_water)
        ground = np.where(is_land, LAND, WATER) * is_known.any(axis=0)
        hulls = (response.of_pixels(HULL, tile.window) > _HULL_LOGIT) & tile.core(tile.valid)
        if self.is_coarse:
            hulls &= _is_mostly_covered(tile)
        return Findings(1, candidates, np.packbits(hulls, axis=1), ground.astype(np.uint8))

    def _brightness(self, outline: Rectangle, contrasts: np.ndarray, window: Window) -> tuple[float, float]:
        rows, columns = outline.pixels(window, 0.5)
        values = contrasts[rows - window.row, columns - window.column]
        return float(np.median(values)), math.expm1(values.max()) / self.sea.variation_at(outline.y, outline.x)


def _is_mostly_covered(tile: Tile) -> np.ndarray:
    """A large pixel that a hull barely touches is bright too, but it has little of its inner neighbours' power."""
    brightest = Boxes(tile.values[0], tile.window, tile.halo, maximum=True).of(square(3))
    return tile.core(tile.values[0]) > _COVERED * brightest


def _outline(centre: np.ndarray, shape: np.ndarray) -> Rectangle:
    length, width = np.exp(np.clip(shape[:2], 0.2, math.log(1.2 * LONGEST_SEEN))).tolist()
    return Rectangle(float(centre[0]), float(centre[1]), length, min(width, length), math.atan2(shape[3], shape[2]) / 2)
