"""Measuring accuracy by spatial cross-validation, or against a validation layer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...base.progress import Progress, Severity
from ...data.labels.classmap import NODATA_INDEX, REJECTED_INDEX
from ...data.labels.legend import Legend
from ...data.labels.provenance import NEAR_TRAINING
from ...data.raster.image import Image
from ..confusion.chance import warn_of_chance
from ..confusion.interval import clustered_interval
from ..confusion.matrix import Confusion, confusion_of
from .fold_masks import MaskedClassifier, VoronoiMask, distances_to, extract_masked
from .folds import effective_sample_size, make_folds, sampling_clusters
from .mapping import Classifier, TileClassifier, label_pixels
from .model import Model
from .options import MappingOptions
from .samples import FeatureExtractor, Samples

# Pixels this close are strongly correlated, so even a per-pixel rule needs a buffer.
_LEAST_BUFFER = 2
_NEARER_BUFFERS = 12, 4, _LEAST_BUFFER
# Limits on the share of training pixels that the buffer leaves. A model with too few scores too low, so a narrower
# buffer is tried below `_SCANT`. A method that reaches beyond `_FAR` pixels gives distant ones little weight, so for it
# that is tried already below `_AMPLE`.
_AMPLE, _SCANT, _TOO_LITTLE, _FAR = 0.9, 0.5, 0.25, 24
Fit = Callable[[Samples, Progress], Model]


@dataclass(frozen=True)
class HeldOut:
    """The class index that each `tested` sample was given by a model that did not see its area."""

    samples: Samples
    mapped: np.ndarray
    tested: np.ndarray

    @cached_property
    def confusion(self) -> Confusion | None:
        if not self.tested.any():
            return None
        return tabulate_confusion(self.samples.legend, self.mapped, self.samples, self.tested)


@dataclass(frozen=True)
class CrossValidation:
    held_out: HeldOut
    folds: int
    dependent: tuple[str, ...]  # classes that were tested on pieces of the one area that trained them
    buffer: int
    effective_size: int  # about how many independent observations were tested
    is_masked: bool = False  # the buffer is narrower than the neighbourhood, so a `VoronoiMask` was used
    lacks_training: bool = False  # the buffer left little to train on

    @property
    def confusion(self) -> Confusion | None:
        """None if no class has two areas."""
        return self.held_out.confusion

    @property
    def untested(self) -> tuple[str, ...]:
        """The classes that have no area far enough from the others to be held out."""
        return self.confusion.untested if self.confusion else tuple(self.held_out.samples.legend.names)


def buffer_for(mapped_halo: int, feature_halo: int) -> int:
    """Return the distance beyond which a training pixel and a test pixel share no input.

    Mapping reads `mapped_halo` pixels around the test pixel, and training reads `feature_halo` around its own.
    """
    return max(mapped_halo + feature_halo, _LEAST_BUFFER)


def cross_validate(
    image: Image,
    samples: Samples,
    fit: Fit,
    options: MappingOptions,
    progress: Progress,
    buffer: int,
    extractor: FeatureExtractor | None = None,
) -> CrossValidation:
    """Hold out each fold in turn, train on the samples more than `buffer` pixels from it, and classify it.

    If that leaves too little to train on and the samples' `extractor` is given, the buffer is narrowed, and a
    `VoronoiMask` keeps the two sets from sharing pixels.
    """
    reach, plan = buffer, make_folds(samples, buffer, progress)
    for nearer in _NEARER_BUFFERS if extractor else ():
        if (
            plan.retained < (_AMPLE if reach > _FAR else _SCANT)
            and nearer < buffer
            and (other := make_folds(samples, nearer, progress)).retained > plan.retained + 0.05
        ):
            buffer, plan = nearer, other
    mapped, tested = np.zeros(len(samples.classes), np.intp), np.zeros(len(samples.classes), bool)
    for fold, step in progress.quiet().each(plan.folds):
        training, held = samples.where(fold.training), samples.positions[fold.held]
        if extractor and buffer < reach:
            training = extract_masked(image, training, extractor, held, step.part(0, 0.1))
        model = fit(training, step.part(0.1, 0.5))
        classifier: TileClassifier = Classifier(model, options)
        if buffer < reach:
            classifier = MaskedClassifier(classifier, VoronoiMask(held, training.positions))
        indices = label_pixels(image, classifier, held, step.part(0.5, 1))
        mapped[fold.held], tested[fold.held] = _reindex(model.legend, samples.legend)[indices], True
    tested_names = {samples.legend.names[k] for k in np.unique(samples.classes[tested])}
    dependent = tuple(name for name in plan.dependent if name in tested_names)
    effective_size = effective_sample_size(samples, tested, reach)
    lacks_training = bool(tested.any()) and plan.retained < _TOO_LITTLE
    design = len(plan.folds), dependent, buffer, effective_size, buffer < reach, lacks_training
    return CrossValidation(HeldOut(samples, mapped, tested), *design)


def warn_of_weak_test(cv: CrossValidation, progress: Progress) -> None:
    untested, dependent = (", ".join(f"“{name}”" for name in names) for names in (cv.untested, cv.dependent))
    if untested:
        progress.warn(
            "classes_untested",
            f"Cross-validation could not test {untested}, so the accuracy says nothing of how well it is mapped. Give "
            f"each class training areas that are more than {cv.buffer} pixels apart.",
        )
    if dependent:
        progress.warn(
            "single_training_area",
            f"The training of {dependent} is one connected area, or nearly, so cross-validation tested it on pieces of "
            "itself. That figure is no independent test, and may be far too high. Add areas elsewhere.",
        )
    if cv.lacks_training:
        progress.warn(
            "training_areas_too_close",
            "The training areas lie so close together that cross-validation had little left to train on. Its "
            "accuracy may be far lower than the map's. Spread the areas out, or give VALIDATION.",
            Severity.MINOR,
        )
    if cv.confusion:
        warn_of_chance(cv.confusion, cv.effective_size, "The cross-validated accuracy", progress)


def validate(image: Image, classifier: Classifier, reference: Samples, progress: Progress) -> Confusion:
    """Return the confusion matrix of the classifier's map against independent labelled pixels."""
    indices = label_pixels(image, classifier, reference.positions, progress)
    return tabulate_confusion(classifier.model.legend, indices, reference)


def tabulate_confusion(
    legend: Legend, mapped: np.ndarray, reference: Samples, chosen: np.ndarray | slice = slice(None)
) -> Confusion:
    """Cross-tabulate class indices in `legend` with the samples' classes, scaled up to all labelled pixels."""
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


def warn_of_overlap(training: Samples, reference: Samples, reach: int, name: str, progress: Progress) -> None:
    """Warn if the validation pixels overlap the training areas, or many lie within `reach` of them."""
    distances, weights = distances_to(training.positions, reference.positions, reach), reference.weights()
    shared, near = (np.average(distances <= most, weights=weights) for most in (0, reach))
    if shared > 0.01:
        progress.warn(
            "reference_overlaps_training",
            f"{shared:.0%} of the pixels of “{name}” also trained the model, so the accuracy is too high. Use "
            "validation areas that do not overlap the training areas.",
            Severity.CRITICAL,
        )
    elif near > NEAR_TRAINING:
        progress.warn(
            "reference_near_training",
            f"{near:.0%} of the pixels of “{name}” lie within {reach} pixels of the training areas, so the classifier "
            "uses the same pixels for both. Their accuracy is no independent test, and may be too high. Use "
            "validation areas further away.",
        )


def _reindex(own: Legend, whole: Legend) -> np.ndarray:
    table = np.arange(NODATA_INDEX + 1)
    table[: len(own)] = [whole.codes.index(code) for code in own.codes]
    return table
