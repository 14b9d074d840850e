"""The Automatic rule as stored and applied. It needs no scikit-learn."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....data.files.modelfile import Section
from ....data.tiles.tile import Tile
from ....shared.supervised.context import Context
from ....shared.supervised.rule import Evidence, Pooling
from ..densities import GaussianRule
from .ensemble import Ensemble, Quantiser
from .migration import from_format_1
from .novelty import NoveltyModel
from .pyramid import BLOCK_ROWS, STEPS, Pyramid, sweep_bytes
from .scoring import Scoring
from .sweep import Pass, Passes
from .sweep_kernels import SMOOTH


@dataclass(frozen=True)
class AutomaticRule:
    pyramid: Pyramid
    quantiser: Quantiser
    ensemble: Ensemble
    pixel_ensemble: Ensemble | None  # sees the pixel's own channels alone; models of format 1 have none
    scoring: Scoring
    novelty: NoveltyModel | GaussianRule  # the latter in models of format 1
    exemplars: np.ndarray  # (classes, pixels, bands) training pixels, for retraining in more noise
    is_per_pixel: bool = False  # set for a run, and never stored
    method = "automatic"
    title = "Automatic"
    pooling = Pooling.CHOSEN

    @classmethod
    def read(cls, file: Section, classes: int, image_bands: int) -> AutomaticRule:
        pyramid = Pyramid.read(file.section("pyramid"), image_bands)
        if file.version == 1:
            file = from_format_1(file, pyramid, classes)
        quantiser, channels = Quantiser.read(file.section("quantiser"), pyramid), pyramid.transform.channels
        ensemble = Ensemble.read(file.section("committee"), pyramid.size, len(quantiser.centres), classes)
        has_pixels = "pixel_committee" in file.members and quantiser.mixtures is None
        pixels = Ensemble.read(file.section("pixel_committee"), channels, channels, classes) if has_pixels else None
        novelty: NoveltyModel | GaussianRule
        if "outline" in file.members:
            novelty = GaussianRule.read(file.section("outline"), classes, image_bands)
        else:
            novelty = NoveltyModel.read(file.section("novelty"), pyramid.transform)
        exemplars = file.array("exemplars", (classes, None, image_bands), -4e38, 4e38)
        if not exemplars.size:
            raise file.damaged("it has no exemplars")
        scoring = Scoring.read(file.section("scoring"), classes)
        return cls(pyramid, quantiser, ensemble, pixels, scoring, novelty, exemplars)

    @property
    def halo(self) -> int:
        return 0 if self.is_per_pixel else Pyramid.halo + sum(self._pooling_steps)

    @property
    def bytes_per_pixel(self) -> int:
        votes = sweep_bytes(self._vote_planes) + 8 * len(self.exemplars)
        return self.pyramid.bytes_per_pixel + votes + self.novelty.bytes_per_pixel

    def to_json(self) -> Mapping[str, Any]:
        return {
            "pyramid": self.pyramid.to_json(),
            "quantiser": self.quantiser.to_json(),
            "committee": self.ensemble.to_json(),
            **({"pixel_committee": self.pixel_ensemble.to_json()} if self.pixel_ensemble else {}),
            "scoring": self.scoring.to_json(),
            "novelty" if isinstance(self.novelty, NoveltyModel) else "outline": self.novelty.to_json(),
            "exemplars": self.exemplars,
        }

    def in_context(self, strength: float) -> tuple[AutomaticRule, Context]:
        """A strength of 1 is what training chose. Less blends in the per-pixel ensemble, and more adds smoothing."""
        if self.pixel_ensemble is None:
            return self, Context(strength, is_light=True)
        if strength >= 1:
            return self, Context(strength - 1, is_light=True)
        ensemble = self.pixel_ensemble.blended(self.ensemble, strength) if strength else self.pixel_ensemble
        scoring = replace(self.scoring, pooling_passes=round(strength * self.scoring.pooling_passes))
        return replace(self, ensemble=ensemble, scoring=scoring, is_per_pixel=not strength), Context(0)

    def evidence(self, tile: Tile, with_novelty: bool) -> Evidence:
        height, width = (length - 2 * self.halo for length in tile.valid.shape)
        scores = np.empty((len(self.exemplars), height, width), np.float32)
        (self._score_pixels if self.is_per_pixel else self._score_in_context)(tile, scores)
        if not with_novelty:
            return Evidence(scores)
        inner = tile.values[:, self.halo : self.halo + height, self.halo : self.halo + width]
        inliers = self.novelty.inlier_probability(inner)
        return Evidence(scores, inliers, probabilities=self.scoring.probabilities(scores))

    def _score_pixels(self, tile: Tile, scores: np.ndarray) -> None:
        channels = self.pyramid.transform.of(tile.values.reshape(len(tile.values), -1).T).T
        votes = np.empty((len(scores), tile.valid.size), np.float32)
        self.ensemble.vote(channels, self.quantiser, votes)
        self.scoring.score(votes, votes, np.arange(scores.shape[1]) * scores.shape[2], 0, scores)

    def _score_in_context(self, tile: Tile, scores: np.ndarray) -> None:
        classes, first, lag = len(scores), self.pyramid.planes, sum(self._pooling_steps)
        own, pooled = (np.s_[start : start + classes] for start in (first, first + self._vote_planes - classes))
        done = self.halo
        for sweep, top, end in self.pyramid.blocks(tile, self._vote_planes):
            block = sweep.block(top)
            self.ensemble.vote(block[: self.pyramid.size], self.quantiser, block[own])
            if lag:
                sweep.run(self._pooling, top, end)
            while done < end - lag:
                rows = np.arange(done % BLOCK_ROWS, min(done % BLOCK_ROWS + end - lag - done, BLOCK_ROWS))
                block, starts = sweep.block(done), rows * sweep.length + self.halo
                self.scoring.score(block[own], block[pooled], starts, done - self.halo, scores)
                done += len(rows)

    @property
    def _pooling_steps(self) -> tuple[int, ...]:
        return STEPS[: self.scoring.pooling_passes]

    @property
    def _vote_planes(self) -> int:
        return (1 + self.scoring.pooling_passes) * len(self.exemplars)

    @cached_property
    def _pooling(self) -> Passes:
        classes, passes = len(self.exemplars), []
        for level, step in enumerate(self._pooling_steps):
            source, lag = self.pyramid.planes + level * classes, sum(STEPS[: level + 1])
            passes.append(Pass(SMOOTH, lag, step, source, classes, self.pyramid.links(level), source + classes))
        return Passes(passes)
