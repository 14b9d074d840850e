"""The two operations on a block of the image: the initial segmentation, and the refinement of merged borders."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...data.tiles.plane_kernels import correlate
from ...data.tiles.planes import cropped, gaussian_taps, inside
from ...data.tiles.tile import Tile
from ...shared.speckle.scale import Scale
from ...shared.speckle.speckle import intensities_of
from ..despeckle import points
from ..despeckle.adaptive import MEAN_REACH, PILOT_REACH, AdaptiveFilter, similarity_means
from . import border_kernels
from .graph import Graph, MergeCriterion
from .graph_kernels import DARKEST
from .label_kernels import basins, cut_at_necks, relabelled, tally
from .pieces import Pieces

f32 = np.float32

_CONTEXT = 24  # pixels around a block that are segmented with it, so that its edge leaves no trace
_SLOPE_BLUR, _SLOPE_REACH = 1.5, 4
_TOLERANCE = 0.7  # in the units of the adaptive filter's
# Shares of the merge threshold that are used within a block: on smoothed values, and then on raw ones. The full
# threshold applies only once regions are joined across blocks.
_SMOOTH_SHARE, _BLOCK_SHARE = 0.2, 0.5
_MARGIN, _ROUNDS, _SHARE_BLUR, _LAST_BLUR = 6, 10, 1.8, 1.3
_NECK_REACH = 2  # regions are split at necks that have no pixel this far from a border
_RIM_REACH, _RIM_OVER_INSIDE = 1, 3
_MOST_EVIDENCE = 4.0  # the limit on one pixel's log-likelihood ratio


@dataclass(frozen=True)
class BandModel:
    """Each band's scale and speckle filter, and the merge criterion that follows from their speckle."""

    scales: tuple[Scale, ...]
    filters: tuple[AdaptiveFilter, ...]
    criterion: MergeCriterion

    @property
    def bytes_per_pixel(self) -> int:
        return 68 + 12 * len(self.scales)

    def planes(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """Return the intensities of the block and its context, with and without point targets."""
        intensities = intensities_of(tile, self.scales)
        whole = cropped(intensities, points.REACH)
        without_points = np.empty(whole.shape, f32)
        for plane, intensity, band in zip(without_points, intensities, self.filters, strict=True):
            np.square(points.without_points(np.sqrt(intensity), tile.valid, band.speckle)[0], out=plane)
        return whole, without_points


@dataclass(frozen=True)
class SegmentBlock:
    model: BandModel
    halo = _CONTEXT + points.REACH

    @property
    def bytes_per_pixel(self) -> int:
        return self.model.bytes_per_pixel

    def __call__(self, tile: Tile) -> Pieces:
        _, planes = self.model.planes(tile)
        valid, criterion = inside(tile.valid, points.REACH), self.model.criterion
        if not inside(valid, _CONTEXT).any():
            return Pieces.of(np.full(tile.window.shape, -1, np.int32), cropped(planes, _CONTEXT))
        # The first merges are between a few pixels each, so on raw values speckle would carry them across borders.
        smooth = np.array(
            [_smoothed(plane, valid, band) for plane, band in zip(planes, self.model.filters, strict=True)]
        )
        labels, count = basins(_slopes(smooth, valid, criterion.weights), valid)
        for values, share in ((smooth, _SMOOTH_SHARE), (planes, _BLOCK_SHARE)):
            graph = Graph.of(labels, count, values)
            graph.merge(criterion, share)
            labels, count = relabelled(labels, graph.groups), len(graph)
        return Pieces.of(inside(labels, _CONTEXT), cropped(planes, _CONTEXT))


@dataclass(frozen=True)
class RefineBorders:
    """Refine the borders of merged regions. The second tile holds their labels, and `means` their intensities."""

    model: BandModel
    means: np.ndarray
    halo = _CONTEXT + points.REACH

    @property
    def bytes_per_pixel(self) -> int:
        return self.model.bytes_per_pixel

    def __call__(self, tile: Tile, regions: Tile) -> Pieces:
        whole, planes = self.model.planes(tile)
        labels = inside(regions.values[0], points.REACH)
        labels, owners = cut_at_necks(labels, _is_deep(labels, _NECK_REACH))
        if len(owners) > 1:
            labels = _refined(labels, planes, self.means[owners], self.model.criterion.weights)
            _level_rims(labels, len(owners), planes)
        pieces = Pieces.of(
            inside(labels, _CONTEXT), np.concatenate([cropped(planes, _CONTEXT), cropped(whole, _CONTEXT)])
        )
        return replace(pieces, owners=owners[pieces.owners])


def _level_rims(labels: np.ndarray, count: int, planes: np.ndarray) -> None:
    """Replace each region's rim by the mean of its interior, so that mixed pixels do not bias the region's mean."""
    is_deep = _is_deep(labels, _RIM_REACH)
    inner = tally(np.where(is_deep, labels, np.int32(-1)), count, planes)[0]
    rim = np.flatnonzero(~is_deep & (labels >= 0))
    owners = labels.ravel()[rim]
    has_inside = (_RIM_OVER_INSIDE * inner[:, 0] > np.bincount(owners, minlength=count))[owners]
    rim, owners = rim[has_inside], owners[has_inside]
    for plane, sums in zip(planes, inner[:, 1:].T, strict=True):
        plane.ravel()[rim] = sums[owners] / inner[owners, 0]


def _is_deep(labels: np.ndarray, reach: int) -> np.ndarray:
    """Mask the pixels that are further than `reach` from any pixel that touches another region."""
    is_border = np.zeros(labels.shape, f32)
    for plane, marks in ((labels, is_border), (labels.T, is_border.T)):
        differ = (plane[1:] != plane[:-1]) & (plane[1:] >= 0) & (plane[:-1] >= 0)
        marks[1:] += differ
        marks[:-1] += differ
    taps = np.ones(2 * reach + 1, f32)
    return correlate(np.pad(is_border, reach), taps, taps) == 0


def _smoothed(intensity: np.ndarray, valid: np.ndarray, band: AdaptiveFilter) -> np.ndarray:
    """Apply only the adaptive filter's pilot estimate and guided mean, which is enough here and much quicker."""
    _, pilot = band.pilot(np.pad(np.sqrt(intensity), PILOT_REACH), np.pad(valid, PILOT_REACH), 0)
    guide = np.log(pilot) * f32(1 / (_TOLERANCE * band.speckle.roughness))
    padded = np.pad(intensity, MEAN_REACH)
    return similarity_means(padded, padded, np.pad(guide, MEAN_REACH), np.pad(valid, MEAN_REACH))[0] * valid


def _slopes(planes: np.ndarray, valid: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The squared gradient of the blurred logarithm, summed over the bands."""
    taps, total = gaussian_taps(_SLOPE_BLUR, _SLOPE_REACH), np.zeros(valid.shape, f32)

    def blurred(plane: np.ndarray) -> np.ndarray:
        return correlate(np.pad(plane, _SLOPE_REACH + 1), taps, taps)

    present = np.maximum(blurred(valid.astype(f32)), f32(1e-6))
    for plane, weight in zip(planes, weights, strict=True):
        level = np.log(blurred(np.sqrt(plane)) / present + f32(1e-15))
        total += f32(weight) * (
            np.square(level[2:, 1:-1] - level[:-2, 1:-1]) + np.square(level[1:-1, 2:] - level[1:-1, :-2])
        )
    return total


def _refined(labels: np.ndarray, planes: np.ndarray, means: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Reassign pixels near borders by relaxation labelling, which weighs their likelihood against their neighbours."""
    gap = border_kernels.BLUR_REACH
    boxes = border_kernels.bounding_boxes(labels, len(means), _MARGIN)
    strides = boxes[:, 3] + gap
    # A plane begins after `gap` empty rows and columns, and ends with as many.
    ends = np.cumsum(strides * (boxes[:, 2] + 2 * gap) + 2 * gap)
    starts = np.append(ends - strides * (boxes[:, 2] + gap) - gap, ends[-1])
    means = means + DARKEST
    rates, costs = (weights / means).astype(f32), (np.log(means / np.median(means, axis=0)) @ weights).astype(f32)
    shares, ratios = border_kernels.likelihoods(labels, planes, rates, costs, _MOST_EVIDENCE, boxes, starts)
    taps, work = gaussian_taps(_SHARE_BLUR, gap), np.empty(labels.shape, f32)
    for _ in range(_ROUNDS):
        border_kernels.relax(shares, ratios, boxes, starts, taps, work)
    # A last round without the likelihoods removes the ragged fringe of single pixels.
    border_kernels.relax(shares, np.sign(ratios, out=ratios), boxes, starts, gaussian_taps(_LAST_BLUR, gap), work)
    return border_kernels.winners(shares, boxes, starts, work)
