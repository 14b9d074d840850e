"""Training a spectral classifier by one method, or by whichever cross-validates best.

The forest and Automatic are imported when chosen, so that a small job of another method starts sooner.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...base.dependencies import SCIKIT_LEARN, require, status_of
from ...base.progress import Progress
from ...data.labels.labels import Labels
from ...data.raster.image import Image
from ...shared.supervised.context import Context
from ...shared.supervised.model import Model, class_priors
from ...shared.supervised.options import MappingOptions
from ...shared.supervised.rule import DecisionRule
from ...shared.supervised.samples import FeatureExtractor, Samples, SpectralFeatures
from ...shared.supervised.training import Training
from ...shared.supervised.training_samples import spectral_samples
from ...shared.supervised.validation import buffer_for, cross_validate
from .densities import fit_gaussian_rule, fit_johnson_rule, fit_novelty_gaussians
from .moments import informative_bands
from .options import JohnsonFit, Method, TrainingOptions
from .report import MethodScore, RuleReport


@dataclass(frozen=True)
class Trainer:
    """Fits one method to samples whose first values are the bands."""

    options: TrainingOptions
    band_titles: list[str]

    def __call__(self, samples: Samples, progress: Progress) -> Model:
        options, bands = self.options, informative_bands(samples, self.band_titles, progress)
        rule: DecisionRule
        if options.method == Method.RANDOM_FOREST:
            from .forest_training import fit_forest

            forest = fit_forest(samples, len(self.band_titles), bands, options, progress)
            rule = replace(forest, novelty_model=fit_novelty_gaussians(samples, bands, progress.part(1, 1)))
        elif options.method == Method.GAUSSIAN:
            rule = fit_gaussian_rule(samples, bands, progress)
        else:
            rule = fit_johnson_rule(samples, bands, options.johnson_fit, progress)
        return Model(rule, samples.legend, class_priors(samples, options.priors))


def train(
    image: Image, labels: Labels, options: TrainingOptions, mapping: MappingOptions, progress: Progress
) -> Training:
    """Train the chosen method. `mapping` does not affect a model, but methods are compared with it applied."""
    if options.method == Method.AUTOMATIC:
        from .automatic.training import train_automatic

        return train_automatic(image, labels, options, mapping.context, progress)
    methods = _candidates(options.method, progress)
    progress.info("The method Automatic (METHOD=4) is more accurate on most images.")
    extractor: FeatureExtractor = SpectralFeatures()
    if Method.RANDOM_FOREST in methods:
        from .forest import NeighbourhoodFeatures

        extractor = NeighbourhoodFeatures()
    samples = spectral_samples(image, labels, extractor, progress.part(0, 0.3))
    titles = [band.title for band in image.bands]
    trainers = [Trainer(replace(options, method=method), titles) for method in methods]
    progress, comparison, best = progress.part(0.3, 1), [], 0
    if len(trainers) == 1:
        model = trainers[0](samples, progress)
    else:
        for trainer, step in progress.each(trainers):
            model = trainer(samples, step.part(0, 0.15))
            # All methods use the widest buffer among them, so that they are tested on the same pixels.
            buffer = buffer_for(extractor.halo + Context(mapping.context).halo, extractor.halo)
            cv = cross_validate(image, samples, trainer, mapping, step.part(0.15, 1), buffer, extractor)
            comparison.append(MethodScore(model, cv))
        best = _best_method(comparison, progress)
        model = comparison[best].model
    details = RuleReport(image, samples, model, comparison)
    facts, result = _facts(trainers[best].options), comparison[best].result if comparison else None
    return Training(image, labels, samples, model, trainers[best], details, facts, result, extractor.halo, extractor)


def _candidates(method: Method, progress: Progress) -> list[Method]:
    if method == Method.RANDOM_FOREST:
        require(SCIKIT_LEARN)
    if method != Method.BEST:
        return [method]
    if problem := status_of(SCIKIT_LEARN).problem:
        progress.warn(
            "scikit_learn_missing",
            f"The random forest was left out of the comparison, because scikit-learn {problem}. Run “Check "
            "installation”.",
        )
        return [Method.JOHNSON_SB, Method.GAUSSIAN]
    return [Method.JOHNSON_SB, Method.GAUSSIAN, Method.RANDOM_FOREST]


def _best_method(comparison: list[MethodScore], progress: Progress) -> int:
    accuracies = np.array([entry.accuracy for entry in comparison])
    if np.isnan(accuracies).all():
        progress.warn(
            "single_training_area",
            "No class has two separate training areas, so the methods could not be compared. Johnson SB was used. "
            "Add areas elsewhere in the image.",
        )
        return 0
    best = int(np.nanargmax(accuracies))
    results = "; ".join(f"{entry.model.rule.title} {entry.accuracy:.1%}" for entry in comparison)
    progress.info(f"Cross-validation chose: {comparison[best].model.rule.title}. ({results}.)")
    return best


def _facts(options: TrainingOptions) -> list[tuple[str, str]]:
    if options.method == Method.RANDOM_FOREST:
        return [("Trees", f"{options.trees}, up to {options.depth} deep")]
    if options.method == Method.JOHNSON_SB:
        by_histogram = options.johnson_fit == JohnsonFit.HISTOGRAM
        return [("Fit", "least squares on the histogram" if by_histogram else "profile likelihood")]
    return []
