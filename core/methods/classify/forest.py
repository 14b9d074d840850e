"""The random forest as stored and applied. It needs no scikit-learn."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...base.compiled.dense_kernels import project
from ...data.files.modelfile import Section
from ...data.tiles.plane_kernels import correlate
from ...data.tiles.tile import Tile
from ...shared.supervised.rule import Evidence, Pooling
from .densities import GaussianRule
from .forest_kernels import quantise, shares_to_scores
from .options import MAX_TREES
from .trees import PackedTrees, Tree

SIDE = 5
# The logarithm of a vote share is too small to keep a road against the context, so nearly unanimous votes get a bonus.
_VOTE_FLOOR, _VOTE_BONUS = 0.02, 5.0


@dataclass(frozen=True)
class NeighbourhoodFeatures:
    """The features are the pixel's bands, and then each band's mean over the valid pixels of 5 × 5."""

    halo = SIDE // 2
    bytes_per_pixel = 0

    def feature_count(self, bands: int) -> int:
        return 2 * bands

    def extract(self, tile: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        top, bottom = rows.min() - self.halo, rows.max() + self.halo + 1
        means = local_means(np.ascontiguousarray(tile.values[:, top:bottom]), tile.valid[top:bottom])
        return np.vstack([tile.values[:, rows, columns], means[:, rows - top - self.halo, columns - self.halo]]).T


def local_means(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """Each band's mean over the valid pixels of every whole window."""
    taps = np.ones(SIDE, np.float32)
    means = np.array([correlate(plane, taps, taps) for plane in values])
    means /= np.maximum(correlate(valid.astype(np.float32), taps, taps), 1)
    return means


@dataclass(frozen=True)
class ForestFeatures:
    """What the trees split on: the bands, their local means, and principal components of those means."""

    bands: np.ndarray
    components: np.ndarray  # (components, bands)
    centres: np.ndarray
    scales: np.ndarray

    def levels(self, values: np.ndarray, means: np.ndarray) -> np.ndarray:
        """Quantise the features of (bands, pixels) values and local means to uint8 (features, pixels)."""
        levels, start = np.empty((len(self.centres), values.shape[1]), np.uint8), 0
        centres, scales = self.centres.astype(np.float32), self.scales.astype(np.float32)
        for planes in (values, means, project(means, self.components.astype(np.float32))):
            quantise(planes, centres[start:], scales[start:], levels[start:])
            start += len(planes)
        return levels


@dataclass(frozen=True)
class ForestRule:
    features: ForestFeatures
    trees: tuple[Tree, ...]
    novelty_model: GaussianRule | None = None  # the first model files lack it
    method = "random_forest"
    title = "Random forest"
    pooling = Pooling.NONE
    halo = SIDE // 2

    @classmethod
    def read(cls, file: Section, classes: int, image_bands: int) -> ForestRule:
        bands = file.indices("bands", (None,), 0, image_bands - 1)
        components = file.array("components", (None, len(bands)))
        count = 2 * len(bands) + len(components)
        centres, scales = file.array("centres", (count,)), file.array("spreads", (count,), 1e-30)
        features = ForestFeatures(bands, components, centres, scales)
        trees = [Tree.read(entry, classes, count) for entry in file.sections("trees", 1, MAX_TREES)]
        has_novelty = "outline" in file.members
        novelty_model = GaussianRule.read(file.section("outline"), classes, image_bands) if has_novelty else None
        return cls(features, tuple(trees), novelty_model)

    @property
    def bytes_per_pixel(self) -> int:
        return 8 * len(self.features.centres)

    def to_json(self) -> Mapping[str, Any]:
        trees = [tree.to_json() for tree in self.trees]
        features = {"spreads" if key == "scales" else key: value for key, value in vars(self.features).items()}
        return {**features, "trees": trees, **({"outline": self.novelty_model.to_json()} if self.novelty_model else {})}

    def evidence(self, tile: Tile, with_novelty: bool) -> Evidence:
        bands = self.features.bands
        values = tile.values if np.array_equal(bands, np.arange(len(tile.values))) else tile.values[bands]
        means = local_means(values, tile.valid)
        own = np.ascontiguousarray(values[:, self.halo : -self.halo, self.halo : -self.halo])
        scores = self.scores(self.features.levels(own.reshape(len(bands), -1), means.reshape(len(bands), -1)))
        inner = tile.values[:, self.halo : -self.halo, self.halo : -self.halo]
        inliers = self.novelty_model.inlier_probability(inner) if with_novelty and self.novelty_model else None
        return Evidence(scores.reshape(-1, *means.shape[1:]), inliers)

    def scores(self, levels: np.ndarray) -> np.ndarray:
        scores = np.empty((self.trees[0].votes.shape[1], levels.shape[1]), np.float32)
        self._packed_trees.count(levels, 1.0, scores)
        shares_to_scores(scores, _VOTE_FLOOR, _VOTE_BONUS)
        return scores

    @cached_property
    def _packed_trees(self) -> PackedTrees:
        return PackedTrees(self.trees)
