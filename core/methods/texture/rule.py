"""The texture decision rule: patch log-likelihoods, clipped and averaged over a window."""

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
from .novelty import STATISTICS, PatchStatistics
from .options import MAX_PATCH_VALUES, MAX_SMOOTHING, MAX_WINDOW, TextureMethod
from .patch_models import GaussianPatches, Templates
from .patches import Patches

_NAMES = {
    TextureMethod.MIXTURE: ("texture_mixture", "Mixture of Gaussian patch models"),
    TextureMethod.GAUSSIAN: ("texture_gaussian", "Gaussian patch model"),
    TextureMethod.CROSS_CORRELATION: ("texture_correlation", "Cross-correlation with templates"),
}
# A patch across a boundary or an outlier fits no class, and must not outweigh many ordinary patches.
CLIP_DEPTH = 4.0
# Near a blurred boundary the smoothing window holds only noise. The wider surround reaches the clear texture on both
# sides, and so puts the boundary in the middle.
SURROUND_WEIGHT = 2
_OUTLIER_SIDE, _STATISTICS_SIDE = 9, 17


@dataclass(frozen=True)
class TextureRule:
    kind: TextureMethod
    patches: Patches
    model: GaussianPatches | Templates
    classes: int
    smoothing: int  # 1: each patch alone
    surround: int = 1  # a wider window that is pooled too; 1: none
    statistics: PatchStatistics | None = None  # the first model files lack them

    pooling = Pooling.COMPLETE

    @classmethod
    def read(cls, kind: TextureMethod, file: Section, classes: int, bands: int) -> TextureRule:
        patches = Patches(file.whole("window", 3, MAX_WINDOW))
        smoothing, surround = (file.whole(key, 1, MAX_SMOOTHING) for key in ("smoothing", "surround"))
        if not patches.side * smoothing * surround % 2 or patches.feature_count(bands) > MAX_PATCH_VALUES:
            raise file.damaged("its window is even or too large")
        reader = Templates.read if kind == TextureMethod.CROSS_CORRELATION else GaussianPatches.read
        model = reader(file, classes, patches.feature_count(bands))
        is_stored = bool(file.members.get("traits"))
        statistics = PatchStatistics.read(file.section("traits"), classes, bands) if is_stored else None
        return cls(kind, patches, model, classes, smoothing, surround, statistics)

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
        # The last term counts time and not memory: smaller tiles keep progress and cancelling prompt with a large
        # model.
        return 100 + 16 * self.classes + self.model.operations // 100

    @property
    def _pooled_side(self) -> int:
        """The widest window. It is at least a patch, so that pixels beside nodata can use the nearest whole patches."""
        return max(self.smoothing, self.surround, self.patches.side)

    def to_json(self) -> Mapping[str, Any]:
        return {
            "window": self.patches.side,
            "smoothing": self.smoothing,
            "surround": self.surround,
            "traits": self.statistics and self.statistics.to_json(),
            **self.model.to_json(),
        }

    def evidence(self, tile: Tile, with_novelty: bool) -> Evidence:
        scores, whole = self.patch_scores(tile)
        evidence = self.pooled(scores, whole)
        if not with_novelty:
            return evidence
        inlier_probability = self._inlier_probability(tile, whole)
        if inlier_probability is not None and self.statistics:
            inlier_probability *= self._window_inliers(self.statistics, tile, whole, evidence.log_likelihoods)
        return replace(evidence, inlier_probability=inlier_probability)

    def patch_scores(self, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
        """The (classes, rows, columns) scores of each patch that fits in the tile, and which patches are whole."""
        whole, width = self.patches.whole(tile), tile.valid.shape[1]
        scores = np.empty((self.classes, len(whole) * width), np.float32)
        self.model.score(*self.patches.flattened(tile), scores)
        return scores.reshape(self.classes, -1, width)[..., : whole.shape[1]], whole

    def pooled(self, scores: np.ndarray, whole: np.ndarray) -> Evidence:
        """Average the patch scores over the smoothing and surround windows. The result lacks half the widest."""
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

    def _inlier_probability(self, tile: Tile, whole: np.ndarray) -> np.ndarray | None:
        """Return 1 where under a quarter of the nearby patches are outliers, falling to 0 at three quarters."""
        width = tile.valid.shape[1]
        outliers = self.model.outliers(*self.patches.flattened(tile))
        if outliers is None:
            return None
        outliers = np.resize(outliers, (len(whole), width))[:, : whole.shape[1]] * whole
        side = min(_OUTLIER_SIDE, self._pooled_side)
        margin = (self._pooled_side - side) // 2
        outlying, counts = (cropped(window_totals(plane, side), margin) for plane in (outliers, whole))
        return np.clip(1.5 - 2 * (outlying / np.maximum(counts, 1)), 0, 1).astype(np.float32)

    def _window_inliers(
        self, statistics: PatchStatistics, tile: Tile, whole: np.ndarray, scores: np.ndarray
    ) -> np.ndarray:
        width, side = tile.valid.shape[1], min(_STATISTICS_SIDE, self._pooled_side)
        found = statistics.of(*self.patches.flattened(tile), self.patches.side)
        found = np.pad(found, ((0, 0), (0, self.patches.side - 1))).reshape(STATISTICS, -1, width)[
            ..., : whole.shape[1]
        ]
        margin = (self._pooled_side - side) // 2
        return statistics.inlier_probability(
            cropped(found, margin), inside(whole, margin), side, self.patches.side, scores
        )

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
