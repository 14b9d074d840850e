"""The workflow that all supervised methods share: train, map, validate, review, save and report."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Features, Source
from ...base.summary import summary
from ...base.vectors import VectorTable
from ...data.files.staging import Staging
from ...data.labels.classmap import ClassCoding
from ...data.labels.labels import Labels, RasterLabels, open_labels
from ...data.labels.provenance import MOST_PLACES, TrainingPlaces
from ...data.raster.image import Image
from ...data.raster.missing import MissingBands
from ...data.raster.opening import open_image
from ...data.tiles.random import position_keys
from ..confusion import sections
from ..confusion.chance import warn_of_chance
from ..confusion.matching import check_matching, require_matchable
from ..confusion.matrix import Confusion
from .diagnostics import warn_of_class_map
from .folds import effective_sample_size
from .imputation import with_fitted_imputer
from .job_report import JobReport
from .map_statistics import MapStatistics
from .mapping import Classifier, write_class_map
from .model import Model, record_bands, save_model
from .novelty import report_novelty
from .options import MappingOptions, Products
from .review import Review, review_training, warn_of_absent_classes, warn_of_confusion, warn_of_mislabelled
from .samples import SpectralFeatures, collect_samples
from .suggestions import suggest_areas
from .training import Training
from .validation import CrossValidation, buffer_for, cross_validate, validate, warn_of_overlap, warn_of_weak_test

_MUCH_UNMAPPED = 0.1


@dataclass(frozen=True)
class SupervisedResult:
    model: Model
    coding: ClassCoding
    accuracy: Confusion | None = None  # from the validation layer, or else by cross-validation
    unfamiliar_share: float | None = None  # the share of the image that is unlike the training areas
    review: Review | None = None
    reviewed_blocks: VectorTable | None = None  # the review as features, if the training was a raster
    suggestions: VectorTable | None = None

    __repr__ = summary(
        method=lambda self: self.model.rule.title,
        classes=lambda self: self.model.legend.names,
        accuracy=lambda self: self.accuracy,
        unfamiliar_share=lambda self: self.unfamiliar_share,
    )


def run_job(
    kind: str,
    source: Source,
    training: Features | Source,
    validation: Features | Source | None,
    train: Callable[[Image, Labels, Progress], Training],
    training_effort: float,
    options: MappingOptions,
    products: Products,
    progress: Progress,
    allows_missing_bands: bool = False,
) -> SupervisedResult:
    """Open the inputs, call `train`, and write the requested products.

    `kind` names the JSON report. `training_effort` is the time that training takes, for the progress bar, on a scale
    where mapping takes 5.
    """
    image = open_image(source, progress, missing=MissingBands(options.max_missing) if allows_missing_bands else None)
    labels = open_labels(training, image, progress.part(0, 0.03))
    reference = open_labels(validation, image, progress.part(0.03, 0.03)) if validation else None
    files = image.files + labels.storage.files + (reference.storage.files if reference else ())
    later_effort = 5 * bool(products.class_map) + 3 * products.need_cross_validation + 0.3
    trained_by = training_effort / (training_effort + later_effort)
    with Staging(products.paths(), files) as staging:
        image = with_fitted_imputer(image, progress.part(0.03, 0.03))
        warn_of_class_map(image, progress.part(0.03, 0.03))
        trained = train(image, labels, progress.part(0.03, trained_by))
        return _finish(kind, trained, options, reference, products, staging, progress.part(trained_by, 1))


def _finish(
    kind: str,
    training: Training,
    options: MappingOptions,
    validation: Labels | None,
    products: Products,
    staging: Staging,
    progress: Progress,
) -> SupervisedResult:
    image, labels = training.image, training.labels
    imputer = image.missing.imputer if image.missing else None
    classifier, tested_by = Classifier(training.model, options), 0.05 + 0.35 * products.need_cross_validation
    # The tests come first, so that the map and the model can record their accuracy.
    validated = _validate(training, classifier, validation, progress.part(0, 0.05)) if validation else None
    cv = training.cross_validation
    if products.need_cross_validation and cv is None:
        buffer, step = buffer_for(classifier.halo, training.feature_halo), progress.part(0.05, tested_by)
        cv = cross_validate(image, training.samples, training.fit, options, step, buffer, training.extractor)
    accuracy = validated or (cv.confusion if cv else None)
    places = _places(training, options, accuracy or (training.held_out.confusion if training.held_out else None))
    model = replace(training.model, trained_at=places, imputer=imputer)
    classifier, coding = Classifier(model, options), ClassCoding.for_legend(model.legend)
    mapped_by = 0.8 if products.class_map else tested_by
    statistics = _map(image, classifier, products, staging, progress.part(tested_by, mapped_by))
    progress = progress.part(mapped_by, 1)
    novel_share = report_novelty(image, model, progress.part(0, 0.03))
    if products.model:
        saved = replace(model, bands=record_bands(image, progress.part(0.03, 0.05)), image_band_count=image.band_count)
        save_model(staging.path(products.model), replace(saved, unfamiliar_share=novel_share))

    review = _review(training, cv, progress)
    if accuracy:
        how = "on the validation features" if validated else "by cross-validation"
        progress.info(f"Overall accuracy {how}: {sections.describe_accuracy(accuracy)}")
    blocks = review.table(labels) if review and products.review and isinstance(labels, RasterLabels) else None
    points = (
        suggest_areas(image, classifier, training.samples, progress.part(0.6, 0.65)) if products.suggestions else None
    )
    if (products.report or products.json) and cv and review:
        name = validation.name if validation else ""
        report = JobReport(training, options, cv, validated, name, statistics, review, novel_share)
        report.write(kind, products, staging, progress.part(0.65, 1))
    return SupervisedResult(model, coding, accuracy, novel_share, review, blocks, points)


def _map(
    image: Image, classifier: Classifier, products: Products, staging: Staging, progress: Progress
) -> MapStatistics | None:
    """Write the class map if it is wanted, and return its statistics."""
    if not products.class_map:
        return None
    legend = classifier.model.legend
    statistics = MapStatistics(image, ClassCoding.for_legend(legend), with_areas=bool(products.report or products.json))
    confidence = staging.path(products.confidence) if products.confidence else None
    write_class_map(image, classifier, staging.path(products.class_map), confidence, progress, statistics)
    if not image.grid.part:
        warn_of_absent_classes(legend, statistics.tally.pixels, progress)
    return statistics


def _review(training: Training, cv: CrossValidation | None, progress: Progress) -> Review | None:
    held_out = cv.held_out if cv else training.held_out
    if held_out is None:
        return None
    if cv:
        warn_of_weak_test(cv, progress)
    review = review_training(held_out, training.labels)
    warn_of_mislabelled(review, training.labels.name, progress)
    if confusion := held_out.confusion:
        warn_of_confusion(confusion, progress)
    return review


def _places(training: Training, options: MappingOptions, tested: Confusion | None) -> TrainingPlaces | None:
    """Sample the training positions, so that a later accuracy assessment can detect overlap with them."""
    samples = training.samples
    # A sample that represents many pixels is proportionally more likely to be drawn.
    draws = position_keys(samples.positions[:, 0], samples.positions[:, 1], 1) / 2.0**64 / samples.weights()
    chosen = samples.positions[np.argsort(draws)[:MOST_PLACES]]
    with suppress(NoisewiseError):  # a map is still made if its control points are unusable
        places = TrainingPlaces.of(chosen, round(samples.totals.sum()), training.image.grid, training.reach(options))
        return replace(places, accuracy=round(float(tested.overall_accuracy), 4) if tested else None)
    return None


def _validate(training: Training, classifier: Classifier, labels: Labels, progress: Progress) -> Confusion:
    require_matchable(training.model.legend, labels, training.labels.name)
    reference = collect_samples(training.image, labels, SpectralFeatures(), progress.part(0, 0.3))
    warn_of_overlap(training.samples, reference, training.reach(classifier.options), labels.name, progress)
    confusion = validate(training.image, classifier, reference, progress.part(0.3, 1))
    check_matching(confusion, labels.name, training.labels.name, progress)
    if confusion.unmapped_share >= _MUCH_UNMAPPED:
        progress.warn(
            "map_partly_blank",
            f"The map is blank at {confusion.unmapped_share:.0%} of the pixels of “{labels.name}”, and the accuracy "
            f"holds only for the rest. With them as errors it is {confusion.accuracy_with_unmapped:.0%}.",
        )
    effective_size = effective_sample_size(reference, np.ones(len(reference.classes), bool), classifier.halo)
    warn_of_chance(confusion, effective_size, "The accuracy on the validation features", progress)
    return confusion
