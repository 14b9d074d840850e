"""Accuracy on pixels that training never saw: cross-validation by whole features, or a validation layer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..accuracy.confusion import Confusion, confusion_of
from ..progress import Progress
from ..raster.classmap import NODATA_INDEX, REJECTED_INDEX
from ..raster.image import Image
from ..raster.legend import Legend
from .mapping import Classifier, label_pixels
from .model import Model
from .options import MappingOptions
from .samples import Samples

FOLDS = 5
# Training pixels this near a held-out one are left out too, since they are nearly the same pixel.
BUFFER_PIXELS = 2
Fit = Callable[[Samples, Progress], Model]


@dataclass(frozen=True)
class CrossValidation:
    confusion: Confusion | None  # None if no class has two groups
    folds: int
    untested: tuple[str, ...]  # classes that lie in one group, which must always train


def cross_validate(
    image: Image, samples: Samples, fit: Fit, options: MappingOptions, progress: Progress, buffer: int = BUFFER_PIXELS
) -> CrossValidation:
    """Hold out each fold of whole groups in turn, train on the rest, and classify the held-out pixels."""
    folds = assign_folds(samples)
    mapped, tested = np.zeros(len(folds), np.intp), np.zeros(len(folds), bool)
    fold_numbers = np.unique(folds[folds >= 0])
    for fold, step in progress.quiet().each(fold_numbers.tolist()):
        held = folds == fold
        training = apart_from(samples, held, buffer)
        # A class that would be left with nothing to learn from cannot be tested in this fold.
        held &= np.isin(samples.classes, samples.classes[training])
        if len(np.unique(samples.classes[training])) < 2 or not held.any():
            continue
        model = fit(samples.where(training), step.part(0, 0.5))
        indices = label_pixels(image, Classifier(model, options), samples.positions[held], step.part(0.5, 1))
        mapped[held], tested[held] = _reindex(model.legend, samples.legend)[indices], True
    names = samples.legend.names
    untested = tuple(names[k] for k in range(len(names)) if not tested[samples.classes == k].any())
    confusion = tally(samples.legend, mapped, samples, tested) if tested.any() else None
    return CrossValidation(confusion, len(fold_numbers), untested)


def apart_from(samples: Samples, held: np.ndarray, buffer: int = BUFFER_PIXELS) -> np.ndarray:
    """Which samples are more than `buffer` pixels from all that are `held`."""
    tree = cKDTree(samples.positions[held])
    return np.isinf(tree.query(samples.positions, p=np.inf, distance_upper_bound=buffer + 0.5)[0])


def assign_folds(samples: Samples, folds: int = FOLDS) -> np.ndarray:
    """Each pixel's fold, the same for a whole group. Every class's groups are dealt round the folds in turn.

    A class's only group gets -1: it always trains.
    """
    _, first, group_of = np.unique(samples.groups, return_index=True, return_inverse=True)
    fold_of, turn = np.full(len(first), -2), 0
    for index in np.argsort(samples.group_counts(), kind="stable"):
        own = np.unique(group_of[samples.classes == index])
        waiting = own[fold_of[own] == -2]
        fold_of[waiting] = (turn + np.arange(len(waiting))) % folds if len(own) > 1 else -1
        turn += len(waiting)
    return fold_of[group_of]


def validate(image: Image, classifier: Classifier, reference: Samples, progress: Progress) -> Confusion:
    """The confusion of the classifier's map with independent labelled pixels."""
    indices = label_pixels(image, classifier, reference.positions, progress)
    return tally(classifier.model.legend, indices, reference)


def tally(
    legend: Legend, mapped: np.ndarray, reference: Samples, chosen: np.ndarray | slice = slice(None)
) -> Confusion:
    """The confusion of class indices in `legend` with the samples' classes, scaled up to all labelled pixels."""
    counts = np.zeros((NODATA_INDEX + 1, len(reference.legend)))
    np.add.at(counts, (mapped[chosen], reference.classes[chosen]), reference.weights()[chosen])
    counts = np.rint(counts).astype(np.int64)
    return confusion_of(legend, reference.legend, counts[: len(legend)], counts[REJECTED_INDEX])


def overlap_share(training: Samples, reference: Samples) -> float:
    """The share of the reference's pixels that also trained the model."""
    keys = [samples.positions @ (2**31, 1) for samples in (reference, training)]
    return float(np.isin(*keys).mean())


def _reindex(own: Legend, whole: Legend) -> np.ndarray:
    table = np.arange(NODATA_INDEX + 1)
    table[: len(own)] = [whole.codes.index(code) for code in own.codes]
    return table
