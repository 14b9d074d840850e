"""A U-Net (Ronneberger et al. 2015) that gives the same result for any tiling.

Each 2 × 2 pixels become the channels of one cell, so the finest level has half the image's resolution. After every
layer, a cell with no valid pixel is set to 0. Nodata thus acts exactly as the zero padding at the image's border does.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import special

from ...base.compiled.lanes import aligned_zeros
from ...data.files.modelfile import Section, read_model, write_model
from ...data.geo.window import Window
from .kernels import GROUP, MARGIN, add_upsampled, convolve, max_pool, padded_width
from .response import CELL, Response

KIND, VERSION = "u-net", 1
_MOST_LEVELS, _MOST_LAYERS, _LARGEST_WEIGHT = 6, 8, 1e4


@dataclass(frozen=True)
class Convolution:
    weights: np.ndarray  # (outputs, inputs, side, side), with a side of 1 or 3
    biases: np.ndarray

    @classmethod
    def read(cls, section: Section, inputs: int, side: int, outputs: int | None = None) -> Convolution:
        weights = section.array("weights", (outputs, inputs, side, side), -_LARGEST_WEIGHT, _LARGEST_WEIGHT)
        return cls(weights, section.array("biases", (len(weights),), -_LARGEST_WEIGHT, _LARGEST_WEIGHT))

    def __call__(self, features: np.ndarray, mask: np.ndarray, rectify: bool = True) -> np.ndarray:
        """A new feature map, whose channels are padded with zeros to whole groups."""
        outputs, inputs, side, _ = self.weights.shape
        channel, row, column = np.indices((inputs, side, side)).reshape(3, -1)
        taps = np.ravel_multi_index((channel, row + (side == 1), column + (side == 1)), features.shape)
        packed = np.zeros((outputs + -outputs % GROUP, len(taps) + 1), np.float32)
        packed[:outputs] = np.column_stack([self.weights.reshape(outputs, -1), self.biases])
        grouped = np.ascontiguousarray(packed.reshape(-1, GROUP, len(taps) + 1).transpose(0, 2, 1))
        out = _feature_map(len(packed), mask.shape)
        convolve(features.ravel(), taps.astype(np.uint64), grouped, np.float32(0 if rectify else -np.inf), mask, out)
        return out


@dataclass(frozen=True)
class Calibration:
    """Platt scaling (1999), which turns the network's score for a detection into the probability that it is true."""

    gain: float = 1.0
    offset: float = 0.0

    def confidence(self, scores: np.ndarray) -> np.ndarray:
        return special.expit(self.gain * special.logit(scores) + self.offset)

    def least_logit(self, confidence: float) -> float:
        return float(special.logit(confidence) - self.offset) / self.gain


@dataclass(frozen=True)
class UNet:
    """Levels are listed from the finest. Each coarser one follows a 2 × 2 max pooling."""

    encoder: tuple[tuple[Convolution, ...], ...]  # 3 × 3, rectified
    laterals: tuple[Convolution, ...]  # 1 × 1 and linear, from the next coarser level; upsampled and added
    decoder: tuple[Convolution, ...]  # 3 × 3, rectified, after that addition
    head: Convolution  # 1 × 1 and linear
    calibrations: tuple[Calibration, ...] = (Calibration(),)  # one for each kind of image

    @property
    def stride(self) -> int:
        """The side of the coarsest cells, in pixels."""
        return 2 ** len(self.encoder)

    @property
    def halo(self) -> int:
        """The farthest that an input pixel can lie from a pixel whose output it affects."""
        convolutions = [len(layers) + (level < len(self.decoder)) for level, layers in enumerate(self.encoder)]
        return sum(count * CELL * 2**level for level, count in enumerate(convolutions)) + self.stride - 1

    def __call__(self, planes: np.ndarray, valid: np.ndarray, window: Window) -> Response:
        """For `planes` (inputs, rows, columns) at `window` in the image. They are 0 where invalid, and not all are."""
        area = self._aligned_bounds(valid, window)
        cells = area.in_cells(CELL)
        features = _into_cells(planes, window, area)
        masks = [_into_cells(valid[None], window, area).max(axis=0)]
        levels = []
        for level, layers in enumerate(self.encoder):
            if level:
                masks.append(_pooled(masks[-1][None], cells.width >> level)[0])
                features = _pooled(features, cells.width >> level)
            for layer in layers:
                features = layer(features, masks[level])
            levels.append(features)
        for level in reversed(range(len(self.decoder))):
            coarse = self.laterals[level](levels.pop(), masks[level + 1], rectify=False)
            add_upsampled(coarse, cells.width >> level + 1, levels[-1])
            levels[-1] = self.decoder[level](levels[-1], masks[level])
        outputs, inside = self.head(levels.pop(), masks[0], rectify=False), np.s_[1:-1, MARGIN : MARGIN + cells.width]
        values = outputs[(slice(len(self.head.biases)), *inside)]
        if not masks[0][inside].all():
            np.copyto(values, -np.inf, where=masks[0][inside] == 0)
        return Response(values, cells)

    def _aligned_bounds(self, valid: np.ndarray, window: Window) -> Window:
        """The coarsest cells around the valid pixels. They are counted from the image's corner, not the tile's."""
        rows, columns = (np.flatnonzero(valid.any(axis=axis)) for axis in (1, 0))
        sides = window.row + rows[0], window.column + columns[0], np.ptp(rows) + 1, np.ptp(columns) + 1
        return Window(*map(int, sides)).in_cells(self.stride).in_pixels(self.stride)

    def write(self, path: str, task: str) -> None:
        members = {
            "task": task,
            "encoder": [{"layers": [vars(layer) for layer in layers]} for layers in self.encoder],
            "laterals": [vars(layer) for layer in self.laterals],
            "decoder": [vars(layer) for layer in self.decoder],
            "head": vars(self.head),
            "calibrations": [vars(each) for each in self.calibrations],
        }
        write_model(path, KIND, VERSION, members)

    @classmethod
    def read(cls, path: str | Path, task: str, inputs: int, outputs: int, kinds: int = 1) -> UNet:
        """Refuse a file whose layers do not fit each other, the task, or these counts of planes, channels and kinds."""
        model = read_model(str(path), KIND, VERSION)
        model.text("task", (task,))
        encoder, channels = [], inputs * CELL**2
        for level in model.sections("encoder", 1, _MOST_LEVELS):
            layers = []
            for section in level.sections("layers", 1, _MOST_LAYERS):
                layers.append(Convolution.read(section, channels, 3))
                channels = len(layers[-1].biases)
            encoder.append(tuple(layers))
        widths, count = [len(layers[-1].biases) for layers in encoder], len(encoder) - 1
        laterals, decoder = (model.sections(key, count, count) for key in ("laterals", "decoder"))
        scalings = model.sections("calibrations", kinds, kinds)
        return cls(
            tuple(encoder),
            tuple(Convolution.read(each, widths[i + 1], 1, widths[i]) for i, each in enumerate(laterals)),
            tuple(Convolution.read(each, widths[i], 3, widths[i]) for i, each in enumerate(decoder)),
            Convolution.read(model.section("head"), widths[0], 1, outputs),
            tuple(Calibration(each.number("gain", 0.01, 100), each.number("offset", -100, 100)) for each in scalings),
        )


@cache
def shipped_network(path: Path, task: str, inputs: int, outputs: int, kinds: int = 1) -> UNet:
    """`UNet.read`, once for the life of the process."""
    return UNet.read(path, task, inputs, outputs, kinds)


def _feature_map(channels: int, shape: tuple[int, ...]) -> np.ndarray:
    return aligned_zeros(channels * shape[0] * shape[1]).reshape(channels, *shape)


def _into_cells(planes: np.ndarray, window: Window, area: Window) -> np.ndarray:
    """The feature map of `area`, with a channel for each plane and each pixel of a cell."""
    features = _feature_map(len(planes) * CELL**2, (area.height // CELL + 2, padded_width(area.width // CELL)))
    shared = window.clipped(area)
    pixels, top, left = planes[(..., *shared.within(window))], shared.row - area.row, shared.column - area.column
    for index, (row, column) in enumerate(np.ndindex(CELL, CELL)):
        part = pixels[:, (row - top) % CELL :: CELL, (column - left) % CELL :: CELL]
        y, x = 1 - (row - top) // CELL, MARGIN - (column - left) // CELL
        features[index :: CELL**2, y : y + part.shape[1], x : x + part.shape[2]] = part
    return features


def _pooled(features: np.ndarray, columns: int) -> np.ndarray:
    coarse = _feature_map(len(features), (features.shape[1] // 2 + 1, padded_width(columns)))
    max_pool(features, columns, coarse)
    return coarse
