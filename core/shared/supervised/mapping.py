"""Classifying tiles with a model: the whole image, or only the surroundings of chosen pixels."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol, cast

import numpy as np

from ...base.progress import Progress
from ...data.engine.engine import Sink, map_tiles, plan_tiles, write_tiles
from ...data.geo.window import Window
from ...data.labels.class_kernels import count_by_row
from ...data.labels.classmap import NODATA_INDEX, REJECTED_INDEX, ClassCoding, encode_classes
from ...data.raster.image import Image
from ...data.raster.writer import RasterWriter, float_format
from ...data.tiles.tile import Operation, Tile
from .context import Context
from .map_statistics import Findings, MapSurvey, Surveyor
from .model import Model
from .options import MappingOptions
from .rule import ContextualRule, Pooling, Rule

_CELL = 64
_STRIP_SCORES = 1_300_000  # so that a whole tile of a few classes needs no copying


class TileClassifier(Protocol):
    @property
    def halo(self) -> int: ...

    @property
    def bytes_per_pixel(self) -> int: ...

    def label(self, tile: Tile) -> np.ndarray:
        """uint8 class indices without the halo, in the last two axes."""


@dataclass(frozen=True)
class Classifier:
    model: Model
    options: MappingOptions

    @cached_property
    def _rule_and_context(self) -> tuple[Rule, Context]:
        rule, strength = self.model.rule, self.options.context
        if rule.pooling == Pooling.CHOSEN:
            return cast("ContextualRule", rule).in_context(strength)
        return rule, Context(strength * (rule.pooling == Pooling.NONE))

    @property
    def rule(self) -> Rule:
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

    def scores(self, tile: Tile) -> np.ndarray:
        """(classes, rows, columns) log posteriors without the halo, before any smoothing."""
        likelihoods = self.rule.evidence(tile.with_halo(self.rule.halo), False).log_likelihoods
        return likelihoods + np.log(self.model.priors, dtype=np.float32)[:, None, None]

    def classify(self, tile: Tile, with_confidence: bool) -> tuple[np.ndarray, np.ndarray | None]:
        """Class indices, with the reserved ones for rejected and nodata, and confidence with NaN for nodata."""
        context, reject = self.context, self.options.reject
        with_confidence |= reject > 0
        priors, area = self.model.priors, tile.window.grown(context.halo)
        extras = []

        def scores_of(strip: Tile) -> np.ndarray:
            evidence = self.rule.evidence(strip, with_confidence)
            extras.append((evidence.known, evidence.chances, evidence.familiarity))
            scores = evidence.log_likelihoods
            if priors.min() < priors.max():
                scores += np.log(priors, dtype=np.float32)[:, None, None]
            return scores

        scores = map(scores_of, self._strips(tile))
        indices, confidence = context.decide(scores, tile.valid[area.within(tile.padded_window)], with_confidence)
        known, chances, familiarity = (_joined(parts, tile.window.within(area)) for parts in zip(*extras, strict=True))
        valid = tile.core(tile.valid) if known is None else tile.core(tile.valid) & known
        if with_confidence and confidence is not None:
            if chances is not None:
                chances = chances * priors.astype(np.float32)[:, None, None]
                confidence = np.take_along_axis(chances, indices[None], 0)[0] / sum(chances)
            if tile.uncertainty is not None:
                confidence -= tile.core(tile.uncertainty) * np.maximum(confidence - 1 / len(priors), 0)
            if familiarity is not None:
                confidence *= familiarity
            indices[confidence < np.float32(reject)] = REJECTED_INDEX
            confidence[~valid] = np.nan
        if not valid.all():
            indices[~valid] = NODATA_INDEX
        return indices, confidence if with_confidence else None

    def _strips(self, tile: Tile) -> Iterator[Tile]:
        """A rule that sees single pixels is asked for a few rows at a time, so that its scores stay in the cache."""
        if self.rule.halo:
            yield tile
            return
        whole = tile.padded_window
        for strip in whole.split(_STRIP_SCORES // (len(self.model.legend) * whole.width) + 1, whole.width):
            part = strip.within(whole)
            yield Tile(strip, 0, np.ascontiguousarray(tile.values[(..., *part)]), tile.valid[part])


def _joined(strips: Sequence[Any], part: tuple[slice, slice]) -> np.ndarray | None:
    """Part of the planes that came in these strips, if the rule gave them."""
    if strips[0] is None:
        return None
    return (np.concatenate(strips, axis=-2) if len(strips) > 1 else strips[0])[(..., *part)]


def write_class_map(
    image: Image,
    classifier: Classifier,
    path: str,
    confidence_path: str | None,
    progress: Progress,
    survey: MapSurvey | None = None,
) -> np.ndarray:
    """Returns how many pixels each class has."""
    coding, totals = ClassCoding.for_legend(classifier.model.legend), _Totals(len(classifier.model.legend))
    writers: list[Sink | None] = [
        RasterWriter(path, image.grid, coding.raster_format(classifier.model.trained_at), progress),
        RasterWriter(confidence_path, image.grid, float_format("confidence"), progress) if confidence_path else None,
        survey,
        totals,
    ]
    mapping = partial(
        _map_tile, classifier, coding.code_table(), bool(confidence_path), survey.surveyor if survey else None
    )
    write_tiles(_Running(classifier, mapping), [image], writers, progress)
    return totals.pixels


class _Totals:
    def __init__(self, classes: int) -> None:
        self.pixels = np.zeros(classes, np.int64)

    def write(self, _: Window, counts: np.ndarray) -> None:
        self.pixels += counts


def label_pixels(image: Image, classifier: TileClassifier, positions: np.ndarray, progress: Progress) -> np.ndarray:
    """The class indices that the whole map would have at (pixels, 2) positions, along the last axis."""
    return at_pixels(image, _Running(classifier, classifier.label), positions, progress)


def at_pixels(image: Image, operation: Operation[np.ndarray], positions: np.ndarray, progress: Progress) -> np.ndarray:
    """An operation's planes at (pixels, 2) positions, along the last axis. Only their surroundings are read."""
    side = min(plan_tiles(operation, [image])[0].width, 4 * _CELL)
    groups = _cluster(positions, np.arange(len(positions)), side)
    windows = [_bounds(positions[group]) for group in groups]
    parts = [
        labels[..., positions[group, 0] - window.row, positions[group, 1] - window.column]
        for group, (window, labels) in zip(groups, map_tiles(operation, [image], progress, windows), strict=True)
    ]
    return np.concatenate(parts, axis=-1)[..., np.argsort(np.concatenate(groups))]


def _cluster(positions: np.ndarray, chosen: np.ndarray, side: int) -> Sequence[np.ndarray]:
    """Groups of pixels that share a cell, in reading order. A thinly filled cell is divided further."""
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
class _Running:
    """The engine's operation for a function that a classifier does the work of."""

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
    classifier: Classifier, code_table: np.ndarray, with_confidence: bool, surveyor: Surveyor | None, tile: Tile
) -> tuple[np.ndarray, np.ndarray | None, Findings | None, np.ndarray]:
    survey_of = surveyor.begin(tile) if surveyor else None
    indices, confidence = classifier.classify(tile, with_confidence)
    findings = survey_of(indices) if survey_of else None
    counts = count_by_row(indices, np.arange(len(classifier.model.legend), dtype=np.uint8)).sum(axis=0)
    return encode_classes(indices, code_table), confidence, findings, counts
