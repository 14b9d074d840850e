"""What is said of each parcel: its class, and whether that contradicts its declaration."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np

from ...data.labels.legend import Legend
from ...shared.confusion.matrix import Confusion, confusion_of

FIELDS = (
    *(("predicted", str), ("runner_up", str), ("confidence", float), ("pixels", int)),
    *(("disagrees", int), ("fold", int), ("note", str)),
)
# A parcel disagrees if another class is likely, its own is not, and the image says so and not only the classes' shares.
_LIKELY, _UNLIKELY, _LEAST_ODDS_RATIO = 0.5, 0.2, 6


class Note(Enum):
    NONE = ""
    NO_POLYGON = "No polygon on the image"
    NO_PIXELS = "No valid pixel"
    TOO_MANY_GAPS = "Nodata in too many bands"
    MIXED = "Too narrow or small to fill a pixel"
    MOSTLY_UNSEEN = "Mostly off the image or on nodata"
    RARE_CLASS = "Too few parcels of its declared class to check it"
    UNKNOWN_CLASS = "The model lacks its declared class"


@dataclass(frozen=True)
class Verdicts:
    """Each array has an entry for every parcel of the layer. A class is an index in its legend, or −1 for none."""

    legend: Legend
    declared_legend: Legend
    declared: np.ndarray
    predicted: np.ndarray
    runner_up: np.ndarray
    confidence: np.ndarray
    pixels: np.ndarray
    areas: np.ndarray  # of the whole parcel, in pixels
    disagrees: np.ndarray  # 1, 0, or −1 where it was not checked
    folds: np.ndarray
    notes: np.ndarray  # of `Note`

    def confusion(self) -> Confusion | None:
        """By parcel, over the declared parcels that have a result."""
        both = (self.declared >= 0) & (self.predicted >= 0)
        counts = np.zeros((len(self.legend), len(self.declared_legend)), np.int64)
        np.add.at(counts, (self.predicted[both], self.declared[both]), 1)
        return confusion_of(self.legend, self.declared_legend, counts, 0 * counts[0]) if both.any() else None

    def rows(self, start: int, end: int) -> list[Sequence[object]]:
        """The values of `FIELDS`."""
        names, part = [*self.legend.names, None], slice(start, end)
        arrays = self.predicted, self.runner_up, self.confidence, self.pixels, self.disagrees, self.folds, self.notes
        return [
            (
                names[best],
                names[second],
                confidence,
                pixels,
                None if flag < 0 else flag,
                fold + 1 or None,
                note.value or None,
            )
            for best, second, confidence, pixels, flag, fold, note in zip(
                *(a[part].tolist() for a in arrays), strict=True
            )
        ]


def find_disagreements(probabilities: np.ndarray, declared: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """`declared` has the column of each parcel's own class, and `shares` the probabilities without any image."""
    each, best = np.arange(len(declared)), probabilities.argmax(axis=1)
    likeliest, own = probabilities[each, best], probabilities[each, declared]
    is_evident = likeliest / shares[best] > _LEAST_ODDS_RATIO * own / shares[declared]
    return (best != declared) & (likeliest > _LIKELY) & (own < _UNLIKELY) & is_evident
