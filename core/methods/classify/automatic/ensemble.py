"""The ensemble: networks and trees whose class probabilities are averaged with weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ....base.compiled.dense_kernels import project
from ....data.files.modelfile import Section
from ..forest_kernels import quantise
from ..options import MAX_TREES
from ..trees import PackedTrees, Tree
from .network import Network
from .pyramid import MIDDLE, Pyramid

_MOST_NETWORKS = 8


@dataclass(frozen=True)
class Quantiser:
    """Quantises each feature to 256 levels for the trees, followed by any mixtures of the middle scale's channels."""

    centres: np.ndarray
    scales: np.ndarray
    mixtures: np.ndarray | None = None  # (mixtures, channels); only models of format 1 have them

    @classmethod
    def read(cls, file: Section, pyramid: Pyramid) -> Quantiser:
        shape = None, pyramid.transform.channels
        mixtures = file.array("mixtures", shape, -1e9, 1e9) if "mixtures" in file.members else None
        count = pyramid.size + (0 if mixtures is None else len(mixtures))
        return cls(file.array("centres", (count,)), file.array("scales", (count,), 1e-30), mixtures)

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def levels(self, planes: np.ndarray) -> np.ndarray:
        """(features, pixels) uint8 from float32 planes: all of the features, or only the pixel's own channels."""
        centres, scales, size = self.centres.astype(np.float32), self.scales.astype(np.float32), len(planes)
        levels = np.empty((size if self.mixtures is None else len(centres), planes.shape[1]), np.uint8)
        quantise(planes, centres, scales, levels)
        if self.mixtures is not None:
            count = self.mixtures.shape[1]
            mixed = project(planes[MIDDLE * count :][:count], self.mixtures.astype(np.float32))
            quantise(mixed, centres[size:], scales[size:], levels[size:])
        return levels


@dataclass(frozen=True)
class Ensemble:
    """The networks' weights and `tree_weight` add up to 1. All trees have an equal share of the latter."""

    networks: tuple[Network, ...] = ()
    trees: tuple[Tree, ...] = ()
    tree_weight: float = 0.0

    @classmethod
    def read(cls, file: Section, features: int, levels: int, classes: int) -> Ensemble:
        """Read an ensemble whose networks may use up to `features` inputs, and whose trees up to `levels`."""
        networks = [Network.read(entry, features, classes) for entry in file.sections("networks", 0, _MOST_NETWORKS)]
        trees = [Tree.read(entry, classes, levels) for entry in file.sections("trees", int(not networks), MAX_TREES)]
        return cls(tuple(networks), tuple(trees), file.number("tree_weight", 0, 1))

    def to_json(self) -> dict[str, Any]:
        networks, trees = ([each.to_json() for each in learners] for learners in (self.networks, self.trees))
        return {"networks": networks, "trees": trees, "tree_weight": self.tree_weight}

    def vote(self, planes: np.ndarray, quantiser: Quantiser, votes: np.ndarray) -> None:
        """Fill (classes, pixels) `votes` with each class's share of the vote, for (features, pixels) planes."""
        if self.trees:
            self._packed_trees.count(quantiser.levels(planes), self.tree_weight, votes)
        else:
            votes[:] = 0
        for network in self.networks:
            network.add_votes(planes, votes)

    def blended(self, other: Ensemble, share: float) -> Ensemble:
        """Merge two ensembles, giving `other` this share of the vote."""
        parts = (self, 1 - share), (other, share)
        networks = tuple(replace(each, weight=each.weight * part) for own, part in parts for each in own.networks)
        weight, count = sum(own.tree_weight * part for own, part in parts), max(len(self.trees), len(other.trees))
        trees = tuple(
            own.trees[index]
            for own, part in parts
            if own.trees and weight
            for index in np.linspace(0, len(own.trees) - 1, round(count * own.tree_weight * part / weight), dtype=int)
        )
        return Ensemble(networks, trees or self.trees or other.trees, weight)

    @cached_property
    def _packed_trees(self) -> PackedTrees:
        return PackedTrees(self.trees)
