"""The course of every supervised job once its method is chosen: map, assess, review, save and report."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Features, Source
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
from .folds import independent_places
from .imputation import with_fitted_imputer
from .job_report import JobReport
from .map_statistics import MapSurvey
from .mapping import Classifier, write_class_map
from .model import Model, record_bands, save_model
from .novelty import report_unfamiliar
from .options import MappingOptions, Products
from .review import Review, review_training, warn_of_confusion, warn_of_mislabelled, warn_of_vanished
from .samples import Spectra, collect_samples
from .suggestions import suggest_areas
from .training import Training
from .validation import CrossValidation, buffer_for, cross_validate, validate, warn_of_nearness, warn_of_weak_test

_MUCH_UNMAPPED = 0.1


@dataclass(frozen=True)
class SupervisedResult:
    model: Model
    coding: ClassCoding
    accuracy: Confusion | None = None  # from the validation layer, or else by cross-validation
    unfamiliar_share: float | None = None  # of the image: unlike the training areas
    review: Review | None = None
    reviewed_blocks: VectorTable | None = None  # the review as features, if the training was a raster
    suggestions: VectorTable | None = None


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
    bears_missing_bands: bool = False,
) -> SupervisedResult:
    """Train, and make the products that were asked for.

    `kind` names the JSON report. `training_effort` paces progress; mapping counts as 5.
    """
    image = open_image(source, progress, missing=MissingBands(options.max_missing) if bears_missing_bands else None)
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
    model = replace(training.model, trained_at=_places(training, options), imputer=imputer)
    classifier, coding = Classifier(model, options), ClassCoding.for_legend(model.legend)
    mapped_by = 0.0 if not products.class_map else 0.5 if products.need_cross_validation else 0.9
    survey = _map(image, classifier, products, staging, progress.part(0, mapped_by))
    progress = progress.part(mapped_by, 1)
    unfamiliar = report_unfamiliar(image, model, progress.part(0, 0.03))
    if products.model:
        saved = replace(model, bands=record_bands(image, progress.part(0.03, 0.05)), image_band_count=image.band_count)
        save_model(staging.path(products.model), replace(saved, unfamiliar_share=unfamiliar))

    validated = _validate(training, classifier, validation, progress.part(0.05, 0.2)) if validation else None
    crossed = training.cross_validation
    if products.need_cross_validation and crossed is None:
        buffer = buffer_for(classifier.halo, training.described_halo)
        crossed = cross_validate(
            image, training.samples, training.fit, options, progress.part(0.2, 0.6), buffer, training.describer
        )
    review = _review(training, crossed, progress)
    accuracy = validated or (crossed.confusion if crossed else None)
    if accuracy:
        how = "on the validation features" if validated else "by cross-validation"
        progress.info(f"Overall accuracy {how}: {sections.describe_accuracy(accuracy)}")
    blocks = review.table(labels) if review and products.review and isinstance(labels, RasterLabels) else None
    points = (
        suggest_areas(image, classifier, training.samples, progress.part(0.6, 0.65)) if products.suggestions else None
    )
    if (products.report or products.json) and crossed and review:
        name = validation.name if validation else ""
        report = JobReport(training, options, crossed, validated, name, survey, review, unfamiliar)
        report.write(kind, products, staging, progress.part(0.65, 1))
    return SupervisedResult(model, coding, accuracy, unfamiliar, review, blocks, points)


def _map(
    image: Image, classifier: Classifier, products: Products, staging: Staging, progress: Progress
) -> MapSurvey | None:
    """Write the class map if it is wanted, and return its statistics if a report needs them."""
    if not products.class_map:
        return None
    legend = classifier.model.legend
    survey = MapSurvey(image, ClassCoding.for_legend(legend)) if products.report or products.json else None
    confidence = staging.path(products.confidence) if products.confidence else None
    pixels = write_class_map(image, classifier, staging.path(products.class_map), confidence, progress, survey)
    if not image.grid.part:
        warn_of_vanished(legend, pixels, progress)
    return survey


def _review(training: Training, crossed: CrossValidation | None, progress: Progress) -> Review | None:
    held_out = crossed.held_out if crossed else training.held_out
    if held_out is None:
        return None
    if crossed:
        warn_of_weak_test(crossed, progress)
    review = review_training(held_out, training.labels)
    warn_of_mislabelled(review, training.labels.name, progress)
    if confusion := held_out.confusion:
        warn_of_confusion(confusion, progress)
    return review


def _places(training: Training, options: MappingOptions) -> TrainingPlaces | None:
    samples = training.samples
    # A pixel that stands for many is that much likelier to be drawn.
    draws = position_keys(samples.positions[:, 0], samples.positions[:, 1], 1) / 2.0**64 / samples.weights()
    chosen = samples.positions[np.argsort(draws)[:MOST_PLACES]]
    with suppress(NoisewiseError):  # control points that place nothing are no reason to refuse a map
        return TrainingPlaces.of(chosen, round(samples.totals.sum()), training.image.grid, training.reach(options))
    return None


def _validate(training: Training, classifier: Classifier, labels: Labels, progress: Progress) -> Confusion:
    require_matchable(training.model.legend, labels, training.labels.name)
    reference = collect_samples(training.image, labels, Spectra(), progress.part(0, 0.3))
    warn_of_nearness(training.samples, reference, training.reach(classifier.options), labels.name, progress)
    confusion = validate(training.image, classifier, reference, progress.part(0.3, 1))
    check_matching(confusion, labels.name, training.labels.name, progress)
    if confusion.unmapped_share >= _MUCH_UNMAPPED:
        progress.warn(
            "map_partly_blank",
            f"The map is blank at {confusion.unmapped_share:.0%} of the pixels of “{labels.name}”, and the accuracy "
            f"holds only for the rest. With them as errors it is {confusion.accuracy_with_unmapped:.0%}.",
        )
    places = independent_places(reference, np.ones(len(reference.classes), bool), classifier.halo)
    warn_of_chance(confusion, places, "The accuracy on the validation features", progress)
    return confusion
