from __future__ import annotations

from ...core.methods.noise.options import NoiseKind, NoiseOptions
from ...core.shared.speckle.scale import Scale
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, styles, tr


class AddNoise(Algorithm):
    help_page = "noise"
    title = tr("Add noise")
    summary = tr(
        "Adds Gaussian noise or speckle of a known level to an image. Use it to see how a workflow would fare "
        "on a worse sensor or a worse day."
    )
    keywords = tr("degrade, gaussian, speckle, robustness, PSNR, MSE, simulate")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.image(),
            parameter_sets.noise_kind(),
            p.number(
                "SIGMA",
                tr("Additive noise σ"),
                tr("In the image's units. By default 8 for 8-bit data, and as much of the range for other data."),
                None,
                decimals=6,
            ),
            p.number("LOOKS", tr("Looks of the speckle"), tr("Fewer looks are noisier; 0 is taken as 1."), 1.0),
            *p.advanced(parameter_sets.radar_scale(), parameter_sets.seed()),
            parameter_sets.extent(),
            p.raster_output(
                "OUTPUT", tr("Noisy image"), tr("Additive noise keeps a whole-number type, clipped to it.")
            ),
            p.number_output("MSE", tr("Mean squared error")),
            p.number_output("PSNR", tr("Peak signal-to-noise ratio, dB")),
        ]

    def options(self, given: Inputs) -> NoiseOptions:
        return NoiseOptions(
            NoiseKind(given.choice("NOISE")),
            given.optional_number("SIGMA"),
            given.number("LOOKS") or 1.0,
            Scale(given.choice("SCALE")),
            given.whole("SEED"),
        )

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.noise.workflow import add_noise

        distortion = add_noise(given.image(), outputs.path("OUTPUT"), self.options(given), progress)
        outputs.numbers(MSE=distortion.mse, PSNR=distortion.psnr)
        outputs.style("OUTPUT", styles.grey)
