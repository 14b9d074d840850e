"""Accuracy on pixels that training never saw: cross-validation by whole features, or a validation layer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...base.progress import Progress
from ...data.labels.classmap import NODATA_INDEX, REJECTED_INDEX
from ...data.labels.legend import Legend
from ...data.labels.provenance import NEAR_TRAINING
from ...data.raster.image import Image
from ..accuracy.confusion import Confusion, confusion_of
from .folds import independent_places, make_folds
from .mapping import Classifier, TileClassifier, label_pixels
from .model import Model
from .options import MappingOptions
from .samples import Describer, Samples
from .screening import Screen, Screened, described_apart, distances_to

# Even to a rule that sees one pixel, those this near are nearly the same pixel.
_LEAST_BUFFER = 2
_NEARER_BUFFERS, _STARVED = (12, 4), 0.5
Fit = Callable[[Samples, Progress], Model]


@dataclass(frozen=True)
class CrossValidation:
    confusion: Confusion | None  # None if no class has two areas
    folds: int
    untested: tuple[str, ...]  # classes with nothing far enough from the rest of them
    dependent: tuple[str, ...]  # classes that were tested on pieces of the one area that trained them
    buffer: int
    places: int  # about how many independent decisions were tested
    is_screened: bool = False  # the buffer is less than the method's reach, so each side saw only its own pixels
    is_starved: bool = False  # the buffer left little to train on


def buffer_for(mapped_halo: int, described_halo: int) -> int:
    """How far apart two pixels must be for the one's class to owe nothing to what the other taught.

    The rule and the context read `mapped_halo` around the first, and training reads `described_halo` around the second.
    """
    return max(mapped_halo + described_halo, _LEAST_BUFFER)


def cross_validate(
    image: Image,
    samples: Samples,
    fit: Fit,
    options: MappingOptions,
    progress: Progress,
    buffer: int,
    describer: Describer | None = None,
) -> CrossValidation:
    """Hold out each fold in turn, train on what is more than `buffer` pixels from it, and classify it.

    Where that leaves little to train on, and the samples' `describer` is given, training comes nearer, and the image
    is parted between the two sides instead.
    """
    reach, plan = buffer, make_folds(samples, buffer, progress)
    for nearer in _NEARER_BUFFERS if describer else ():
        if (
            plan.merit < _STARVED
            and nearer < buffer
            and (other := make_folds(samples, nearer, progress)).merit > plan.merit + 0.05
        ):
            buffer, plan = nearer, other
    mapped, tested = np.zeros(len(samples.classes), np.intp), np.zeros(len(samples.classes), bool)
    for fold, step in progress.quiet().each(plan.folds):
        training, held = samples.where(fold.training), samples.positions[fold.held]
        if describer and buffer < reach:
            training = described_apart(image, training, describer, held, step.part(0, 0.1))
        model = fit(training, step.part(0.1, 0.5))
        classifier: TileClassifier = Classifier(model, options)
        if buffer < reach:
            classifier = Screened(classifier, Screen(held, training.positions))
        indices = label_pixels(image, classifier, held, step.part(0.5, 1))
        mapped[fold.held], tested[fold.held] = _reindex(model.legend, samples.legend)[indices], True
    names = samples.legend.names
    untested = tuple(names[k] for k in range(len(names)) if not tested[samples.classes == k].any())
    dependent = tuple(name for name in plan.dependent if name not in untested)
    confusion = tally(samples.legend, mapped, samples, tested) if tested.any() else None
    places = independent_places(samples, tested, reach)
    is_starved = confusion is not None and plan.merit < _STARVED / 2
    return CrossValidation(confusion, len(plan.folds), untested, dependent, buffer, places, buffer < reach, is_starved)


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


def warn_of_nearness(training: Samples, reference: Samples, reach: int, name: str, progress: Progress) -> None:
    """For a validation layer on the training areas, or mostly within `reach` of them."""
    distances, weights = distances_to(training.positions, reference.positions, reach), reference.weights()
    shared, near = (np.average(distances <= most, weights=weights) for most in (0, reach))
    if shared > 0.01:
        progress.warn(f"{shared:.0%} of the pixels of “{name}” also trained the model, so they flatter it.")
    elif near > NEAR_TRAINING:
        progress.warn(
            f"{near:.0%} of the pixels of “{name}” lie within {reach} pixels of the training areas, where the method "
            "sees the same ground for both. Their accuracy is no independent test, and may be too high."
        )


def _reindex(own: Legend, whole: Legend) -> np.ndarray:
    table = np.arange(NODATA_INDEX + 1)
    table[: len(own)] = [whole.codes.index(code) for code in own.codes]
    return table
