"""The features of every pixel of a tile: each component's mean over the footprint's cells and the ring's pools."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...data.geo.window import Window
from ...data.tiles.box_kernels import reduce_boxes
from . import kernels
from .layout import Layout


@dataclass(frozen=True)
class Features:
    window: Window
    planes: np.ndarray  # means over every rectangle of each shape, at its top left corner
    taps: np.ndarray  # (features, 3): plane, row and column for the window's first pixel
    choices: np.ndarray  # the first fallback whose pools are all there; −1 if the footprint is not whole

    @classmethod
    def of(
        cls, components: np.ndarray, valid: np.ndarray, window: Window, layout: Layout, fallbacks: np.ndarray
    ) -> Features:
        """`components` and `valid` cover `window` with an equal border, at least the layout's reach."""
        halo, complete = (len(valid) - window.height) // 2, valid.all()
        components = components if complete else np.where(valid, components, np.float32(0))
        shapes = list(dict.fromkeys(box.shape for box in layout.boxes))
        planes = np.empty((len(shapes), *components.shape), np.float32)
        planes[0], enough = components, [valid]
        for means, shape in zip(planes[1:], shapes[1:], strict=True):
            size = counts = np.float32(shape[0] * shape[1])
            if not complete:
                counts = reduce_boxes(valid.astype(np.float32), *shape, window.row - halo, False)
                enough.append(counts >= np.float32(layout.least_valid) * size)
            for component, mean in zip(components, means, strict=True):
                sums = reduce_boxes(component, *shape, window.row - halo, False)
                np.divide(sums, np.maximum(counts, np.float32(1)), out=mean[: sums.shape[0], : sums.shape[1]])
        places = [(shapes.index(box.shape), halo + box.row, halo + box.column) for box in layout.boxes]
        count = len(components)
        taps = np.array([(shape * count + index, y, x) for shape, y, x in places for index in range(count)])
        choices = np.zeros(window.shape, np.int8)
        if not complete:
            usable = [enough[shape][y : y + window.height, x : x + window.width] for shape, y, x in places]
            choices = _choose(usable[: len(layout.cells)], usable[len(layout.cells) :], fallbacks)
        return cls(window, planes.reshape(-1, *valid.shape), taps, choices)

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Gather the features of some pixels, as (features, pixels)."""
        _, height, width = self.planes.shape
        return self.planes.take((self.taps @ (height * width, width, 1))[:, None] + (rows * width + columns))

    def without(self, rows: np.ndarray, columns: np.ndarray, pools: np.ndarray, fallbacks: np.ndarray) -> Features:
        """Return some pixels as one row, each with a predictor that avoids its entries in (pools, pixels) `pools`."""
        values = self.at(rows, columns)
        taps = np.zeros_like(self.taps)
        taps[:, 0] = np.arange(len(taps))
        choices = _first_without(pools | ~fallbacks[self.choices[rows, columns]].T, fallbacks)
        return Features(Window(0, 0, 1, len(rows)), values[:, None], taps, choices[None])

    def filtered(self, banks: np.ndarray) -> np.ndarray:
        taps = np.resize(self.taps, (banks.shape[2] - 1, 3))
        return kernels.apply_filters(self.planes, taps, banks, self.choices)


def filter_bank(filters: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Filters of the features less their means, in the form that `Features.filtered` takes."""
    padding = np.zeros((len(filters), -len(means) % 4))
    return np.hstack([filters, padding, -(filters @ means)[:, None]]).astype(np.float32)


def _choose(cells: list[np.ndarray], pools: list[np.ndarray], fallbacks: np.ndarray) -> np.ndarray:
    whole = np.logical_and.reduce(cells)
    choices = whole.astype(np.int8) - np.int8(1)
    cut = np.nonzero(whole & ~np.logical_and.reduce(pools))
    choices[cut] = _first_without(~np.array([pool[cut] for pool in pools]), fallbacks)
    return choices


def _first_without(missing: np.ndarray, fallbacks: np.ndarray) -> np.ndarray:
    return np.argmin([missing[used].any(axis=0) for used in fallbacks], axis=0).astype(np.int8)
