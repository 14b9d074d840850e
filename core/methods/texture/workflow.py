"""Segmenting an image by texture, file to file."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Features, Source
from ...data.labels.labels import Labels
from ...data.raster.image import Image
from ...shared.supervised.job import SupervisedResult, run_job
from ...shared.supervised.model import Model, class_priors
from ...shared.supervised.options import MappingOptions, Products
from ...shared.supervised.samples import Samples
from ...shared.supervised.training import Training
from ...shared.supervised.training_samples import training_samples
from .fitting import fit_patch_model
from .novelty import PatchStatistics
from .options import MAX_PATCH_VALUES, TextureOptions
from .patches import Patches
from .report import TextureReport
from .rule import TextureRule
from .smoothing import choose_smoothing

_SMOOTHING_WITHOUT_EVIDENCE = 15
_LEAST_SURROUND, _SURROUND_MARGIN = 41, 20


def segment_texture(
    source: Source,
    training: Features | Source,
    products: Products,
    options: TextureOptions,
    progress: Progress,
    validation: Features | Source | None = None,
) -> SupervisedResult:
    """Map textures from labelled areas of a raster, and write the requested `products`.

    Each class's patches of `options.window` pixels square are modelled as a Gaussian (Sytnik, 1990) or a mixture. Their
    log-likelihoods are averaged over `options.smoothing` pixels; a wider window gives fewer errors and rounder
    boundaries. That replaces the Potts context, so a saved model ignores `MappingOptions.context`.
    """

    def train(image: Image, labels: Labels, step: Progress) -> Training:
        return _train(image, labels, options, step)

    mapping = MappingOptions(context=0, reject=options.reject)
    return run_job("segmenttexture", source, training, validation, train, 2, mapping, products, progress)


@dataclass(frozen=True)
class _Trainer:
    options: TextureOptions

    def rule(self, samples: Samples, progress: Progress) -> TextureRule:
        options = self.options
        model = fit_patch_model(samples, options, progress)
        sides = options.smoothing or 1, options.surround or 1
        statistics = PatchStatistics.fit(samples, options.window)
        return TextureRule(options.method, Patches(options.window), model, len(samples.legend), *sides, statistics)

    def __call__(self, samples: Samples, progress: Progress) -> Model:
        return Model(self.rule(samples, progress), samples.legend, class_priors(samples, self.options.priors))


def _train(image: Image, labels: Labels, options: TextureOptions, progress: Progress) -> Training:
    patches = Patches(options.window)
    if (size := patches.feature_count(len(image.bands))) > MAX_PATCH_VALUES:
        raise NoisewiseError(
            f"A patch of {options.window} × {options.window} pixels in {len(image.bands)} bands of “{image.name}” has "
            f"{size:,} values; the limit is {MAX_PATCH_VALUES}. Choose fewer BANDS or a smaller WINDOW."
        )
    samples = training_samples(image, labels, patches, progress.part(0, 0.2), options.window**2)
    progress.info(f"Training on {samples.totals.sum():,} patches of {len(samples.legend)} classes.")
    choice, how = None, "as given"
    if options.smoothing is None:
        choice = choose_smoothing(image, samples, _Trainer(replace(options, surround=1)), progress.part(0.2, 0.7))
        if choice and not choice.tells_apart(len(samples.legend)):
            progress.warn(
                "classes_alike",
                "The classes' textures can hardly be told apart, so the map may be no better than chance. Check the "
                "band and the class field, or try another WINDOW.",
            )
        side = choice.side if choice else _SMOOTHING_WITHOUT_EVIDENCE
        surround = max(side + _SURROUND_MARGIN, _LEAST_SURROUND) if options.surround is None else options.surround
        options = replace(options, smoothing=side, surround=surround)
        how = "chosen from the training data" if choice else "by default, since a class is too small to test"
    trainer = _Trainer(options)
    rule = trainer.rule(samples, progress.part(0.7, 1))
    lengths = [image.grid.describe_length(side) for side in (options.window, rule.smoothing)]
    if rule.surround > rule.smoothing:
        lengths[1] += f" in a surround of {rule.surround}"
    progress.info(f"Patches are {lengths[0]} across. Smoothing is {lengths[1]}, {how}.")
    model = Model(rule, samples.legend, class_priors(samples, options.priors))
    facts = [("Patch", lengths[0]), ("Smoothing", f"{lengths[1]}, {how}")]
    details = TextureReport(samples, rule, choice)
    return Training(image, labels, samples, model, trainer, details, facts, feature_halo=patches.halo)
