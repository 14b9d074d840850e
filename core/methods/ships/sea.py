"""The sea model: the local level and variation of the clutter, against which the network sees every image.

Both are of the square root of amplitude, in which speckle is nearly Gaussian and a ship weighs little. They are a low
quantile of the blocks around a point, so that neither a fleet nor a coast is its own background.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ...data.geo.window import Window
from . import sea_kernels

BLOCK = 16  # pixels
INPUTS = 4  # planes that the network takes
WHITE = 255
BLACK_LEVEL = 12  # added to a quicklook's grey levels, since its stretch may have clipped the sea to 0
_NODE_STEP, _REACH = 4, 6  # blocks from one node to the next, and beyond a node's own that it looks at
_REGION = 65  # nodes along the square in which the darkest water is sought: about 4,000 pixels
_MOST_RISE = 2.0  # 17 dB
_QUANTILE = 0.2
_LEAST_VARIATION = 0.02


def block_statistics(amplitude: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """(2, bands, block rows, block columns): the mean and the coefficient of variation of √amplitude.

    They are NaN where a block is under a quarter valid, or is all 0 as a border with no nodata tag is.
    """
    counts, roots, sums = np.stack([sea_kernels.block_moments(band, valid, BLOCK) for band in amplitude], axis=1)
    roots[(counts < BLOCK**2 / 4) | (roots == 0)] = np.nan
    return np.array([roots / counts, np.sqrt(np.maximum(sums * counts / roots**2 - 1, 0))], np.float32)


@dataclass(frozen=True)
class SeaClutter:
    # (bands + 2, rows, columns): each band's level; the logarithm of their amplitude over the region's darkest, by
    # which even land far from the shore differs from sea; and the variation of the bands together
    nodes: np.ndarray

    @classmethod
    def from_blocks(cls, statistics: np.ndarray) -> SeaClutter:
        """From the `block_statistics` of a whole image, in which some block is known."""
        levels, variations = (np.array([_low_quantiles(band) for band in each]) for each in statistics)
        variation = np.maximum(np.sqrt(np.square(variations).sum(axis=0)) / len(levels), _LEAST_VARIATION)
        logarithms = 2 * np.log(levels).mean(axis=0)
        rise = np.minimum(logarithms - ndimage.minimum_filter(logarithms, _REGION, mode="nearest"), _MOST_RISE)
        return cls(np.array([*levels, rise, variation], np.float32))

    def with_darkest(self, amplitude: float) -> SeaClutter:
        """As if the region beyond the image held water of this amplitude."""
        nodes = self.nodes.copy()
        nodes[-2] = np.clip(2 * np.log(nodes[:-2]).mean(axis=0) - np.log(amplitude), nodes[-2], _MOST_RISE)
        return SeaClutter(nodes)

    def network_inputs(self, amplitude: np.ndarray, valid: np.ndarray, window: Window, is_clipped: bool) -> np.ndarray:
        """(`INPUTS`, rows, columns): two contrasts, the level over the darkest nearby, and nearness to white."""
        above, down = _between_nodes(np.arange(window.row, window.bottom), self.nodes.shape[1])
        before, across = _between_nodes(np.arange(window.column, window.right), self.nodes.shape[2])
        near = self.nodes[:, above[0] : above[-1] + 2]
        rows = np.ascontiguousarray(near[..., before] + across * (near[..., before + 1] - near[..., before]))
        planes = np.zeros((INPUTS, *valid.shape), np.float32)
        sea_kernels.contrast(amplitude, valid, rows, above - above[0], down, planes)
        if is_clipped:
            whiteness = np.square(amplitude.max(axis=0) / np.float32(WHITE + BLACK_LEVEL))
            planes[3] = (1 + 2 * whiteness) * valid  # never near 0, which marks data that keeps its faint boats
        return planes

    @property
    def headroom(self) -> float:
        """Standard deviations between the sea and a quicklook's white, in a typical place."""
        levels = np.square(self.nodes[:-2].min(axis=0))
        return float(np.median(((WHITE + BLACK_LEVEL) / levels - 1) / (2 * self.nodes[-1])))

    def variation_at(self, row: float, column: float) -> float:
        """The coefficient of variation of the sea's amplitude."""
        return 2 * float(self.nodes[-1, int(row) // (BLOCK * _NODE_STEP), int(column) // (BLOCK * _NODE_STEP)])


def _low_quantiles(blocks: np.ndarray) -> np.ndarray:
    """For each node, with one more row and column of them to interpolate towards."""
    side, known = _NODE_STEP + 2 * _REACH, blocks[np.isfinite(blocks)]
    padded = np.pad(
        blocks, [(_REACH, _REACH + _NODE_STEP + -n % _NODE_STEP) for n in blocks.shape], constant_values=np.nan
    )
    quantiles = []
    for squares in sliding_window_view(padded, (side, side))[::_NODE_STEP, ::_NODE_STEP]:
        ranked = np.sort(squares.reshape(len(squares), -1))  # NaN comes last
        ranks = (_QUANTILE * np.isfinite(ranked).sum(axis=1)).astype(int)
        quantiles.append(ranked[np.arange(len(ranked)), ranks])
    return np.nan_to_num(quantiles, nan=np.median(known) if known.size else 1)


def _between_nodes(pixels: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The node before each pixel, and the share of the way to the next."""
    places = np.clip((pixels + 0.5) / (BLOCK * _NODE_STEP) - 0.5, 0, count - 1.001)
    return places.astype(np.int64), (places % 1).astype(np.float32)
