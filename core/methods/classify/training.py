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
from ...shared.supervised.rule import Rule
from ...shared.supervised.samples import Describer, Samples, Spectra
from ...shared.supervised.training import Training
from ...shared.supervised.training_samples import spectral_samples
from ...shared.supervised.validation import buffer_for, cross_validate
from .densities import fit_gaussian_rule, fit_johnson_rule, fit_outline
from .moments import informative_bands
from .options import JohnsonFit, Method, TrainingOptions
from .report import Contestant, RuleReport


@dataclass(frozen=True)
class Trainer:
    """Fits one method to samples whose first values are the bands."""

    options: TrainingOptions
    band_titles: list[str]

    def __call__(self, samples: Samples, progress: Progress) -> Model:
        options, bands = self.options, informative_bands(samples, self.band_titles, progress)
        rule: Rule
        if options.method == Method.RANDOM_FOREST:
            from .forest_training import fit_forest

            forest = fit_forest(samples, len(self.band_titles), bands, options, progress)
            rule = replace(forest, outline=fit_outline(samples, bands, progress.part(1, 1)))
        elif options.method == Method.GAUSSIAN:
            rule = fit_gaussian_rule(samples, bands, progress)
        else:
            rule = fit_johnson_rule(samples, bands, options.johnson_fit, progress)
        return Model(rule, samples.legend, class_priors(samples, options.priors))


def train(
    image: Image, labels: Labels, options: TrainingOptions, mapping: MappingOptions, progress: Progress
) -> Training:
    """`mapping` changes no model, but a contest judges each method as it will be used."""
    if options.method == Method.AUTOMATIC:
        from .automatic.training import train_automatic

        return train_automatic(image, labels, options, mapping.context, progress)
    methods = _candidates(options.method, progress)
    progress.info("The method Automatic (METHOD=4) is more accurate on most images.")
    describer: Describer = Spectra()
    if Method.RANDOM_FOREST in methods:
        from .forest import Neighbourhoods

        describer = Neighbourhoods()
    samples = spectral_samples(image, labels, describer, progress.part(0, 0.3))
    titles = [band.title for band in image.bands]
    trainers = [Trainer(replace(options, method=method), titles) for method in methods]
    progress, contest, best = progress.part(0.3, 1), [], 0
    if len(trainers) == 1:
        model = trainers[0](samples, progress)
    else:
        for trainer, step in progress.each(trainers):
            model = trainer(samples, step.part(0, 0.15))
            # All are kept as far from their training as the farthest reaches, so that all meet the same pixels.
            buffer = buffer_for(describer.halo + Context(mapping.context).halo, describer.halo)
            crossed = cross_validate(image, samples, trainer, mapping, step.part(0.15, 1), buffer, describer)
            contest.append(Contestant(model, crossed))
        best = _winner(contest, progress)
        model = contest[best].model
    details = RuleReport(image, samples, model, contest)
    facts, result = _facts(trainers[best].options), contest[best].result if contest else None
    return Training(image, labels, samples, model, trainers[best], details, facts, result, describer.halo, describer)


def _candidates(method: Method, progress: Progress) -> list[Method]:
    if method == Method.RANDOM_FOREST:
        require(SCIKIT_LEARN)
    if method != Method.BEST:
        return [method]
    if problem := status_of(SCIKIT_LEARN).problem:
        progress.warn(
            "scikit_learn_missing",
            f"The forest is out of the contest, because scikit-learn {problem}. Run “Check installation”.",
        )
        return [Method.JOHNSON_SB, Method.GAUSSIAN]
    return [Method.JOHNSON_SB, Method.GAUSSIAN, Method.RANDOM_FOREST]


def _winner(contest: list[Contestant], progress: Progress) -> int:
    accuracies = np.array([entry.accuracy for entry in contest])
    if np.isnan(accuracies).all():
        progress.warn(
            "single_training_area",
            "No class has two separate training areas, so there was no contest. Johnson SB was used.",
        )
        return 0
    best = int(np.nanargmax(accuracies))
    results = "; ".join(f"{entry.model.rule.title} {entry.accuracy:.1%}" for entry in contest)
    progress.info(f"Cross-validation chose: {contest[best].model.rule.title}. ({results}.)")
    return best


def _facts(options: TrainingOptions) -> list[tuple[str, str]]:
    if options.method == Method.RANDOM_FOREST:
        return [("Trees", f"{options.trees}, up to {options.depth} deep")]
    if options.method == Method.JOHNSON_SB:
        by_histogram = options.johnson_fit == JohnsonFit.HISTOGRAM
        return [("Fit", "least squares on the histogram" if by_histogram else "profile likelihood")]
    return []
