"""Training and classifying, file to file."""

from __future__ import annotations

from ..progress import Progress
from ..raster.image import open_image
from ..raster.labels import open_labels
from ..raster.sources import Features, Source
from ..staging import Staging
from ..supervised.job import SupervisedResult, finish_job
from ..supervised.options import MappingOptions, Products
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
    """Train on `source`, and write whichever `products` are named: with no class map, this only trains."""
    image = open_image(source, progress)
    labels = open_labels(training, image, progress.part(0, 0.03))
    reference = open_labels(validation, image, progress.part(0.03, 0.03)) if validation else None
    files = image.files + labels.storage.files + (reference.storage.files if reference else ())
    with Staging(products.paths(), files) as staging:
        later_steps = 5 * bool(products.class_map) + 3 * bool(products.report or products.json) + 0.1
        training_steps = {Method.BEST: 12, Method.RANDOM_FOREST: 2}.get(options.method, 1)
        trained_by = training_steps / (training_steps + later_steps)
        trained = train(image, labels, options, mapping, progress.part(0.03, trained_by))
        kind = "classify" if products.class_map else "trainclassifier"
        return finish_job(kind, trained, mapping, reference, products, staging, progress.part(trained_by, 1))
