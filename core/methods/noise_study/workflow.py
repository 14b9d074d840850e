"""The noise study on a user's scene, file to report."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Features, Source
from ...data.files.staging import Staging
from ...data.labels.labels import Labels, open_labels
from ...data.raster.image import Image
from ...data.raster.opening import open_image
from ...data.report.data import write_json
from ...data.tiles.tile import Tile
from ...shared.confusion.chance import warn_of_chance
from ...shared.confusion.matching import check_matching, require_matchable
from ...shared.supervised.diagnostics import warn_of_alike_classes, warn_of_class_map
from ...shared.supervised.folds import effective_sample_size, make_folds
from ...shared.supervised.model import check_bands, record_bands
from ...shared.supervised.noise_level import measure_sigmas, sample_for_noise
from ...shared.supervised.samples import Samples, SpectralFeatures, collect_samples
from ...shared.supervised.training_samples import training_samples
from ...shared.supervised.validation import warn_of_overlap
from ..classify.options import StudyOptions, TrainingOptions
from ..classify.training import Trainer
from ..noise.additive import AdditiveNoise, grey_level, peak_value, psnr
from .error_model import fit_error_model
from .report import study_json, study_page
from .study import PAPER_SIGMAS, REACH, Forecast, Level, Study, try_methods

_MOST_CHECKED_FOR_A_CLASS = 5000


def study_noise(
    source: Source,
    training: Features | Source,
    options: StudyOptions,
    progress: Progress,
    validation: Features | Source | None = None,
    forecast: Source | None = None,
    report: str | None = None,
    json: str | None = None,
) -> Study:
    """Train Johnson SB on a raster, add Gaussian noise at each level, and measure each method's accuracy.

    The levels are standard deviations in the image's units. Accuracy is measured on `validation`, or else on half of
    each class's training areas. Given a `forecast` image, its noise is estimated, and each method's accuracy on it is
    predicted by the error model of Vasilyeva and Lukin (2019).
    """
    image = open_image(source, progress)
    labels = open_labels(training, image, progress.part(0, 0.02))
    checks = open_labels(validation, image, progress.part(0.02, 0.03)) if validation else None
    other = _open_like(forecast, image, progress) if forecast else None
    inputs = [file for layer in (image, labels, checks, other) if layer for file in layer.storage.files]
    with Staging([report, json], inputs) as staging:
        warn_of_class_map(image, progress.part(0.03, 0.03))
        samples, reference = _split(image, labels, checks, progress.part(0.03, 0.1))
        trainer = Trainer(TrainingOptions(johnson_fit=options.johnson_fit), [band.title for band in image.bands])
        model = trainer(samples, progress.part(0.1, 0.12))
        tiles = sample_for_noise(image, progress.part(0.12, 0.13))
        sigmas = sorted(
            {0.0, *(options.sigmas or np.round(np.array(PAPER_SIGMAS) * grey_level(image, tiles), 12).tolist())}
        )
        progress.info(f"Noise levels: σ = {', '.join(f'{sigma:g}' for sigma in sigmas)}.")
        if other and len(sigmas) < 3:
            raise NoisewiseError("A forecast needs two or more SIGMAS above 0, to fit the error model. Add more.")

        if other:
            trained = replace(model, bands=record_bands(image, progress.part(0.13, 0.13)))
            check_bands(trained, other, record_bands(other, progress.part(0.13, 0.13)), bool(source.bands), progress)

        levels, peak = [], peak_value(image, tiles)
        for sigma, step in progress.part(0.13, 0.9).each(sigmas):
            noise = AdditiveNoise(image.bands, sigma, options.seed)
            confusions = try_methods(image, model, noise, reference, step)
            check_matching(confusions[0], (checks or labels).name, labels.name, progress)
            mse = _mean_squared_error(noise, tiles, step) if sigma else 0.0
            levels.append(Level(sigma, mse, psnr(mse, peak), confusions))
        checked_on = f"“{checks.name}”" if checks else f"half of the {labels.group_name} of “{labels.name}”"
        study = Study(image.name, checked_on, measure_sigmas(image, progress.part(0.9, 0.92)), levels, None)
        if len(sigmas) >= 3:
            study = replace(study, laws=[fit_error_model(np.array(sigmas), column) for column in study.accuracies.T])
        if other:
            study = replace(study, forecast=_forecast(study, other, progress.part(0.92, 0.94)))
        progress.info(f"Recommended: {study.recommended.title}. Use {study.recommended.recipe}.")
        if study.caution:
            progress.warn("uncertain_recommendation", study.caution)
        best = levels[0].confusions[int(study.accuracies[0].argmax())]
        effective_size = effective_sample_size(reference, np.ones(len(reference.classes), bool), REACH)
        warn_of_chance(best, effective_size, "Even with no added noise, the best accuracy", progress)
        if report:
            study_page(study, image).write(staging.path(report), progress)
        if json:
            write_json(staging.path(json), "noisestudy", study_json(study), progress)
    return study


def _split(image: Image, labels: Labels, checks: Labels | None, progress: Progress) -> tuple[Samples, Samples]:
    """The samples to train on, and those to check."""
    samples = training_samples(image, labels, SpectralFeatures(), progress.part(0, 0.5))
    warn_of_alike_classes(samples, len(image.bands), progress)
    if checks:
        require_matchable(labels.legend, checks, labels.name)
        reference = collect_samples(image, checks, SpectralFeatures(), progress.part(0.5, 1))
        reference = reference.thinned(_MOST_CHECKED_FOR_A_CLASS)
        warn_of_overlap(samples, reference, REACH, checks.name, progress)
        return samples, reference
    plan = make_folds(samples, REACH, progress, 2)
    if not plan.folds:
        raise NoisewiseError(
            f"“{labels.name}” has too few separate {labels.group_name} to hold some out. Add more, or give VALIDATION."
        )
    progress.info(f"With no VALIDATION, half of each class's {labels.group_name} were held out to check against.")
    if plan.dependent:
        names = ", ".join(f"“{name}”" for name in plan.dependent)
        progress.warn(
            "single_training_area",
            f"The training of {names} is one connected area, so its figures are no independent test and may be too "
            "high. Add areas elsewhere, or give VALIDATION.",
        )
    fold = plan.folds[-1]
    return samples.where(fold.training), samples.where(fold.held).thinned(_MOST_CHECKED_FOR_A_CLASS)


def _mean_squared_error(noise: AdditiveNoise, tiles: list[Tile], progress: Progress) -> float:
    """Measured on a sample, after rounding and clipping."""
    squares = 0.0
    for tile in tiles:
        progress.check()
        squares += np.square(noise(tile).values - tile.values, dtype=np.float64).sum()
    return float(squares / sum(tile.valid.sum() * len(tile.values) for tile in tiles))


def _open_like(source: Source, image: Image, progress: Progress) -> Image:
    other = open_image(source, progress)
    if other.band_count == image.band_count:
        other = open_image(replace(source, bands=tuple(band.number for band in image.bands)), progress)
    if len(other.bands) != len(image.bands):
        raise NoisewiseError(
            f"The study uses {len(image.bands)} bands of “{image.name}”, but “{other.name}” has "
            f"{len(other.bands)} with data. Give a FORECAST image with the same bands."
        )
    return other


def _forecast(study: Study, other: Image, progress: Progress) -> Forecast:
    sigmas = measure_sigmas(other, progress)
    added = float(np.sqrt(max(np.mean(sigmas**2 - study.own_sigmas**2), 0)))
    extrapolated = added > 1.1 * study.levels[-1].sigma
    progress.info(f"“{other.name}” has noise of σ = {added:.3g} beyond that of “{study.image_name}”.")
    if extrapolated:
        progress.warn(
            "noise_beyond_study",
            f"“{other.name}” is noisier than any level studied, so its forecast is unsure. Extend SIGMAS.",
        )
    accuracies = [float(model.accuracy(added)) for model in study.laws or ()]
    return Forecast(other.name, sigmas, added, accuracies, extrapolated)
