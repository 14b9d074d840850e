"""Training and classifying, file to file."""

from __future__ import annotations

from ...base.progress import Progress
from ...base.sources import Features, Source
from ...data.labels.labels import Labels
from ...data.raster.image import Image
from ...shared.supervised.job import SupervisedResult, run_job
from ...shared.supervised.options import MappingOptions, Products
from ...shared.supervised.training import Training
from .options import Method, TrainingOptions
from .training import train


def classify(
    source: Source,
    training: Features | Source,
    products: Products,
    options: TrainingOptions,
    mapping: MappingOptions,
    progress: Progress,
    validation: Features | Source | None = None,
) -> SupervisedResult:
    """Train a classifier on a raster's labelled pixels, and write the requested `products`.

    `training` is polygons or points with a class each, or a raster of labels. Without a class map in `products`, this
    only trains. Accuracy is measured on `validation` if it is given, or else by spatial cross-validation when a report
    or a review is requested. The methods and their references are in help/methods-classify.md.
    """

    def train_on(image: Image, labels: Labels, step: Progress) -> Training:
        return train(image, labels, options, mapping, step)

    kind = "classify" if products.class_map else "trainclassifier"
    effort = {Method.BEST: 12, Method.RANDOM_FOREST: 2, Method.AUTOMATIC: 3}.get(options.method, 1)
    allows_missing_bands = options.method == Method.AUTOMATIC
    return run_job(
        kind, source, training, validation, train_on, effort, mapping, products, progress, allows_missing_bands
    )
