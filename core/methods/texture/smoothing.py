"""Choosing the smoothing window by two-fold cross-validation."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...base.progress import Progress
from ...data.raster.image import Image
from ...data.tiles.planes import cropped, inside
from ...data.tiles.tile import Tile
from ...shared.supervised.context_kernels import best_classes
from ...shared.supervised.mapping import label_pixels
from ...shared.supervised.samples import Samples
from ...shared.supervised.validation import Fit
from .rule import TextureRule

SIDES = (5, 9, 13, 17, 21, 27, 33, 41)
# Training areas hold few boundaries, so their error always favours the widest window. This penalty for each pixel of
# the side represents the error along the boundaries that the window rounds off.
BOUNDARY_COST = 0.0005
_NEAR_CHANCE = 0.85
_MOST_CHECKED_FOR_A_CLASS, _MOST_CELLS, _CELL = 2000, 6, 64


@dataclass(frozen=True)
class SmoothingChoice:
    errors: np.ndarray  # held-out error at each of SIDES, the mean over classes

    @property
    def side(self) -> int:
        return SIDES[int(np.argmin(self.errors + BOUNDARY_COST * np.array(SIDES)))]

    def tells_apart(self, classes: int) -> bool:
        """Whether the error is clearly below chance at the narrow sides, where the halves are nearly independent."""
        return bool(self.errors[:2].mean() < _NEAR_CHANCE * (1 - 1 / classes))


def choose_smoothing(image: Image, samples: Samples, fit: Fit, progress: Progress) -> SmoothingChoice | None:
    """Train on one half of each class and classify the other at every side. None if a class is too small."""
    if samples.counts().min() < 8:
        return None
    second_half, errors = _second_halves(samples), []
    for held, step in progress.quiet().each([second_half, ~second_half]):
        rule = fit(samples.where(~held), step.part(0, 0.5)).rule
        checked = _in_few_cells(samples.where(held)).thinned(_MOST_CHECKED_FOR_A_CLASS)
        if isinstance(rule, TextureRule):
            wrong = label_pixels(image, _EverySide(rule), checked.positions, step.part(0.5, 1)) != checked.classes
            errors += [wrong[:, checked.classes == k].mean(axis=1) for k in range(len(checked.legend))]
    return SmoothingChoice(np.mean(errors, axis=0))


def _second_halves(samples: Samples) -> np.ndarray:
    """Each class cut in two across its longer extent."""
    second = np.zeros(len(samples.classes), bool)
    for k in range(len(samples.legend)):
        members = np.flatnonzero(samples.classes == k)
        positions = samples.positions[members]
        order = np.argsort(positions[:, positions.std(axis=0).argmax()], kind="stable")
        second[members[order[len(members) // 2 :]]] = True
    return second


def _in_few_cells(samples: Samples) -> Samples:
    """Each class's pixels in a few cells of the image, so that widely spread training costs no more."""
    cells, kept = samples.positions // _CELL @ (2**31, 1), np.zeros(len(samples.classes), bool)
    for k in range(len(samples.legend)):
        members = samples.classes == k
        # Samples are in random order, so the first cells are a random subsample.
        found, first = np.unique(cells[members], return_index=True)
        kept |= members & np.isin(cells, found[np.argsort(first)[:_MOST_CELLS]])
    return samples.where(kept)


@dataclass(frozen=True)
class _EverySide:
    rule: TextureRule

    @property
    def halo(self) -> int:
        return replace(self.rule, smoothing=SIDES[-1]).halo

    @property
    def bytes_per_pixel(self) -> int:
        return self.rule.bytes_per_pixel + 4 * self.rule.classes

    def label(self, tile: Tile) -> np.ndarray:
        scores, whole = self.rule.patch_scores(tile)
        maps = []
        for side in SIDES:
            rule = replace(self.rule, smoothing=side)
            margin = self.halo - rule.halo
            pooled = rule.pooled(cropped(scores, margin), inside(whole, margin))
            maps.append(best_classes(pooled.log_likelihoods)[0])
        return np.stack(maps)
