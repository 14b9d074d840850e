from __future__ import annotations

from ...core.methods.cfar.options import BackgroundOptions, CfarRule, Windows
from ..adapter import Algorithm, Inputs, Outputs, Progress, detection_sets, parameter_sets, parameters as p, styles, tr


class RemoveBackground(Algorithm):
    help_page = "targets"
    title = tr("Remove background")
    summary = tr(
        "Subtracts from each pixel the level of a ring around it, which removes a trend and leaves small "
        "objects and contours. Use it to look for targets by eye, or before a threshold of your own."
    )
    keywords = tr("differential filter, high-pass, detrend, flatten, top-hat, local contrast, thermal, infrared")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.image(one_band=True),
            p.choice(
                "METHOD",
                tr("Background level"),
                tr(
                    "The mean keeps the contours of large objects. The median keeps points and lines and drops "
                    "those contours. The maximum draws every contour dark and doubled."
                ),
                [tr("Mean"), tr("Median"), tr("Maximum")],
            ),
            *detection_sets.ring(Windows.guard, Windows.window),
            *p.advanced(*detection_sets.offsets()),
            parameter_sets.extent(),
            p.raster_output("OUTPUT", tr("Image without background"), tr("The difference, in the image's units.")),
        ]

    def options(self, given: Inputs) -> BackgroundOptions:
        return BackgroundOptions(CfarRule(given.choice("METHOD")), detection_sets.windows(given, 1))

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.cfar.background_workflow import remove_background

        remove_background(given.image(), outputs.path("OUTPUT"), self.options(given), progress)
        outputs.style("OUTPUT", styles.grey)
