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
from ....shared.supervised.folds import Fold, make_folds
from ....shared.supervised.model import Model, class_priors
from ....shared.supervised.options import Priors
from ....shared.supervised.samples import Samples
from ....shared.supervised.training import Training
from ....shared.supervised.training_samples import spectral_samples
from ....shared.supervised.uneven_gaps import warn_of_uneven_gaps
from ..moments import informative_bands
from ..options import TrainingOptions
from .ensemble import Quantiser
from .examples import Examples
from .learners import LEARNERS, Learner, assemble, training_job, tree_counts
from .novelty import fit_novelty
from .pyramid import STRONG_REACH, Pyramid, fit_pyramid, sample_for_pyramid
from .report import RecipeReport
from .rule import AutomaticRule
from .scoring import Scoring
from .selection import Recipe, choose_recipe
from .tree_training import fit_quantiser

_MOST_FOR_A_CLASS, _MOST_FOR_SELECTION, _FEWEST_FOR_SELECTION = 5000, 12_000, 400
_FOLDS, _BUFFER, _IMAGE_PIXELS = 3, 2, 10_000
_EXEMPLARS, _EXEMPLAR_VALUES = 128, 100_000


def train_automatic(
    image: Image, labels: Labels, options: TrainingOptions, context: float, progress: Progress
) -> Training:
    """`context` changes no model, but the report and the review describe the map that is made with it."""
    pyramid, pixels = _fit_to_image(image, progress.part(0, 0.15))
    samples = spectral_samples(image, labels, pyramid, progress.part(0.15, 0.3))
    warn_of_uneven_gaps(image, samples, progress.part(0.3, 0.3))
    informative_bands(samples, [band.title for band in image.bands], progress)

    few, folds = _deal(samples, progress)
    quantiser = fit_quantiser(Examples.of(pyramid, few.values, few.classes, few.totals))
    learners = _available_learners(progress)
    recipe, tests = choose_recipe(few, folds, learners, pyramid, quantiser, options, progress.part(0.3, 0.65))
    held_out = tests[context > 0] if tests else None
    report = RecipeReport(recipe, options.priors, context)
    progress.info(report.sentence)
    trainer = _Trainer(pyramid, quantiser, recipe, pixels, options)
    model = trainer(samples, progress.part(0.65, 1), (few, folds))
    training = Training(image, labels, samples, model, trainer, report, [("Chosen", report.sentence)])
    return replace(training, described_halo=pyramid.halo, describer=pyramid, most_reach=STRONG_REACH, held_out=held_out)


@dataclass(frozen=True)
class _Trainer:
    """Fits the learners of a recipe to samples that the pyramid described."""

    pyramid: Pyramid
    quantiser: Quantiser
    recipe: Recipe
    image_pixels: np.ndarray
    options: TrainingOptions

    def __call__(
        self, samples: Samples, progress: Progress, dealt: tuple[Samples, Sequence[Fold]] | None = None
    ) -> Model:
        recipe, options, kept = self.recipe, self.options, samples.thinned(_MOST_FOR_A_CLASS)
        examples = Examples.of(self.pyramid, kept.values, kept.classes, samples.totals)
        counts = tree_counts(recipe.weights, options.trees) | tree_counts(recipe.pixel_weights, options.trees)
        learners = [learner for learner in LEARNERS[::-1] if learner in {**recipe.weights, **recipe.pixel_weights}]
        sizes = [replace(options, trees=max(counts.get(learner, 0), 1)) for learner in learners]
        jobs = [
            training_job(learner, examples, self.quantiser, own, progress)
            for learner, own in zip(learners, sizes, strict=True)
        ]
        trained = dict(zip(learners, on_threads(jobs, progress), strict=True))
        rule = AutomaticRule(
            self.pyramid,
            self.quantiser,
            assemble(trained, recipe.weights, options.trees),
            assemble(trained, recipe.pixel_weights, options.trees),
            Scoring(examples.shares, recipe.pooling_passes),
            fit_novelty(*(dealt or _deal(samples, progress)), self.image_pixels, self.pyramid.transform),
            _exemplars(kept, self.image_pixels.shape[1]),
        )
        chosen = samples.totals**recipe.prior_exponent
        priors = chosen / chosen.sum() if options.priors == Priors.AUTOMATIC else class_priors(samples, options.priors)
        return Model(rule, samples.legend, priors)


def _fit_to_image(image: Image, progress: Progress) -> tuple[Pyramid, np.ndarray]:
    """The pyramid, and a (pixels, bands) sample of the image."""
    tiles = sample_for_pyramid(image, progress.part(0, 0.5))
    stride = sum(int(tile.core(tile.valid).sum()) for tile in tiles) // _IMAGE_PIXELS | 1
    pixels = [tile.core(tile.values)[:, tile.core(tile.valid)][:, ::stride].copy() for tile in tiles]
    return fit_pyramid(tiles, progress.part(0.5, 1)), np.hstack(pixels).T


def _deal(samples: Samples, progress: Progress) -> tuple[Samples, Sequence[Fold]]:
    """A few of the samples, in folds of whole areas."""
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
    """The samples are in random order, so the first of each class are a fair choice."""
    count = int(np.clip(_EXEMPLAR_VALUES // (bands * len(samples.legend)), 16, _EXEMPLARS))
    members = [np.resize(np.flatnonzero(samples.classes == k), count) for k in range(len(samples.legend))]
    return samples.values[np.array(members), :bands]
