"""Applying a model to tiles, either over the whole image or only around chosen pixels."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol, cast

import numpy as np

from ...base.progress import Progress
from ...data.engine.engine import Sink, map_tiles, plan_tiles, write_tiles
from ...data.geo.window import Window
from ...data.labels.classmap import NODATA_INDEX, REJECTED_INDEX, ClassCoding, encode_classes
from ...data.raster.image import Image
from ...data.raster.writer import RasterWriter, float_format
from ...data.tiles.tile import Operation, Tile
from .context import Context
from .map_statistics import MapStatistics, TileSummariser, TileSummary
from .model import Model
from .options import MappingOptions
from .rule import ContextualRule, DecisionRule, Pooling

_CELL = 64
_STRIP_SCORES = 1_300_000  # so that a whole tile of a few classes needs no copying


class TileClassifier(Protocol):
    @property
    def halo(self) -> int: ...

    @property
    def bytes_per_pixel(self) -> int: ...

    def label(self, tile: Tile) -> np.ndarray:
        """Return uint8 class indices, with rows and columns as the last two axes and without the halo."""


@dataclass(frozen=True)
class Classifier:
    """A model with its mapping options. It applies the decision rule, the priors, the context and rejection."""

    model: Model
    options: MappingOptions

    @cached_property
    def _rule_and_context(self) -> tuple[DecisionRule, Context]:
        rule, strength = self.model.rule, self.options.context
        if rule.pooling == Pooling.CHOSEN:
            return cast("ContextualRule", rule).in_context(strength)
        return rule, Context(strength * (rule.pooling == Pooling.NONE))

    @property
    def rule(self) -> DecisionRule:
        return self._rule_and_context[0]

    @property
    def context(self) -> Context:
        return self._rule_and_context[1]

    @property
    def halo(self) -> int:
        return self.rule.halo + self.context.halo

    @property
    def bytes_per_pixel(self) -> int:
        return self.rule.bytes_per_pixel + 4 * len(self.model.legend) + 24

    def label(self, tile: Tile) -> np.ndarray:
        return self.classify(tile, with_confidence=False)[0]

    def classify(
        self, tile: Tile, with_confidence: bool, posteriors: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the tile's class indices and, if asked, its confidence, which is NaN for nodata.

        Rejected and nodata pixels get the reserved indices. If (classes, rows, columns) `posteriors` is given, it is
        filled with the log posteriors before smoothing.
        """
        context, reject = self.context, self.options.reject
        with_confidence |= reject > 0
        priors, area = self.model.priors, tile.window.grown(context.halo)
        log_priors, extras = np.log(priors, dtype=np.float32)[:, None, None], []

        def scores_of(strip: Tile) -> np.ndarray:
            evidence = self.rule.evidence(strip, with_confidence)
            scores = evidence.log_likelihoods
            unsmoothed = None if posteriors is None else scores + log_priors
            extras.append((evidence.known, evidence.probabilities, evidence.inlier_probability, unsmoothed))
            if priors.min() < priors.max():
                scores += log_priors
            return scores

        scores = map(scores_of, self._strips(tile))
        indices, confidence = context.decide(scores, tile.valid[area.within(tile.padded_window)], with_confidence)
        core = tile.window.within(area)
        known, probabilities, inliers, unsmoothed = (_joined(parts, core) for parts in zip(*extras, strict=True))
        if posteriors is not None:
            posteriors[:] = unsmoothed
        valid = tile.core(tile.valid) if known is None else tile.core(tile.valid) & known
        if with_confidence and confidence is not None:
            if probabilities is not None:
                probabilities = probabilities * priors.astype(np.float32)[:, None, None]
                confidence = np.take_along_axis(probabilities, indices[None], 0)[0] / sum(probabilities)
            if tile.uncertainty is not None:
                confidence -= tile.core(tile.uncertainty) * np.maximum(confidence - 1 / len(priors), 0)
            if inliers is not None:
                confidence *= inliers
            indices[confidence < np.float32(reject)] = REJECTED_INDEX
            confidence[~valid] = np.nan
        if not valid.all():
            indices[~valid] = NODATA_INDEX
        return indices, confidence if with_confidence else None

    def _strips(self, tile: Tile) -> Iterator[Tile]:
        """Split the tile into strips if the rule is per pixel, so that its scores stay in the cache."""
        if self.rule.halo:
            yield tile
            return
        whole = tile.padded_window
        for strip in whole.split(_STRIP_SCORES // (len(self.model.legend) * whole.width) + 1, whole.width):
            part = strip.within(whole)
            yield Tile(strip, 0, np.ascontiguousarray(tile.values[(..., *part)]), tile.valid[part])


def _joined(strips: Sequence[Any], part: tuple[slice, slice]) -> np.ndarray | None:
    """Stack the strips of an optional output and crop them to `part`."""
    if strips[0] is None:
        return None
    return (np.concatenate(strips, axis=-2) if len(strips) > 1 else strips[0])[(..., *part)]


def write_class_map(
    image: Image,
    classifier: Classifier,
    path: str,
    confidence_path: str | None,
    progress: Progress,
    statistics: MapStatistics | None = None,
) -> None:
    """Classify the image into `path`, and add each tile to `statistics` if that is given."""
    coding = ClassCoding.for_legend(classifier.model.legend)
    writers: list[Sink | None] = [
        RasterWriter(path, image.grid, coding.raster_format(classifier.model.trained_at), progress),
        RasterWriter(confidence_path, image.grid, float_format("confidence"), progress) if confidence_path else None,
        statistics,
    ]
    summariser = statistics.summariser if statistics else None
    mapping = partial(_map_tile, classifier, coding.code_table(), bool(confidence_path), summariser)
    write_tiles(_ClassifierOperation(classifier, mapping), [image], writers, progress)


def label_pixels(image: Image, classifier: TileClassifier, positions: np.ndarray, progress: Progress) -> np.ndarray:
    """Classify only the (pixels, 2) positions, with the same result as in the whole map."""
    return at_pixels(image, _ClassifierOperation(classifier, classifier.label), positions, progress)


def at_pixels(image: Image, operation: Operation[np.ndarray], positions: np.ndarray, progress: Progress) -> np.ndarray:
    """Evaluate an operation at (pixels, 2) positions, reading only their surroundings. Pixels are the last axis."""
    side = min(plan_tiles(operation, [image])[0].width, 4 * _CELL)
    groups = _cluster(positions, np.arange(len(positions)), side)
    windows = [_bounds(positions[group]) for group in groups]
    parts = [
        labels[..., positions[group, 0] - window.row, positions[group, 1] - window.column]
        for group, (window, labels) in zip(groups, map_tiles(operation, [image], progress, windows), strict=True)
    ]
    return np.concatenate(parts, axis=-1)[..., np.argsort(np.concatenate(groups))]


def _cluster(positions: np.ndarray, chosen: np.ndarray, side: int) -> Sequence[np.ndarray]:
    """Group the pixels by grid cell, in reading order. A sparsely filled cell is divided further."""
    cells = positions[chosen] // side
    keys = cells[:, 0] * 2**31 + cells[:, 1]
    order = np.argsort(keys, kind="stable")
    groups: list[np.ndarray] = []
    for group in np.split(chosen[order], np.flatnonzero(np.diff(keys[order])) + 1):
        filled = len(np.unique(positions[group] // _CELL @ (2**31, 1)))
        groups += _cluster(positions, group, _CELL) if 1 < filled < (side // _CELL) ** 2 / 2 else [group]
    return groups


def _bounds(positions: np.ndarray) -> Window:
    (top, left), (bottom, right) = positions.min(axis=0).tolist(), positions.max(axis=0).tolist()
    return Window(top, left, bottom - top + 1, right - left + 1)


@dataclass(frozen=True)
class _ClassifierOperation:
    """A tile operation that calls `function`, with the classifier's halo and memory cost."""

    classifier: TileClassifier
    function: Callable[[Tile], Any]

    @property
    def halo(self) -> int:
        return self.classifier.halo

    @property
    def bytes_per_pixel(self) -> int:
        return self.classifier.bytes_per_pixel

    def __call__(self, tile: Tile) -> Any:
        return self.function(tile)


def _map_tile(
    classifier: Classifier, code_table: np.ndarray, with_confidence: bool, summariser: TileSummariser | None, tile: Tile
) -> tuple[np.ndarray, np.ndarray | None, TileSummary | None]:
    summarise = summariser.begin(tile) if summariser else None
    indices, confidence = classifier.classify(tile, with_confidence)
    return encode_classes(indices, code_table), confidence, summarise(indices) if summarise else None
