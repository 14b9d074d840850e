"""Classifying with a saved model, whichever method trained it."""

from __future__ import annotations

import os
from dataclasses import replace

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...data.files.gdal_calls import open_dataset
from ...data.files.staging import Staging
from ...data.labels.classmap import ClassCoding
from ...data.raster.bands import list_bands
from ...data.raster.image import Image
from ...data.raster.missing import MissingBands
from ...data.raster.opening import open_image
from ...shared.supervised.diagnostics import warn_of_class_map
from ...shared.supervised.imputation import with_fitted_imputer
from ...shared.supervised.job import SupervisedResult
from ...shared.supervised.mapping import Classifier, write_class_map
from ...shared.supervised.model import Model, RuleReader, check_bands, load_model, record_bands
from ...shared.supervised.novelty import compare_images
from ...shared.supervised.options import MappingOptions
from ...shared.supervised.rule import Pooling
from ..texture import rule as texture_rule
from .adaptation import adapt_model
from .automatic.rule import AutomaticRule
from .densities import GaussianRule, JohnsonRule
from .forest import ForestRule

_READERS: dict[str, RuleReader] = {
    rule.method: rule.read for rule in (JohnsonRule, GaussianRule, ForestRule, AutomaticRule)
}
_READERS |= texture_rule.READERS


def apply_classifier(
    source: Source,
    model_path: str,
    output: str,
    mapping: MappingOptions,
    progress: Progress,
    confidence: str | None = None,
    adapt: bool = True,
) -> SupervisedResult:
    """Classify a raster with a saved model of any method, and write the class map to `output`.

    The raster must have the bands and units of the training image. `confidence` names an optional raster of values from
    0 to 1. With `adapt`, the model allows for any noise beyond the training image's.
    """
    with Staging([output, confidence], [model_path]) as staging:
        image, model, share = open_with_model(source, model_path, mapping, progress.part(0, 0.1), adapt)
        if model.rule.pooling == Pooling.COMPLETE:
            progress.info("This model has its own smoothing, so CONTEXT is not used.")
        with Staging([output, confidence], image.files):
            paths = staging.path(output), staging.path(confidence) if confidence else None
            write_class_map(image, Classifier(model, mapping), *paths, progress.part(0.1, 1))
    return SupervisedResult(model, ClassCoding.for_legend(model.legend), unfamiliar_share=share)


def open_with_model(
    source: Source,
    model_path: str,
    mapping: MappingOptions,
    progress: Progress,
    adapt: bool = True,
    always_imputes: bool = False,
) -> tuple[Image, Model, float]:
    """Open an image and a saved model, and check that they fit. Also returns the share that the model has not seen.

    With `always_imputes`, a model that has no imputer gets one that is fitted to this image.
    """
    model = load_model(model_path, _READERS)
    missing = MissingBands(mapping.max_missing, model.imputer) if model.imputer or always_imputes else None
    image = _with_model_bands(source, model, missing, progress)
    if not model.imputer:
        image = with_fitted_imputer(image, progress.part(0, 0))
    found = record_bands(image, progress.part(0, 0.5))
    check_bands(model, image, found, bool(source.bands), progress)
    progress.info(f"The model is {model.rule.title}, with {len(model.legend)} classes.")
    if adapt:
        model = adapt_model(model, image, np.array([band.sigma for band in found]), progress.part(0.5, 0.8))
    warn_of_class_map(image, progress.part(0.8, 0.8))
    return image, model, compare_images(image, model, found, progress.part(0.8, 1))


def _with_model_bands(source: Source, model: Model, missing: MissingBands | None, progress: Progress) -> Image:
    """Open the image with the model's band numbers, unless the user chose bands or the band count differs."""
    numbers = tuple(band.number for band in model.bands)
    band_count = open_dataset(os.fspath(source.path), source.title, source.open_options).RasterCount
    if not source.bands and band_count == model.image_band_count:
        if len(numbers) < band_count or list(numbers) != sorted(numbers):
            progress.info(f"Using bands {', '.join(map(str, numbers))} of “{source.title}”, as in training.")
        source = replace(source, bands=numbers)
    image = open_image(source, progress, missing=missing)
    if len(image.bands) == len(numbers):
        return image
    if len(source.bands) == len(numbers):
        lost = sorted(set(source.bands) - {band.number for band in image.bands})
        raise NoisewiseError(
            f"The model needs {list_bands(lost)} of “{image.name}”, where this image has no values of its own. "
            "Train a model without them."
        )
    raise NoisewiseError(
        f"The model was trained on {len(numbers)} bands, but {len(image.bands)} bands of “{image.name}” are "
        "given. Choose the matching bands with BANDS, or train a model on this image."
    )
