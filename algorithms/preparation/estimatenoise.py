from __future__ import annotations

from ...core.methods.noise.options import NoiseKind
from ...core.shared.speckle.scale import Scale
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, tr


class EstimateNoise(Algorithm):
    help_page = "noise"
    title = tr("Estimate noise")
    summary = tr(
        "Measures each band's noise from the flattest parts of the image itself. Use it to compare scenes, to "
        "find bad bands, or to learn a radar image's number of looks."
    )
    keywords = tr("sigma, standard deviation, ENL, looks, speckle, correlation, quality, SNR")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.image(),
            parameter_sets.noise_kind(),
            *p.advanced(parameter_sets.radar_scale()),
            parameter_sets.json_output(main=True),
            p.number_output("SIGMA", tr("Additive noise σ, root mean square over the bands")),
            p.number_output("LOOKS", tr("Number of looks, median over the bands")),
            p.number_output("CORRELATION", tr("Correlation of neighbouring pixels' speckle")),
        ]

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.noise.workflow import estimate_noise

        kind, scale = NoiseKind(given.choice("NOISE")), Scale(given.choice("SCALE"))
        estimate = estimate_noise(given.image(), kind, scale, outputs.optional_path("OUTPUT_JSON"), progress)
        outputs.numbers(SIGMA=estimate.sigma, LOOKS=estimate.looks, CORRELATION=estimate.correlation)
