"""Anomaly detection for real scenes, where most rare pixels lie on edges and roads.

The score combines the prediction error with the nearest-neighbour distance to the ring. A morphological opening by line
segments then removes linear structures. See help/methods-anomalies.md.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.engine.sampling import sample_tiles
from ...data.raster.image import Image
from ...data.tiles.tile import Tile
from ...shared.objects.detections import DetectedTile
from ...shared.speckle.shape import has_speckle
from . import ground_kernels as kernels
from .components import Components
from .detector import Detector, Outputs
from .options import AnomalyOptions
from .outliers import estimate_inlier_range

_RING_POINTS = 16
_PREDICTION_WEIGHT, _POINT_WEIGHT = 0.3, 0.55
_STDS_PER_NORMAL_QUANTILE = 0.67
STRICTER = 1e-3  # the factor on FALSE_ALARM at which a marked pixel must be significant in a Gaussian background
_SAMPLE_BYTES, _SAMPLE_TILES, _SAMPLE_SIDE = 48 * 2**20, 16, 104
_NEAR = np.argwhere(np.ones((3, 3))) - 1
_FAINTER, _UNLIKE, _OWN_SHARE = 8, 0.7, 0.8
_OTHER_GROUND = 8  # a step to other land cover is this many times the squared distance `unlike`
_BESIDE = 0.3  # a pixel needs this share of its strongest neighbour's standardised error
_LAG, _PLAIN_SHARE = 3, 0.9
# Steps down and across, and how many of them make a line of about 8 pixels.
_LINES = ((0, 1, 8), (1, 0, 8), (1, 1, 6), (1, -1, 6), (1, 2, 4), (2, 1, 4), (1, -2, 4), (2, -1, 4))


@dataclass(frozen=True)
class LogScale:
    """Standardise the logarithm of a distance by robust estimates of its median and standard deviation in the scene."""

    floor: float
    median: float
    std: float  # from the median to the 84th percentile

    @classmethod
    def of(cls, distances: np.ndarray) -> LogScale:
        median, high = np.quantile(distances, (0.5, 0.84)).tolist()
        floor = 0.1 * median + 0.02 * high
        return cls(floor, median + floor, max(math.log((high + floor) / (median + floor)), 0.1))

    def __call__(self, distances: np.ndarray) -> np.ndarray:
        """Return the standardised logarithms."""
        logs = np.log((np.minimum(distances, np.float32(1e20)) + np.float32(self.floor)) * np.float32(1 / self.median))
        return np.multiply(logs, np.float32(1 / self.std), out=logs)

    def distance_at(self, stds: float) -> float:
        return self.median * math.exp(stds * self.std) - self.floor


@dataclass(frozen=True)
class GroundDetector:
    """A tile operation whose score is in robust standard deviations of the scene's own scores."""

    predictor: Detector
    leading: Components  # principal components, scaled so that neighbouring pixels differ by about 1
    ring: np.ndarray  # (points, 2) offsets
    reach: int  # a structure that continues for twice this many pixels is background
    threshold: float
    wanted: Outputs
    scales: tuple[LogScale, ...] = ()  # for the prediction error and the nearest-neighbour distance
    std: float = 1.0  # of their blurred mean
    significant: float = 0.0  # the standardised prediction error that a Gaussian background does not reach
    unlike: float = 0.0  # the squared distance above which two pixels count as different

    @property
    def components(self) -> Components:
        return self.predictor.components

    @property
    def freedom(self) -> int:
        return self.predictor.freedom

    @property
    def halo(self) -> int:
        return self.predictor.halo + self._margin

    @property
    def bytes_per_pixel(self) -> int:
        return self.predictor.bytes_per_pixel + 40

    @property
    def _margin(self) -> int:
        return 2 * self.reach + 2

    def __call__(self, tile: Tile) -> DetectedTile:
        wider = replace(tile, window=tile.window.grown(self._margin), halo=self.predictor.halo)
        error, echoing, levels = self.predictor.score(wider)
        planes, inside = self.planes(tile), tile.window.within(wider.window)
        error = self.scales[0](error)
        both = self.combined(error, self.scales[1](kernels.neighbour_distance(planes, self.ring, wider.halo)))
        smooth = blurred(both)
        lines = line_opening(smooth, self.reach)[inside]
        # Along an edge the prediction fails everywhere, so a point must rise above that.
        sharp = error - np.maximum(line_opening(blurred(error), self.reach), np.float32(0))
        weight = min(_POINT_WEIGHT, self.threshold / self.significant)
        score = np.maximum((smooth[inside] - lines) * np.float32(1 / self.std), sharp[inside] * np.float32(weight))
        marked = np.argwhere(score >= np.float32(self.threshold))
        # The blur extends an object to its neighbours, which must be unusual themselves.
        own = np.maximum((both[inside] - lines) / np.float32(self.std), sharp[inside] * np.float32(weight))
        is_object = own[tuple(marked.T)] >= _OWN_SHARE * self.threshold
        is_object[is_object] = self._are_objects(marked[is_object] + self._margin, echoing, sharp, planes)
        levels = None if levels is None else levels[(..., *inside)]
        return self.wanted.pack(tile.window, score, self.threshold, levels, marked[~is_object])

    def _are_objects(self, places: np.ndarray, error: np.ndarray, sharp: np.ndarray, planes: np.ndarray) -> np.ndarray:
        """Return which of the (n, 2) `places` over the threshold are objects.

        Every scene has some high scores, so the prediction error must also be significant for a Gaussian background. A
        pixel is rejected if it is the corner of a field. It is also rejected if its error continues along an edge or
        road, and it either resembles a pixel of its ring or is a mixture of the two sides.
        """
        near = tuple((places[:, None] + _NEAR).transpose(2, 0, 1))
        strongest = np.fmax.reduce(sharp[near], axis=1)
        is_object = (strongest >= self.significant) & (sharp[tuple(places.T)] >= _BESIDE * strongest)
        unusual = self.scales[0].distance_at(self.significant / 2)
        levels = np.maximum(np.fmax.reduce(error[near], axis=1) / _FAINTER, unusual, dtype=float)[is_object]
        suspects = np.flatnonzero(is_object)[kernels.is_elongated(error, places[is_object], levels, 2 * self.reach)]
        outer = int(np.abs(self.ring).max())
        inner = int(np.hypot(*self.ring.T).min())
        # An edge cannot explain a prediction error that is larger than its own step.
        steps = np.maximum(error[tuple(places.T)], _OTHER_GROUND * self.unlike, dtype=float)
        places = places + self.predictor.halo
        is_edge = kernels.has_similar(planes, places[suspects], min(inner, outer - 1), outer, self.unlike)
        is_edge |= kernels.is_mixed(planes, places[suspects], _LAG, self.unlike, _OTHER_GROUND * self.unlike)
        is_object[suspects] = ~is_edge
        kept = np.flatnonzero(is_object)
        is_object[kept] = ~kernels.is_corner(planes, places[kept], 2 * self.reach, self.unlike, steps[kept])
        return is_object

    def planes(self, tile: Tile) -> np.ndarray:
        """The leading components, with NaN in the first where there is no data."""
        planes = self.leading.of(tile.values)
        if not tile.valid.all():
            planes[0, ~tile.valid] = np.nan
        return planes

    @staticmethod
    def combined(error: np.ndarray, neighbour_distance: np.ndarray) -> np.ndarray:
        """Return the weighted mean of both scores, or the error alone where the ring is empty."""
        apart = neighbour_distance - error
        np.copyto(apart, 0, where=np.isnan(apart))
        return error + np.float32(1 - _PREDICTION_WEIGHT) * apart


def design_ground(image: Image, predictor: Detector, options: AnomalyOptions, progress: Progress) -> GroundDetector:
    most = _SAMPLE_BYTES // ((_SAMPLE_SIDE + 2 * predictor.halo) ** 2 * 4 * len(image.bands))
    tiles = sample_tiles(image, _SAMPLE_SIDE, min(max(most, 2), _SAMPLE_TILES), progress.part(0, 0.2), predictor.halo)
    tiles = list(map(estimate_inlier_range(image, tiles, progress.part(0.2, 0.3)).part_of, tiles))
    if has_speckle(tiles):
        progress.warn(
            "input_has_speckle",
            f"“{image.name}” has speckle, as radar does, and its bright grains will be taken for objects. For radar, "
            "use detectships or detecttargets, or despeckle it first.",
        )
    detector = GroundDetector(
        predictor,
        _leading(predictor.components, tiles, progress),
        _ring(options),
        4 * math.ceil(options.window / 8),
        _STDS_PER_NORMAL_QUANTILE * max(-float(special.ndtri(options.false_alarm)), 1),
        replace(predictor.wanted, checks=()),
    )
    planes = [
        (predictor.score(tile)[0], kernels.neighbour_distance(detector.planes(tile), detector.ring, tile.halo))
        for tile, _ in progress.part(0.3, 1).each(tiles)
    ]
    # Flat borders and saturated areas would bias the estimates.
    varied = [np.isfinite(error) & (neighbour_distance > 0) for error, neighbour_distance in planes]
    if not any(each.any() for each in varied):
        raise NoisewiseError(
            f"“{image.name}” is flat or has too few valid pixels, so there is no ground to learn from. Check the "
            "chosen bands and the nodata value, or choose global RX."
        )

    def sample(arrays: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([array[where] for array, where in zip(arrays, varied, strict=True)])

    scales = tuple(LogScale.of(np.clip(sample(each), 1e-10, 1e20)) for each in zip(*planes, strict=True))
    both = sample([blurred(detector.combined(scales[0](error), scales[1](nearest))) for error, nearest in planes])
    rare, usual = special.chdtri(predictor.freedom, np.array([STRICTER * options.false_alarm, 0.5]))
    significant = math.log((rare + 0.15 * usual) / (1.15 * usual)) / scales[0].std
    unlike = _UNLIKE * special.chdtri(min(len(predictor.components.forward), kernels.LEADING), options.false_alarm)
    std = max(float(np.ptp(np.quantile(both, (0.5, 0.84)))), 0.1)
    return replace(detector, scales=scales, std=std, significant=significant, unlike=unlike)


def _ring(options: AnomalyOptions) -> np.ndarray:
    """Return the (n, 2) offsets of points on two circles, one at the guard and one at the window."""
    angles = np.arange(2 * _RING_POINTS) * math.pi / _RING_POINTS
    radii = np.resize([options.guard / 2 + 0.01, options.window / 2 - 0.01], len(angles))
    return np.unique(np.rint(radii * [np.sin(angles), np.cos(angles)]).astype(np.int64).T, axis=0)


def _leading(components: Components, tiles: Sequence[Tile], progress: Progress) -> Components:
    """Return the first principal components, whitened by the differences between nearby background pixels."""
    values, steps = [], []
    for tile, _ in progress.part(0.3, 0.3).each(tiles):
        planes = components.of(np.ascontiguousarray(tile.core(tile.values)))[: len(components.forward)].astype(float)
        valid = tile.core(tile.valid)
        values.append(planes[:, valid][:, ::3])
        for ahead, behind in ((np.s_[..., _LAG:, :], np.s_[..., :-_LAG, :]), (np.s_[..., _LAG:], np.s_[..., :-_LAG])):
            steps.append((planes[ahead] - planes[behind])[:, valid[ahead] & valid[behind]][:, ::3])
    centred = np.hstack(values)
    centred -= centred.mean(axis=1, keepdims=True)
    axes = np.linalg.eigh(centred @ centred.T)[1].T[::-1][: kernels.LEADING]
    differences = axes @ np.hstack(steps)
    differences = plain = differences[:, differences.any(axis=0)]
    whitening = np.eye(len(axes))
    for _ in range(4 if differences.size else 0):
        scatter = plain @ plain.T / plain.shape[1]
        whitening = np.linalg.inv(np.linalg.cholesky(scatter + 1e-6 * np.trace(scatter) * np.eye(len(axes))))
        lengths = np.square(whitening @ differences).sum(axis=0)
        plain = differences[:, lengths <= np.quantile(lengths, _PLAIN_SHARE)]
    forward = np.zeros((kernels.LEADING, len(components.mean)))
    forward[: len(axes)] = whitening @ axes @ components.forward
    return Components(components.mean, forward, forward.T, None)


def blurred(plane: np.ndarray) -> np.ndarray:
    """Smooth with a 3 × 3 binomial kernel, ignoring NaN. The outermost pixels of the result are not meaningful."""
    missing = np.isnan(plane)
    if not missing.any():
        return _binomial(plane) * np.float32(1 / 16)
    with np.errstate(invalid="ignore"):
        mean = _binomial(np.where(missing, np.float32(0), plane)) / _binomial((~missing).astype(np.float32))
    mean[missing] = np.nan
    return mean


def line_opening(plane: np.ndarray, reach: int) -> np.ndarray:
    """Return the maximum of morphological openings by line segments in eight directions.

    That is the highest level that a straight line through each pixel stays above. A line runs `reach` pixels to each
    side of its centre, and may end in NaN. Results near the array's border are not meaningful.
    """
    width = plane.shape[1]
    lines = np.array([(down * width + across, steps * reach // 8) for down, across, steps in _LINES])
    return kernels.open_by_lines(plane.ravel(), lines).reshape(plane.shape)


def _binomial(plane: np.ndarray) -> np.ndarray:
    for _ in range(2):
        total = plane + plane
        total[1:] += plane[:-1]
        total[:-1] += plane[1:]
        plane = total.T
    return plane
