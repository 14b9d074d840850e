from __future__ import annotations

from ...core.base.dependencies import with_scipy
from ...core.methods.classify.options import JohnsonFit, StudyOptions
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, supervised, tr


class NoiseStudy(Algorithm):
    help_page = "noise"
    needs = with_scipy("optimize")
    title = tr("Study classification under noise")
    summary = tr(
        "Shows how fast your classification fails as noise grows, and which remedy works best on your scene. "
        "Use it before applying a model to noisier images.\n"
        "It compares per-pixel classification, three label filters and the adapted rule with context. Given "
        "another image, it measures that image's noise and forecasts each method's accuracy there."
    )
    keywords = tr("robustness, forecast, error, accuracy, experiment, post-classification, PSNR")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.image(),
            *parameter_sets.training(),
            supervised.validation(),
            p.raster(
                "FORECAST",
                tr("Image to forecast for"),
                tr("A noisier image with the same bands and units."),
                optional=True,
            ),
            *p.advanced(
                p.text(
                    "SIGMAS",
                    tr("Noise levels σ"),
                    tr("In the image's units. By default 0, 4, 6 … 16, scaled from 8 bits to its range."),
                ),
                parameter_sets.seed(),
                supervised.johnson_fit(),
            ),
            *parameter_sets.reports(main=True),
        ]

    def options(self, given: Inputs) -> StudyOptions:
        given.require_either("TRAINING", "TRAINING_RASTER")
        return StudyOptions(given.numbers("SIGMAS"), given.whole("SEED"), JohnsonFit(given.choice("FIT")))

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.noise_study.workflow import study_noise

        study_noise(
            given.image(),
            given.labels("TRAINING"),
            self.options(given),
            progress,
            supervised.validation_features(given),
            given.raster("FORECAST") if given.has("FORECAST") else None,
            *outputs.report_paths(),
        )
