"""The texture rule: a patch model, with its evidence pooled over a window."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...data.files.modelfile import Section
from ...data.tiles.planes import cropped, inside
from ...data.tiles.tile import Tile
from ...shared.supervised.model import RuleReader
from ...shared.supervised.rule import Evidence, Pooling
from .kernels import LEVELS_IN_A_NAT, clipped_levels, window_totals
from .options import MAX_PATCH_VALUES, MAX_SMOOTHING, MAX_WINDOW, TextureMethod
from .patch_models import GaussianPatches, Templates
from .patches import Patches
from .traits import TRAITS, Traits

_NAMES = {
    TextureMethod.MIXTURE: ("texture_mixture", "Mixture of Gaussian patch models"),
    TextureMethod.GAUSSIAN: ("texture_gaussian", "Gaussian patch model"),
    TextureMethod.CROSS_CORRELATION: ("texture_correlation", "Cross-correlation with templates"),
}
# A patch across a boundary or an outlier fits no class, and must not outweigh many ordinary patches.
CLIP_DEPTH = 4.0
# Where a boundary is smeared, the near window holds only noise. The surround reaches the clear texture on both
# sides, and so puts the boundary in the middle.
SURROUND_WEIGHT = 2
_FAMILIARITY_SIDE, _TRAITS_SIDE = 9, 17


@dataclass(frozen=True)
class TextureRule:
    kind: TextureMethod
    patches: Patches
    model: GaussianPatches | Templates
    classes: int
    smoothing: int  # 1: each patch alone
    surround: int = 1  # a wider window that is pooled too; 1: none
    traits: Traits | None = None  # the first model files lack them

    pooling = Pooling.COMPLETE

    @classmethod
    def read(cls, kind: TextureMethod, file: Section, classes: int, bands: int) -> TextureRule:
        patches = Patches(file.whole("window", 3, MAX_WINDOW))
        smoothing, surround = (file.whole(key, 1, MAX_SMOOTHING) for key in ("smoothing", "surround"))
        if not patches.side * smoothing * surround % 2 or patches.value_count(bands) > MAX_PATCH_VALUES:
            raise file.damaged("its window is even or too large")
        reader = Templates.read if kind == TextureMethod.CROSS_CORRELATION else GaussianPatches.read
        model = reader(file, classes, patches.value_count(bands))
        traits = Traits.read(file.section("traits"), classes, bands) if file.members.get("traits") else None
        return cls(kind, patches, model, classes, smoothing, surround, traits)

    @property
    def method(self) -> str:
        return _NAMES[self.kind][0]

    @property
    def title(self) -> str:
        return _NAMES[self.kind][1]

    @property
    def halo(self) -> int:
        return self.patches.halo + self._pooled_side // 2

    @property
    def bytes_per_pixel(self) -> int:
        # Not memory alone: with a large model, a smaller tile keeps progress and cancelling prompt.
        return 100 + 16 * self.classes + self.model.operations // 100

    @property
    def _pooled_side(self) -> int:
        """Even with no smoothing, a pixel whose own patch is cut takes the evidence of the nearest whole ones."""
        return max(self.smoothing, self.surround, self.patches.side)

    def to_json(self) -> Mapping[str, Any]:
        return {
            "window": self.patches.side,
            "smoothing": self.smoothing,
            "surround": self.surround,
            "traits": self.traits and self.traits.to_json(),
            **self.model.to_json(),
        }

    def evidence(self, tile: Tile, with_familiarity: bool) -> Evidence:
        scores, whole = self.patch_scores(tile)
        evidence = self.pooled(scores, whole)
        if not with_familiarity:
            return evidence
        familiarity = self._familiarity(tile, whole)
        if familiarity is not None and self.traits:
            familiarity *= self._usual_windows(self.traits, tile, whole, evidence.log_likelihoods)
        return replace(evidence, familiarity=familiarity)

    def patch_scores(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """The (classes, rows, columns) scores of each patch that fits in the tile, and which patches are whole."""
        whole, width = self.patches.whole(tile), tile.valid.shape[1]
        # Patches that wrap round the end of a row are scored too, so that the kernel sees one long run.
        scores = np.empty((self.classes, len(whole) * width), np.float32)
        self.model.score(
            tile.values.ravel(), self.patches.offsets(tile), scores.shape[1] - self.patches.side + 1, scores
        )
        return scores.reshape(self.classes, -1, width)[..., : whole.shape[1]], whole

    def pooled(self, scores: np.ndarray, whole: np.ndarray) -> Evidence:
        """Evidence from patch scores, less a margin of half the pooled side."""
        side = self._pooled_side
        inner = np.s_[..., side // 2 : -(side // 2), side // 2 : -(side // 2)]
        if self.smoothing == self.surround == 1 and whole[inner].all():
            return Evidence(np.ascontiguousarray(scores[inner]))
        levels = clipped_levels(np.ascontiguousarray(scores), whole, CLIP_DEPTH)
        pooled, known = self._mean(levels, whole, side)
        if self.smoothing < side:
            own, own_known = (
                (scores[inner], whole[inner] > 0) if self.smoothing == 1 else self._mean(levels, whole, self.smoothing)
            )
            if self.surround > self.smoothing:
                pooled = (SURROUND_WEIGHT * pooled + own * own_known) / np.float32(SURROUND_WEIGHT + 1)
            else:
                np.copyto(pooled, own, where=own_known)
        # Neighbouring patches overlap, so a window's evidence grows with its side, not its area.
        pooled *= np.float32(max(self.smoothing / self.patches.side, 1))
        return Evidence(pooled, known=known)

    def _familiarity(self, tile: Tile, whole: np.ndarray) -> np.ndarray | None:
        """1 where under a quarter of the patches around a pixel are foreign, and 0 where over three quarters are."""
        width = tile.valid.shape[1]
        count = len(whole) * width - self.patches.side + 1
        foreign = self.model.foreign(tile.values.ravel(), self.patches.offsets(tile), count)
        if foreign is None:
            return None
        foreign = np.resize(foreign, (len(whole), width))[:, : whole.shape[1]] * whole
        side = min(_FAMILIARITY_SIDE, self._pooled_side)
        margin = (self._pooled_side - side) // 2
        strange, counts = (cropped(window_totals(plane, side), margin) for plane in (foreign, whole))
        return np.clip(1.5 - 2 * (strange / np.maximum(counts, 1)), 0, 1).astype(np.float32)

    def _usual_windows(self, traits: Traits, tile: Tile, whole: np.ndarray, scores: np.ndarray) -> np.ndarray:
        width, side = tile.valid.shape[1], min(_TRAITS_SIDE, self._pooled_side)
        found = traits.of(
            tile.values.ravel(),
            self.patches.offsets(tile),
            self.patches.side,
            len(whole) * width - self.patches.side + 1,
        )
        found = np.pad(found, ((0, 0), (0, self.patches.side - 1))).reshape(TRAITS, -1, width)[..., : whole.shape[1]]
        margin = (self._pooled_side - side) // 2
        return traits.familiarity(cropped(found, margin), inside(whole, margin), side, self.patches.side, scores)

    def _mean(self, levels: np.ndarray, whole: np.ndarray, side: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean clipped score of the whole patches in each window, and whether there are any."""
        margin = (self._pooled_side - side) // 2
        counts = cropped(window_totals(whole, side), margin)
        weights = np.float32(-1 / LEVELS_IN_A_NAT) / np.maximum(counts, 1, dtype=np.float32)
        means = np.empty((len(levels), *counts.shape), np.float32)
        for plane, out in zip(levels, means, strict=True):
            np.multiply(cropped(window_totals(plane, side), margin), weights, out=out, dtype=np.float32)
        return means, counts > 0


READERS: dict[str, RuleReader] = {name: partial(TextureRule.read, kind) for kind, (name, _) in _NAMES.items()}
