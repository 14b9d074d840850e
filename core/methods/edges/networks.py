"""The two edge networks, on arrays, and their model files.

A network is a series of stages, each a perceptron. `inputs` gives what the next stage would see, so training
and detection share every line of feature code.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import ClassVar

import numpy as np

from ...data.files.modelfile import Section, read_model, write_model
from ...data.geo.window import Window
from ...data.tiles.planes import bridged, inside
from ...shared.speckle.speckle import Speckle
from . import context_kernels, profile_kernels
from .elementary import LEE_WINDOW, ElementaryDetector, lee_filtered
from .options import EdgeMethod, NetworkInputs
from .perceptron import Perceptron

MODEL_KIND, MODEL_VERSION = "edge-network", 2
_BLOCK_ROWS, _BLOCK_COLUMNS = 64, 192  # the planes of a block stay in cache
_CONTEXT_ROWS = 128


@dataclass(frozen=True)
class FourInputNetwork:
    """A perceptron on relative variance, quasi-range, ratio Harris and the DCT count."""

    stages: tuple[Perceptron, ...]
    speckle: Speckle
    settings: NetworkInputs = field(default_factory=NetworkInputs)
    method: ClassVar = EdgeMethod.FOUR_INPUT_NETWORK
    name: ClassVar = "four-input"
    layout: ClassVar = ((4, 16, 8),)  # each stage's inputs and hidden units
    radius: ClassVar = 3
    reach: ClassVar = 2 * radius + LEE_WINDOW // 2

    def strength(self, amplitude: np.ndarray, valid: np.ndarray) -> np.ndarray:
        planes = self._planes(amplitude, valid)
        out = np.empty(planes.shape[1:], np.float32)
        self.stages[0].apply(planes.reshape(4, -1), out.ravel())
        return out

    def inputs(self, amplitude: np.ndarray, valid: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return self._planes(amplitude, valid)[:, chosen].T

    def _planes(self, amplitude: np.ndarray, valid: np.ndarray) -> np.ndarray:
        """Compute the four inputs. Each is normalised by the speckle's strength, so one network serves any looks."""
        noise = self.speckle.amplitude_variation
        if self.settings.prefilter:
            plane = bridged(*lee_filtered(amplitude, valid, self.speckle), self.radius)
        else:
            plane = bridged(amplitude, valid, self.reach - self.radius)

        def statistic(method: EdgeMethod) -> np.ndarray:
            detector = ElementaryDetector.of(self.settings.options(method), self.speckle)
            return detector.statistic(inside(plane, self.radius - detector.radius))

        planes = np.empty((4, *inside(plane, self.radius).shape), np.float32)
        planes[0] = np.log(statistic(EdgeMethod.RELATIVE_VARIANCE) / noise**2 + 1e-3)
        planes[1] = np.log(np.log(statistic(EdgeMethod.QUASI_RANGE)) / noise + 1e-2)
        planes[2] = np.log(statistic(EdgeMethod.RATIO_HARRIS) / noise**4 + 1e-7)
        planes[3] = np.log(statistic(EdgeMethod.DCT_COUNT) + 0.1)
        return planes


@dataclass(frozen=True)
class MultiScaleNetwork:
    """Two perceptrons: one scores profiles across the likeliest edge, and the other refines that score in context."""

    stages: tuple[Perceptron, ...]
    speckle: Speckle
    method: ClassVar = EdgeMethod.MULTI_SCALE_NETWORK
    name: ClassVar = "multi-scale"
    layout: ClassVar = ((profile_kernels.INPUTS, 32, 16), (context_kernels.INPUTS, 16, 8))
    reach: ClassVar = 2 * profile_kernels.REACH + context_kernels.REACH

    def strength(self, amplitude: np.ndarray, valid: np.ndarray) -> np.ndarray:
        border = context_kernels.REACH
        out = np.empty((len(valid) - 2 * self.reach, valid.shape[1] - 2 * self.reach + 2 * border), np.float32)
        for rows, planes in self._contexts(amplitude, valid):
            self.stages[1].apply(planes.reshape(len(planes), -1), out[rows].ravel(), border * out.shape[1])
        return np.ascontiguousarray(out[:, border:-border])

    def inputs(self, amplitude: np.ndarray, valid: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Return the next untrained stage's inputs as (pixels, inputs), for the `chosen` pixels in raster order."""
        border = context_kernels.REACH
        if self.stages:
            inner = slice(border, -border)
            parts = self._contexts(amplitude, valid)
            return np.concatenate([planes[:, inner, inner][:, chosen[rows]].T for rows, planes in parts])
        plane = bridged(inside(amplitude, border), inside(valid, border), profile_kernels.REACH)
        places = np.cumsum(chosen).reshape(chosen.shape) - 1
        found = np.empty((np.count_nonzero(chosen), profile_kernels.INPUTS), np.float32)
        speckle = self._speckle_inputs
        for block, part, work in _directed_blocks(plane):
            inputs = np.empty((profile_kernels.INPUTS, block.width), np.float32)
            for row in range(block.height):
                run = block.row + row, slice(block.column, block.right)
                profile_kernels.row_features(part, work, row, speckle, inputs)
                found[places[run][chosen[run]]] = inputs[:, chosen[run]].T
        return found

    @property
    def _speckle_inputs(self) -> np.ndarray:
        speckle = self.speckle
        return np.array([speckle.roughness, math.log(speckle.amplitude_variation), speckle.correlation], np.float32)

    def _contexts(self, amplitude: np.ndarray, valid: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """Strips of the result's rows, each with the second stage's inputs, which have a border."""
        reach, border = profile_kernels.REACH, context_kernels.REACH
        plane = bridged(amplitude, valid, reach)
        amplitude, valid = inside(plane, reach), inside(valid, 2 * reach)
        evidence = np.empty_like(amplitude)
        speckle = self._speckle_inputs
        for block, part, work in _directed_blocks(plane):
            odds = np.empty(block.shape, np.float32)
            profile_kernels.score_block(part, work, speckle, self.stages[0].layers, odds)
            evidence[block.row : block.bottom, block.column : block.right] = odds
        work = np.empty((0, 0), np.float32)
        for top in range(0, len(valid) - 2 * border, _CONTEXT_ROWS):
            rows = slice(top, top + _CONTEXT_ROWS + 2 * border)
            if work.shape[1] != valid[rows].size:
                work = np.ones((context_kernels.PLANES, valid[rows].size), np.float32)
            context_kernels.context_features(
                evidence[rows], amplitude[rows], valid[rows], np.float32(self.speckle.roughness), work
            )
            yield slice(top, top + _CONTEXT_ROWS), work[: context_kernels.INPUTS].reshape(-1, *valid[rows].shape)


def _directed_blocks(plane: np.ndarray) -> Iterator[tuple[Window, np.ndarray, np.ndarray]]:
    """Blocks of the plane within its border, each with its bordered pixels and their directions, which are reused."""
    reach, whole = profile_kernels.REACH, Window(0, 0, *plane.shape)
    work = np.zeros((profile_kernels.PLANES, (_BLOCK_ROWS + 2 * reach) * (_BLOCK_COLUMNS + 2 * reach)), np.float32)
    for block in Window(0, 0, *whole.grown(-reach).shape).split(_BLOCK_ROWS, _BLOCK_COLUMNS):
        part = np.ascontiguousarray(plane[block.row : block.bottom + 2 * reach, block.column : block.right + 2 * reach])
        profile_kernels.choose_directions(part, work)
        yield block, part, work


Network = FourInputNetwork | MultiScaleNetwork
NETWORKS: dict[EdgeMethod, type[Network]] = {kind.method: kind for kind in (MultiScaleNetwork, FourInputNetwork)}


def shipped_model(method: EdgeMethod) -> str:
    return str(Path(__file__).with_name("weights") / f"{NETWORKS[method].name}.json")


def read_network(path: str, speckle: Speckle) -> Network:
    """The network in a model file, of whichever kind, set for this speckle."""
    model = read_model(path, MODEL_KIND, MODEL_VERSION)
    kinds = {kind.name: kind for kind in NETWORKS.values()}
    kind = kinds[model.text("network", tuple(kinds))]
    sections = model.sections("stages", len(kind.layout), len(kind.layout))
    stages = (Perceptron.read(section, sizes[0]) for section, sizes in zip(sections, kind.layout, strict=True))
    if kind is FourInputNetwork and model.whole("version", 1, MODEL_VERSION) > 1:
        return FourInputNetwork(tuple(stages), speckle, _read_inputs(model.section("inputs")))
    return kind(tuple(stages), speckle)


def _read_inputs(section: Section) -> NetworkInputs:
    return NetworkInputs(
        section.flag("prefilter"),
        section.whole("rank", 14, 25),
        section.number("harris_k", 0, 0.25),
        section.number("dct_threshold", math.ulp(0), 100),
    )


def write_network(path: str, network: Network, trained_on: str) -> None:
    """Write the oldest format version that can hold the network, so that older releases can read it if possible."""
    members = {"network": network.name, "trained_on": trained_on, "stages": [s.members() for s in network.stages]}
    if isinstance(network, FourInputNetwork) and network.settings != NetworkInputs():
        write_model(path, MODEL_KIND, MODEL_VERSION, {"inputs": asdict(network.settings), **members})
    else:
        write_model(path, MODEL_KIND, 1, members)
