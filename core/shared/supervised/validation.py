"""Accuracy on pixels that training never saw: cross-validation by whole features, or a validation layer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...base.progress import Progress, Severity
from ...data.labels.classmap import NODATA_INDEX, REJECTED_INDEX
from ...data.labels.legend import Legend
from ...data.labels.provenance import NEAR_TRAINING
from ...data.raster.image import Image
from ..confusion.chance import warn_of_chance
from ..confusion.interval import clustered_interval
from ..confusion.matrix import Confusion, confusion_of
from .folds import independent_places, make_folds, sampling_clusters
from .mapping import Classifier, TileClassifier, label_pixels
from .model import Model
from .options import MappingOptions
from .samples import Describer, Samples
from .screening import Screen, Screened, described_apart, distances_to

# Even to a rule that sees one pixel, those this near are nearly the same pixel.
_LEAST_BUFFER = 2
_NEARER_BUFFERS = 12, 4, _LEAST_BUFFER
# Shares of its training that a fold keeps. A starved model scores too low, so a nearer buffer is tried under `_SCANT`,
# and already under `_AMPLE` for a method that reaches far, since its weights have faded well inside its reach.
_AMPLE, _SCANT, _STARVED, _FAR = 0.9, 0.5, 0.25, 24
Fit = Callable[[Samples, Progress], Model]


@dataclass(frozen=True)
class HeldOut:
    """The class index that each `tested` sample was given by a model that did not see its area."""

    samples: Samples
    mapped: np.ndarray
    tested: np.ndarray

    @property
    def confusion(self) -> Confusion | None:
        return tally(self.samples.legend, self.mapped, self.samples, self.tested) if self.tested.any() else None


@dataclass(frozen=True)
class CrossValidation:
    held_out: HeldOut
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
            plan.merit < (_AMPLE if reach > _FAR else _SCANT)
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
    held_out = HeldOut(samples, mapped, tested)
    confusion = held_out.confusion
    places = independent_places(samples, tested, reach)
    is_starved = confusion is not None and plan.merit < _STARVED
    design = len(plan.folds), untested, dependent, buffer, places, buffer < reach, is_starved
    return CrossValidation(held_out, confusion, *design)


def warn_of_weak_test(crossed: CrossValidation, progress: Progress) -> None:
    untested, dependent = (", ".join(f"“{name}”" for name in names) for names in (crossed.untested, crossed.dependent))
    if untested:
        progress.warn(
            "classes_untested",
            f"Cross-validation could not test {untested}: a class needs training areas that are more than "
            f"{crossed.buffer} pixels apart. The accuracy says nothing of how well it is mapped.",
        )
    if dependent:
        progress.warn(
            "single_training_area",
            f"The training of {dependent} is one connected area, or nearly, so cross-validation tested it on pieces of "
            "itself. That figure is no independent test, and may be far too high. Add areas elsewhere.",
        )
    if crossed.is_starved:
        progress.warn(
            "training_areas_too_close",
            "The training areas lie so close together that cross-validation had little left to train on. Its "
            "accuracy may be far lower than the map's. Spread the areas out, or give VALIDATION.",
            Severity.MINOR,
        )
    if crossed.confusion:
        warn_of_chance(crossed.confusion, crossed.places, "The cross-validated accuracy", progress)


def validate(image: Image, classifier: Classifier, reference: Samples, progress: Progress) -> Confusion:
    """The confusion of the classifier's map with independent labelled pixels."""
    indices = label_pixels(image, classifier, reference.positions, progress)
    return tally(classifier.model.legend, indices, reference)


def tally(
    legend: Legend, mapped: np.ndarray, reference: Samples, chosen: np.ndarray | slice = slice(None)
) -> Confusion:
    """The confusion of class indices in `legend` with the samples' classes, scaled up to all labelled pixels."""
    counts = np.zeros((NODATA_INDEX + 1, len(reference.legend)))
    mapped, classes, weights = mapped[chosen], reference.classes[chosen], reference.weights()[chosen]
    np.add.at(counts, (mapped, classes), weights)
    unmapped = 1 - (1 - reference.unmapped_share) * (1 - counts[NODATA_INDEX].sum() / counts.sum())
    counts = np.rint(counts).astype(np.int64)
    confusion = confusion_of(legend, reference.legend, counts[: len(legend)], counts[REJECTED_INDEX])
    own = np.array([-1 if index is None else index for index in map(legend.find, reference.legend.classes)])
    checked, is_untested = mapped != NODATA_INDEX, np.bincount(classes, minlength=len(own)) == 0
    untested = reference.totals[is_untested].sum() / reference.totals.sum()
    interval = clustered_interval(
        sampling_clusters(reference)[chosen][checked], (mapped == own[classes])[checked], weights[checked], untested
    )
    names = tuple(name for name, is_out in zip(reference.legend.names, is_untested, strict=True) if is_out)
    return replace(confusion, interval=interval, unmapped_share=float(unmapped), untested=names)


def warn_of_nearness(training: Samples, reference: Samples, reach: int, name: str, progress: Progress) -> None:
    """For a validation layer on the training areas, or mostly within `reach` of them."""
    distances, weights = distances_to(training.positions, reference.positions, reach), reference.weights()
    shared, near = (np.average(distances <= most, weights=weights) for most in (0, reach))
    if shared > 0.01:
        progress.warn(
            "reference_overlaps_training",
            f"{shared:.0%} of the pixels of “{name}” also trained the model, so they flatter it.",
            Severity.GRAVE,
        )
    elif near > NEAR_TRAINING:
        progress.warn(
            "reference_near_training",
            f"{near:.0%} of the pixels of “{name}” lie within {reach} pixels of the training areas, where the method "
            "sees the same ground for both. Their accuracy is no independent test, and may be too high.",
        )


def _reindex(own: Legend, whole: Legend) -> np.ndarray:
    table = np.arange(NODATA_INDEX + 1)
    table[: len(own)] = [whole.codes.index(code) for code in own.codes]
    return table
