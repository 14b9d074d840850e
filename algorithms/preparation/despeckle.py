from __future__ import annotations

from ...core.methods.despeckle.options import DespeckleOptions, SpeckleFilter
from ...core.shared.speckle.scale import Scale
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, styles, tr


class Despeckle(Algorithm):
    help_page = "radar"
    title = tr("Despeckle radar image")
    summary = tr(
        "Smooths the speckle of a radar image while keeping edges, thin lines and bright points. It takes "
        "amplitude, intensity, decibels or complex values, and measures the speckle itself.\n"
        "Choose several bands to filter polarisations or dates in one run; they are then filtered jointly.\n"
        "The mean intensity of a flat area is kept in every scale, and nodata never grows."
    )
    keywords = tr("SAR, speckle, filter, refined Lee, Kuan, Frost, Gamma-MAP, multi-temporal, denoise, Sentinel-1")

    def declare(self) -> list[p.Parameter]:
        layer, band, *left_out = parameter_sets.image(tr("Radar image"), one_band=True)
        return [
            layer,
            band,
            p.band(
                "BANDS",
                tr("Several bands, in place of that one"),
                tr("Polarisations, or dates on one grid. The output has them in this order, with their names."),
                several=True,
            ),
            *left_out,
            p.choice(
                "METHOD",
                tr("Filter"),
                tr("Adaptive is the most accurate, and has nothing to tune. The others are quicker classic filters."),
                [tr("Lee"), tr("Kuan"), tr("Frost"), tr("Gamma-MAP"), tr("Adaptive"), tr("Refined Lee")],
                preselected=SpeckleFilter.ADAPTIVE.value,
            ),
            p.odd_side(
                "WINDOW",
                tr("Window side in pixels"),
                tr("It must be odd. A wider one smooths more. Adaptive and refined Lee have their own."),
                5,
            ),
            parameter_sets.radar_scale(),
            *p.advanced(
                p.flag(
                    "JOINT",
                    tr("Filter the bands jointly"),
                    tr("With Adaptive, detail that the bands share gets sharper. A change in one stays in that one."),
                    True,
                ),
                parameter_sets.looks(),
                p.number(
                    "DAMPING",
                    tr("Frost damping (0: from the looks)"),
                    tr("A higher value keeps more detail and more speckle."),
                    0.0,
                    step=0.1,
                ),
                p.flag(
                    "KEEP_MEAN",
                    tr("Correct the darkening of Gamma-MAP and refined Lee"),
                    tr("Turn it off for the textbook filter, which lowers the mean by a few per cent."),
                    True,
                ),
            ),
            parameter_sets.extent(),
            p.raster_output(
                "OUTPUT", tr("Despeckled image"), tr("In the input's scale; amplitude for a complex input.")
            ),
        ]

    def options(self, given: Inputs) -> DespeckleOptions:
        return DespeckleOptions(
            SpeckleFilter(given.choice("METHOD")),
            given.whole("WINDOW"),
            Scale(given.choice("SCALE")),
            given.number("LOOKS"),
            given.number("DAMPING"),
            given.flag("KEEP_MEAN"),
            given.has("BANDS"),
            given.flag("JOINT"),
        )

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.despeckle.workflow import despeckle

        despeckle(given.image(), outputs.path("OUTPUT"), self.options(given), progress)
        outputs.style("OUTPUT", styles.grey)
