"""Labelled image patches for tuning and training, cut from a user's reference or simulated."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage

from ...base.progress import Progress
from ...data.engine.engine import map_tiles
from ...data.geo.window import Window
from ...data.raster.image import Image
from ...data.tiles.planes import inside
from ...data.tiles.random import position_keys
from ...data.tiles.tile import Tile
from ...shared.speckle.scale import Scale, to_intensity
from ...shared.speckle.speckle import Speckle
from ..roc.chance import Chance, Piece, chance_of
from ..roc.reference import Reference, require_both_kinds
from ..roc.roc import Roc, roc_curve
from ..simulate.parcels import varied_parcels
from .detectors import Detector, to_score
from .networks import MultiScaleNetwork

HALO = MultiScaleNetwork.reach  # no detector reaches further
_PIECE_SIDE, _MOST_PIECES = 256, 16
_SCENE_SIDE, _SCENE_MARGIN = 152, 16


@dataclass(frozen=True)
class Example:
    """A labelled patch. `amplitude` and `valid` have a border of HALO pixels; `edges` and `known` have none."""

    window: Window
    amplitude: np.ndarray
    valid: np.ndarray
    edges: np.ndarray
    known: np.ndarray

    def planes(self, reach: int) -> tuple[np.ndarray, np.ndarray]:
        """Amplitude and validity with a border of `reach`."""
        return inside(self.amplitude, HALO - reach), inside(self.valid, HALO - reach)


TrainingExample = tuple[Example, Speckle]


@dataclass(frozen=True)
class SimulatedExamples(Sequence[TrainingExample]):
    """Varied landscapes, each drawn when it is asked for. `looks` is 0 to vary them too."""

    seeds: range
    looks: float = 0.0

    def __len__(self) -> int:
        return len(self.seeds)

    def __getitem__(self, index: Any) -> Any:
        parcels = varied_parcels(self.seeds[index], looks=self.looks)
        window = Window(0, 0, _SCENE_SIDE, _SCENE_SIDE)
        amplitude, edges = parcels.draw(window)
        valid = np.ones(window.shape, bool)
        # Pixels near the border are left unlabelled, or the network would learn to guess there.
        known = np.pad(inside(valid, _SCENE_MARGIN), _SCENE_MARGIN)
        if parcels.softness:
            # A blurred edge has no exact position. Penalising a miss by one pixel would teach the network to leave
            # gaps.
            known &= edges | ~ndimage.binary_dilation(edges, iterations=math.ceil(parcels.softness))
        return Example(window, np.pad(amplitude, HALO), np.pad(valid, HALO), edges, known), parcels.speckle


def read_examples(image: Image, reference: Reference, scale: Scale, progress: Progress) -> list[Example]:
    """Cut a small image wholly into patches. From a large one, sample the patches that hold reference edges."""
    layers, windows = [image, reference], image.grid.window.split(_PIECE_SIDE, _PIECE_SIDE)
    if len(windows) > _MOST_PIECES:
        counts = np.array([count for _, count in map_tiles(_CountKinds(), layers, progress.part(0, 0.8), windows)])
        order = np.argsort(position_keys(np.arange(len(windows)), np.zeros(len(windows))))
        with_edges = order[counts[order, 0] > 0][:_MOST_PIECES]
        # A reference may mark its edges and its flat areas in different places.
        lacks_background = counts[with_edges, 1].sum() <= counts[with_edges, 0].sum()
        with_background = order[counts[order, 1] > 0][: _MOST_PIECES // 4 * lacks_background]
        windows = [windows[index] for index in np.union1d(with_edges, with_background)]
        progress.info(f"“{image.name}” is large, so {len(windows)} pieces of {_PIECE_SIDE} pixels square are used.")
    examples = [example for _, example in map_tiles(_CutExample(scale), layers, progress.part(0.8, 1), windows)]
    require_both_kinds(*count_kinds(examples), reference, image)
    return [example for example in examples if example.known.any()]


def count_kinds(examples: Iterable[Example]) -> tuple[int, int]:
    """Count the labelled edge pixels and the labelled background pixels."""
    counts = [(np.count_nonzero(e.edges & e.known), np.count_nonzero(~e.edges & e.known)) for e in examples]
    return sum(edges for edges, _ in counts), sum(flat for _, flat in counts)


def measure(cases: Iterable[tuple[Example, Detector]], progress: Progress) -> Roc:
    """The ROC curve over the known pixels of examples, each scored by its detector."""
    scores, edges = zip(*((s[e.known], e.edges[e.known]) for e, s in _scored(cases, progress)), strict=True)
    return roc_curve(np.concatenate(scores), np.concatenate(edges))


def measure_chance(cases: Iterable[tuple[Example, Detector]], tries: int, progress: Progress) -> Chance:
    """Return the AUC's null distribution, for the best of `tries` detectors, if the reference were unrelated."""
    pieces = [Piece(s, s, e.edges & e.known, ~e.edges & e.known) for e, s in _scored(cases, progress)]
    return chance_of(pieces, tries=tries)


def _scored(cases: Iterable[tuple[Example, Detector]], progress: Progress) -> Iterable[tuple[Example, np.ndarray]]:
    for example, detector in cases:
        progress.check()
        yield example, to_score(detector, detector.strength(*example.planes(detector.reach)))


@dataclass(frozen=True)
class _CountKinds:
    halo = 0
    bytes_per_pixel = 4

    def __call__(self, tile: Tile, truth: Tile) -> tuple[int, int]:
        edges = truth.values[0][tile.valid & truth.valid] != 0
        return np.count_nonzero(edges), np.count_nonzero(~edges)


@dataclass(frozen=True)
class _CutExample:
    scale: Scale
    halo = HALO
    bytes_per_pixel = 12

    def __call__(self, tile: Tile, truth: Tile) -> Example:
        amplitude = np.sqrt(to_intensity(tile.values[0], tile.valid, self.scale))
        edges, known = tile.core(truth.values[0]) != 0, tile.core(tile.valid) & tile.core(truth.valid)
        return Example(tile.window, amplitude, tile.valid, edges, known)
