"""Objects on real ground: what is unlike all of its ring, and does not run on as an edge or a road does."""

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
from .detector import Detector, Wanted
from .options import AnomalyOptions
from .outliers import learn_ordinary
from .planes import blurred, lines_under

_RING_POINTS = 16
_PREDICTION_WEIGHT, _POINT_WEIGHT = 0.3, 0.55
_SPREADS_FOR_A_NORMAL_ONE = 0.67
STRICTER = 1e-3  # than FALSE_ALARM, for a Gaussian background
_SAMPLE_BYTES, _SAMPLE_TILES, _SAMPLE_SIDE = 48 * 2**20, 16, 104
_NEAR = np.argwhere(np.ones((3, 3))) - 1
_FAINTER, _UNLIKE, _OWN_SHARE = 8, 0.7, 0.8
_OTHER_GROUND = 8  # times the squared distance that plain ground rarely has
_BESIDE = 0.3  # of the strongest neighbour's error, in spreads
_LAG, _PLAIN_SHARE = 3, 0.9


@dataclass(frozen=True)
class LogScale:
    """The logarithm of a distance, from its median in the scene."""

    floor: float
    median: float
    spread: float  # up to the 84th percentile

    @classmethod
    def of(cls, distances: np.ndarray) -> LogScale:
        median, high = np.quantile(distances, (0.5, 0.84)).tolist()
        floor = 0.1 * median + 0.02 * high
        return cls(floor, median + floor, max(math.log((high + floor) / (median + floor)), 0.1))

    def __call__(self, distances: np.ndarray) -> np.ndarray:
        """In spreads."""
        logs = np.log((np.minimum(distances, np.float32(1e20)) + np.float32(self.floor)) * np.float32(1 / self.median))
        return np.multiply(logs, np.float32(1 / self.spread), out=logs)

    def distance_at(self, spreads: float) -> float:
        return self.median * math.exp(spreads * self.spread) - self.floor


@dataclass(frozen=True)
class GroundDetector:
    """A tile operation. The score is in spreads of the scene's own scores."""

    predictor: Detector
    leading: Components  # in which neighbours differ by about 1
    ring: np.ndarray  # (points, 2) offsets
    reach: int  # what runs on for twice so many pixels is background
    threshold: float
    wanted: Wanted
    scales: tuple[LogScale, ...] = ()  # of the prediction's error and of the unlikeness
    spread: float = 1.0  # of their blurred mean
    significant: float = 0.0  # the prediction's error that no Gaussian background reaches, in its spreads
    unlike: float = 0.0  # the distance to the likest pixel of the ring that plain ground rarely has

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
        both = self.combined(error, self.scales[1](kernels.unlikeness(planes, self.ring, wider.halo)))
        smooth = blurred(both)
        lines = lines_under(smooth, self.reach)[inside]
        # Along an edge the prediction fails everywhere, so a point must rise above that.
        sharp = error - np.maximum(lines_under(blurred(error), self.reach), np.float32(0))
        weight = min(_POINT_WEIGHT, self.threshold / self.significant)
        score = np.maximum((smooth[inside] - lines) * np.float32(1 / self.spread), sharp[inside] * np.float32(weight))
        marked = np.argwhere(score >= np.float32(self.threshold))
        # The blur spreads an object over its neighbours, which must be unusual themselves.
        own = np.maximum((both[inside] - lines) / np.float32(self.spread), sharp[inside] * np.float32(weight))
        is_object = own[tuple(marked.T)] >= _OWN_SHARE * self.threshold
        is_object[is_object] = self._are_objects(marked[is_object] + self._margin, echoing, sharp, planes)
        levels = None if levels is None else levels[(..., *inside)]
        return self.wanted.pack(tile.window, score, self.threshold, levels, marked[~is_object])

    def _are_objects(self, places: np.ndarray, error: np.ndarray, sharp: np.ndarray, planes: np.ndarray) -> np.ndarray:
        """The scene's own scores always have a tail. A pixel in it counts if no Gaussian background would give it,
        unless its error runs on along an edge or road that has pixels like it or whose sides it blends, or it
        is the corner of a field."""
        near = tuple((places[:, None] + _NEAR).transpose(2, 0, 1))
        strongest = np.fmax.reduce(sharp[near], axis=1)
        is_object = (strongest >= self.significant) & (sharp[tuple(places.T)] >= _BESIDE * strongest)
        unusual = self.scales[0].distance_at(self.significant / 2)
        levels = np.maximum(np.fmax.reduce(error[near], axis=1) / _FAINTER, unusual, dtype=float)[is_object]
        doubted = np.flatnonzero(is_object)[kernels.runs_on(error, places[is_object], levels, 2 * self.reach)]
        outer = int(np.abs(self.ring).max())
        inner = int(np.hypot(*self.ring.T).min())
        # A step between backgrounds explains no error that is larger than itself.
        steps = np.maximum(error[tuple(places.T)], _OTHER_GROUND * self.unlike, dtype=float)
        places = places + self.predictor.halo
        is_edge = kernels.has_like(planes, places[doubted], min(inner, outer - 1), outer, self.unlike)
        is_edge |= kernels.is_mixed(planes, places[doubted], _LAG, self.unlike, _OTHER_GROUND * self.unlike)
        is_object[doubted] = ~is_edge
        is_object[is_object] = ~kernels.is_rim(planes, places[is_object], 2 * self.reach, self.unlike, steps[is_object])
        return is_object

    def planes(self, tile: Tile) -> np.ndarray:
        """The leading components, with NaN in the first where there is no data."""
        planes = self.leading.of(tile.values)
        if not tile.valid.all():
            planes[0, ~tile.valid] = np.nan
        return planes

    @staticmethod
    def combined(error: np.ndarray, unlikeness: np.ndarray) -> np.ndarray:
        """With no ring at all, the error stands for both."""
        apart = unlikeness - error
        np.copyto(apart, 0, where=np.isnan(apart))
        return error + np.float32(1 - _PREDICTION_WEIGHT) * apart


def design_ground(image: Image, predictor: Detector, options: AnomalyOptions, progress: Progress) -> GroundDetector:
    most = _SAMPLE_BYTES // ((_SAMPLE_SIDE + 2 * predictor.halo) ** 2 * 4 * len(image.bands))
    tiles = sample_tiles(image, _SAMPLE_SIDE, min(max(most, 2), _SAMPLE_TILES), progress.part(0, 0.2), predictor.halo)
    tiles = list(map(learn_ordinary(image, tiles, progress.part(0.2, 0.3)).part_of, tiles))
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
        _SPREADS_FOR_A_NORMAL_ONE * max(-float(special.ndtri(options.false_alarm)), 1),
        replace(predictor.wanted, checks=()),
    )
    planes = [
        (predictor.score(tile)[0], kernels.unlikeness(detector.planes(tile), detector.ring, tile.halo))
        for tile, _ in progress.part(0.3, 1).each(tiles)
    ]
    # A flat border or a saturated area says nothing of the ground.
    varied = [np.isfinite(error) & (unlikeness > 0) for error, unlikeness in planes]
    if not any(each.any() for each in varied):
        raise NoisewiseError(
            f"“{image.name}” is flat or has too few valid pixels, so there is no ground to learn from. Check the "
            "chosen bands and the nodata value, or choose global RX."
        )

    def sample(arrays: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([array[where] for array, where in zip(arrays, varied, strict=True)])

    scales = tuple(LogScale.of(np.clip(sample(each), 1e-10, 1e20)) for each in zip(*planes, strict=True))
    both = sample([blurred(detector.combined(scales[0](error), scales[1](unlikeness))) for error, unlikeness in planes])
    rare, usual = special.chdtri(predictor.freedom, np.array([STRICTER * options.false_alarm, 0.5]))
    significant = math.log((rare + 0.15 * usual) / (1.15 * usual)) / scales[0].spread
    unlike = _UNLIKE * special.chdtri(min(len(predictor.components.forward), kernels.LEADING), options.false_alarm)
    spread = max(float(np.ptp(np.quantile(both, (0.5, 0.84)))), 0.1)
    return replace(detector, scales=scales, spread=spread, significant=significant, unlike=unlike)


def _ring(options: AnomalyOptions) -> np.ndarray:
    """Points on two circles, at the guard and at the window."""
    angles = np.arange(2 * _RING_POINTS) * math.pi / _RING_POINTS
    radii = np.resize([options.guard / 2 + 0.01, options.window / 2 - 0.01], len(angles))
    return np.unique(np.rint(radii * [np.sin(angles), np.cos(angles)]).astype(np.int64).T, axis=0)


def _leading(components: Components, tiles: Sequence[Tile], progress: Progress) -> Components:
    """The first principal components, scaled by how plain pixels a few apart differ in them."""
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
