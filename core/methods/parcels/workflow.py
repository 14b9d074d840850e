"""Classifying parcels, from an image and their polygons to a table and a report."""

from __future__ import annotations

from collections import Counter
from dataclasses import astuple, dataclass, replace

import numpy as np

from ...base import dependencies
from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Features, Source
from ...base.summary import summary
from ...base.vectors import Batches, VectorTable
from ...data.files.staging import Staging
from ...data.geo.geometry import as_multipolygon, parse
from ...data.geo.shapes import Shapes
from ...data.labels.labels import legend_of_features, place_on_image, require_features
from ...data.labels.legend import Legend
from ...data.raster.image import Image
from ...data.raster.missing import MissingBands
from ...data.raster.opening import open_image
from ...shared.confusion.chance import warn_of_chance
from ...shared.confusion.interval import clustered_interval
from ...shared.confusion.matrix import Confusion
from ...shared.supervised.mapping import Classifier
from ...shared.supervised.options import MappingOptions
from ..classify.applying import open_with_model
from .learning import assign_folds, cross_predict, parcel_features
from .options import MAX_PARCELS, MAX_VALUES, ParcelOptions, ParcelPaths
from .report import write_reports
from .statistics import ParcelStatistics, measure_parcels
from .twins import find_twins
from .verdicts import FIELDS, Note, Verdicts, find_disagreements

_PURE = 0.75  # of a pixel
_LEAST_SEEN = 0.5  # of a parcel
_FEWEST_OF_A_CLASS = 5


@dataclass(frozen=True)
class ParcelResult:
    parcels: VectorTable  # in the order of the given features
    legend: Legend
    accuracy: Confusion | None  # by parcel, against the declared classes
    disagreeing: int

    __repr__ = summary("parcels", "accuracy", "disagreeing")


@dataclass(frozen=True)
class _Prediction:
    """For the shapes that are `usable`."""

    legend: Legend
    usable: np.ndarray
    probabilities: np.ndarray
    confidence: np.ndarray
    shares: np.ndarray  # the classes' probabilities without any image
    folds: np.ndarray | int = -1


def classify_parcels(
    source: Source,
    parcels: Features,
    paths: ParcelPaths,
    options: ParcelOptions,
    progress: Progress,
    model: str | None = None,
) -> ParcelResult:
    """Give each parcel a class, a runner-up and a confidence, and flag those whose declared class looks wrong.

    The labels of `parcels` are the declared classes, and are empty where unknown. They train the classifier, and each
    is judged by models that did not see it. With a saved `model` of `classify`, its pixels' votes are averaged
    instead. The image may be any stack, with gaps. See help/parcels.md.
    """
    require_features(parcels)
    classifier = None
    if model:
        image, trained = open_with_model(
            source, model, MappingOptions(max_missing=options.max_missing), progress.part(0, 0.03), always_imputes=True
        )[:2]
        classifier = Classifier(trained, MappingOptions(context=0))
    else:
        image = open_image(source, progress, missing=MissingBands(1))
    image = replace(image, bounds=image.grid.part)
    _require_few(parcels, len(classifier.model.legend) if classifier else len(image.bands))
    with Staging(astuple(paths), (*image.files, *filter(None, [model]))) as staging:
        declared_legend, declared = legend_of_features(parcels, progress, needs_labels=not model)
        shapes = _place(parcels, image, progress)
        statistics = measure_parcels(image, shapes, classifier, progress.part(0.03, 0.5))
        if classifier:
            prediction = _from_model(classifier, statistics)
        else:
            own = declared[shapes.positions]
            prediction = _learned(
                shapes, statistics, declared_legend, own, parcels.name, options, progress.part(0.5, 0.9)
            )
        verdicts = _verdicts(prediction, statistics, shapes, declared_legend, declared)
        accuracy = _accuracy(verdicts, progress)
        _log(verdicts, progress)
        if classifier and accuracy:
            _warn_of_training(classifier, image, shapes, progress)
        write_reports(paths, staging, image, parcels, shapes, verdicts, accuracy, bool(model), progress.part(0.9, 1))
    count = len(parcels.geometries)
    shown = Batches(count, lambda start, end: [as_multipolygon(wkb) for wkb in parcels.geometries[start:end]])
    table = VectorTable("MultiPolygon", parcels.crs or image.grid.map_crs, FIELDS, shown, Batches(count, verdicts.rows))
    return ParcelResult(table, verdicts.legend, accuracy, int((verdicts.disagrees == 1).sum()))


def _require_few(parcels: Features, bands: int) -> None:
    if (count := len(parcels.geometries)) > (most := min(MAX_PARCELS, MAX_VALUES // bands)):
        raise NoisewiseError(
            f"“{parcels.name}” has {count:,} parcels; with {bands} bands the limit is {most:,}. Select a part of "
            "them, or choose fewer BANDS."
        )


def _place(parcels: Features, image: Image, progress: Progress) -> Shapes:
    shapes = place_on_image(parcels, image, progress, as_drawn=True)
    if not any((geometry := parse(wkb)) and geometry.GetDimension() == 2 for wkb in shapes.geometries):
        raise NoisewiseError(f"“{parcels.name}” has no polygons on the image. For points, use “Classify image”.")
    return shapes


def _from_model(classifier: Classifier, statistics: ParcelStatistics) -> _Prediction:
    usable = np.flatnonzero(statistics.pixels > 0)
    probabilities, surety = statistics.means[usable, :-1], statistics.means[usable, -1]
    confidence = np.minimum(probabilities.max(axis=1), surety)
    return _Prediction(classifier.model.legend, usable, probabilities, confidence, classifier.model.priors)


def _learned(
    shapes: Shapes,
    statistics: ParcelStatistics,
    legend: Legend,
    declared: np.ndarray,
    name: str,
    options: ParcelOptions,
    progress: Progress,
) -> _Prediction:
    usable = np.flatnonzero((statistics.pixels > 0) & (np.isnan(statistics.means).mean(axis=1) <= options.max_missing))
    classes = declared[usable]
    sizes = np.bincount(classes[classes >= 0], minlength=len(legend))
    if np.count_nonzero(sizes > 1) < 2:
        raise NoisewiseError(
            f"“{name}” needs two classes that each have two declared parcels on valid pixels. Check CLASS_FIELD and "
            "MAX_MISSING, or give a MODEL."
        )
    if not (has_trees := not dependencies.status_of(dependencies.SCIKIT_LEARN).problem):
        progress.warn(
            "scikit_learn_missing",
            "Without scikit-learn, only a linear classifier is trained, which is usually less accurate. “Check "
            "installation” can install it.",
        )
    features = parcel_features(statistics, usable)
    folds = assign_folds(features, classes, find_twins(shapes, usable, statistics.areas, progress), options.seed)
    if folds.max() < 1:
        raise NoisewiseError(f"All the parcels of “{name}” have the same values. Check the image and its bands.")
    probabilities = cross_predict(features, classes, folds, len(legend), has_trees, options.seed, progress)
    shares = np.maximum(sizes, 0.01) / sizes.sum()
    best = probabilities.max(axis=1)
    confidence = best - features.uncertainty * np.maximum(best - shares[probabilities.argmax(axis=1)], 0)
    return _Prediction(legend, usable, probabilities, confidence, shares, folds)


def _verdicts(
    prediction: _Prediction, statistics: ParcelStatistics, shapes: Shapes, declared_legend: Legend, declared: np.ndarray
) -> Verdicts:
    count, at, is_learned = len(declared), shapes.positions[prediction.usable], isinstance(prediction.folds, np.ndarray)
    predicted, runner_up, disagrees, folds = np.full((4, count), -1)
    confidence, pixels, notes = np.full(count, np.nan), np.zeros(count, int), np.full(count, Note.NO_POLYGON)
    pixels[shapes.positions] = np.maximum(np.rint(statistics.pixels), statistics.pixels > 0)
    notes[shapes.positions] = np.where(statistics.pixels > 0, Note.TOO_MANY_GAPS, Note.NO_PIXELS)
    predicted[at], runner_up[at] = np.argsort(-prediction.probabilities, axis=1, kind="stable")[:, :2].T
    is_pure = statistics.purity[prediction.usable] >= _PURE
    # A mixed pixel shows the neighbours too, so the confidence falls towards the parcel's share of it.
    confidence[at] = prediction.confidence * np.minimum(0.5 + statistics.purity[prediction.usable] / (2 * _PURE), 1)
    folds[at], notes[at] = prediction.folds, np.where(is_pure, Note.NONE, Note.MIXED)
    is_seen = (statistics.pixels >= _LEAST_SEEN * statistics.areas)[prediction.usable]
    notes[at[~is_seen]], areas = Note.MOSTLY_UNSEEN, np.bincount(shapes.positions, statistics.areas, count)
    found = [prediction.legend.find(entry) for entry in declared_legend.classes]
    own = np.array([*(-1 if index is None else index for index in found), -1])[declared[at]]
    is_rare = is_learned & (own >= 0) & (np.bincount(own + 1)[own + 1] < _FEWEST_OF_A_CLASS)
    notes[at[is_rare]], notes[at[(own < 0) & (declared[at] >= 0)]] = Note.RARE_CLASS, Note.UNKNOWN_CLASS
    is_checked = (own >= 0) & is_pure & is_seen & ~is_rare
    disagrees[at[is_checked]] = find_disagreements(prediction.probabilities, own, prediction.shares)[is_checked]
    return Verdicts(
        prediction.legend,
        declared_legend,
        declared,
        predicted,
        runner_up,
        confidence,
        pixels,
        areas,
        disagrees,
        folds,
        notes,
    )


def _accuracy(verdicts: Verdicts, progress: Progress) -> Confusion | None:
    if (confusion := verdicts.confusion()) is None:
        return None
    is_right = np.arange(confusion.total) < confusion.counts.trace()
    confusion = replace(
        confusion, interval=clustered_interval(np.arange(confusion.total), is_right, np.ones(confusion.total))
    )
    progress.info(
        f"The class agrees with the declared one in {confusion.overall_accuracy:.1%} of {confusion.total:,} parcels."
    )
    warn_of_chance(confusion, confusion.total, "The agreement with the declared classes", progress)
    return confusion


def _log(verdicts: Verdicts, progress: Progress) -> None:
    if (verdicts.disagrees >= 0).any():
        progress.info(f"Parcels whose declared class looks wrong: {(verdicts.disagrees == 1).sum():,}.")
    notes = Counter(verdicts.notes.tolist())
    if blank := [
        f"{note.value.lower()}, {notes[note]:,}" for note in (Note.NO_PIXELS, Note.TOO_MANY_GAPS) if notes[note]
    ]:
        progress.warn(
            "parcels_without_result",
            f"Some parcels have no class: {'; '.join(blank)}. Their field “note” says why. Add clear dates.",
        )
    if unchecked := notes[Note.RARE_CLASS] + notes[Note.UNKNOWN_CLASS]:
        progress.warn(
            "parcels_unchecked",
            f"The declared class of {unchecked:,} parcels could not be checked, because too few examples of it were "
            f"trained on. Each class needs {_FEWEST_OF_A_CLASS} parcels; merge the rare ones into wider classes.",
        )
    if notes[Note.MOSTLY_UNSEEN]:
        progress.warn(
            "parcels_mostly_unseen",
            f"Parcels that lie mostly off the image or on nodata: {notes[Note.MOSTLY_UNSEEN]:,}. Their class is that "
            "of the part that is seen, and their declarations are not checked. Use an image that covers them.",
        )
    if notes[Note.MIXED]:
        progress.info(
            f"Parcels too narrow or small to fill a pixel: {notes[Note.MIXED]:,}. They have a class with a lower "
            "confidence, and their declarations are not checked."
        )


def _warn_of_training(classifier: Classifier, image: Image, shapes: Shapes, progress: Progress) -> None:
    trained = classifier.model.trained_at
    places = trained.positions_on(image.grid)[:, ::-1] + 0.5 if trained else np.empty((0, 2))
    inside = sum(((shapes.bounds[:, :2] <= at) & (at <= shapes.bounds[:, 2:])).all(axis=1).any() for at in places[:100])
    if inside > 0.25 * len(places[:100]):
        progress.warn(
            "reference_overlaps_training",
            "MODEL was trained among these parcels, so it may agree with their declarations because it saw them. Leave "
            "MODEL empty to have each parcel judged by models that did not.",
        )
