"""Training the Automatic rule."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ....base.dependencies import SCIKIT_LEARN, status_of
from ....base.progress import Progress
from ....base.threads import on_threads
from ....data.labels.labels import Labels
from ....data.raster.image import Image
from ....shared.supervised.diagnostics import warn_of_uneven_gaps
from ....shared.supervised.folds import Fold, make_folds
from ....shared.supervised.model import Model, class_priors
from ....shared.supervised.options import Priors
from ....shared.supervised.samples import Samples
from ....shared.supervised.training import Training
from ....shared.supervised.training_samples import spectral_samples
from ..moments import informative_bands
from ..options import TrainingOptions
from .ensemble import Quantiser
from .examples import Examples
from .learners import LEARNERS, Learner, assemble, fit_quantiser, training_job, tree_counts
from .novelty import fit_novelty
from .pyramid import STRONG_REACH, Pyramid, fit_pyramid, sample_for_pyramid
from .report import SelectionReport
from .rule import AutomaticRule
from .scoring import Scoring
from .selection import Selection, held_out_votes, select_model

_MOST_FOR_A_CLASS, _MOST_FOR_SELECTION, _FEWEST_FOR_SELECTION = 5000, 12_000, 400
_FOLDS, _BUFFER, _IMAGE_PIXELS = 3, 2, 10_000
_EXEMPLARS, _EXEMPLAR_VALUES = 128, 100_000


def train_automatic(
    image: Image, labels: Labels, options: TrainingOptions, context: float, progress: Progress
) -> Training:
    """Fit the features to the image, choose the hyperparameters by cross-validation, and train the ensemble.

    `context` does not affect the model. It is used so that the report and the review describe the map that is made.
    """
    pyramid, pixels = _fit_to_image(image, progress.part(0, 0.15))
    samples = spectral_samples(image, labels, pyramid, progress.part(0.15, 0.3))
    warn_of_uneven_gaps(image, samples, progress.part(0.3, 0.3))
    informative_bands(samples, [band.title for band in image.bands], progress)

    few, folds = _selection_folds(samples, progress)
    quantiser = fit_quantiser(Examples.of(pyramid, few.values, few.classes, few.totals))
    learners = _available_learners(progress)
    votes = held_out_votes(few, folds, learners, pyramid, quantiser, options, progress.part(0.3, 0.65))
    selection, tests = select_model(few, folds, votes, pyramid.transform.noise_share)
    held_out = tests[context > 0] if tests else None
    report = SelectionReport(selection, options.priors, context)
    progress.info(report.sentence)
    trainer = AutomaticTrainer(pyramid, quantiser, selection, pixels, options)
    model = trainer(samples, progress.part(0.65, 1), (few, folds))
    training = Training(image, labels, samples, model, trainer, report, [("Chosen", report.sentence)])
    return replace(training, feature_halo=pyramid.halo, extractor=pyramid, most_reach=STRONG_REACH, held_out=held_out)


@dataclass(frozen=True)
class AutomaticTrainer:
    """Trains the selected learners on samples of pyramid features."""

    pyramid: Pyramid
    quantiser: Quantiser
    selection: Selection
    image_pixels: np.ndarray
    options: TrainingOptions

    def __call__(
        self, samples: Samples, progress: Progress, folded: tuple[Samples, Sequence[Fold]] | None = None
    ) -> Model:
        selection, options, kept = self.selection, self.options, samples.thinned(_MOST_FOR_A_CLASS)
        examples = Examples.of(self.pyramid, kept.values, kept.classes, samples.totals)
        counts = tree_counts(selection.weights, options.trees) | tree_counts(selection.pixel_weights, options.trees)
        learners = [each for each in LEARNERS[::-1] if each in {**selection.weights, **selection.pixel_weights}]
        sizes = [replace(options, trees=max(counts.get(learner, 0), 1)) for learner in learners]
        jobs = [
            training_job(learner, examples, self.quantiser, own, progress)
            for learner, own in zip(learners, sizes, strict=True)
        ]
        trained = dict(zip(learners, on_threads(jobs, progress), strict=True))
        rule = AutomaticRule(
            self.pyramid,
            self.quantiser,
            assemble(trained, selection.weights, options.trees),
            assemble(trained, selection.pixel_weights, options.trees),
            Scoring(examples.shares, selection.pooling_passes),
            fit_novelty(*(folded or _selection_folds(samples, progress)), self.image_pixels, self.pyramid.transform),
            _exemplars(kept, self.image_pixels.shape[1]),
        )
        chosen = samples.totals**selection.prior_exponent
        priors = chosen / chosen.sum() if options.priors == Priors.AUTOMATIC else class_priors(samples, options.priors)
        return Model(rule, samples.legend, priors)


def _fit_to_image(image: Image, progress: Progress) -> tuple[Pyramid, np.ndarray]:
    """The pyramid, and a (pixels, bands) sample of the image."""
    tiles = sample_for_pyramid(image, progress.part(0, 0.5))
    stride = sum(int(tile.core(tile.valid).sum()) for tile in tiles) // _IMAGE_PIXELS | 1
    pixels = [tile.core(tile.values)[:, tile.core(tile.valid)][:, ::stride].copy() for tile in tiles]
    return fit_pyramid(tiles, progress.part(0.5, 1)), np.hstack(pixels).T


def _selection_folds(samples: Samples, progress: Progress) -> tuple[Samples, Sequence[Fold]]:
    """Subsample the training pixels, and split them into folds of whole areas."""
    few = samples.thinned(max(_MOST_FOR_SELECTION // len(samples.legend), _FEWEST_FOR_SELECTION))
    return few, make_folds(few, _BUFFER, progress, _FOLDS).folds


def _available_learners(progress: Progress) -> list[Learner]:
    if problem := status_of(SCIKIT_LEARN).problem:
        progress.warn(
            "scikit_learn_missing",
            f"The trees were left out of the vote, because scikit-learn {problem}. The map is usually a little "
            "less accurate without them. Run “Check installation”.",
        )
    return [learner for learner in LEARNERS if not (problem and learner.is_trees)]


def _exemplars(samples: Samples, bands: int) -> np.ndarray:
    """Keep a few pixels of each class. The samples are in random order, so the first ones are a random subsample."""
    count = int(np.clip(_EXEMPLAR_VALUES // (bands * len(samples.legend)), 16, _EXEMPLARS))
    members = [np.resize(np.flatnonzero(samples.classes == k), count) for k in range(len(samples.legend))]
    return samples.values[np.array(members), :bands]
