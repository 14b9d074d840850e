from __future__ import annotations

from ...core.methods.edges.options import EdgeMethod, EdgeOptions
from ...core.shared.speckle.scale import Scale
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, styles, tr


class DetectEdges(Algorithm):
    help_page = "radar"
    title = tr("Detect radar edges")
    summary = tr(
        "Finds field borders, coasts and small objects in a speckled radar image. Give it the image as it is, "
        "without despeckling: it measures the speckle, and sets its threshold so that flat areas are marked "
        "only with the probability that you choose.\n"
        "The default network is the most accurate detector, and needs no training."
    )
    keywords = tr("SAR, edge, boundary, border, coastline, Touzi, ratio, Harris, DCT, neural network, Sentinel-1")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.image(tr("Radar image"), one_band=True),
            p.choice(
                "METHOD",
                tr("Detector"),
                tr(
                    "The multi-scale network finds the most edges. The ratio of averages is the best of the quick ones."
                ),
                [
                    tr("Multi-scale network"),
                    tr("Four-input network"),
                    tr("Relative variance"),
                    tr("Quasi-range"),
                    tr("Ratio Harris"),
                    tr("DCT count"),
                    tr("DCT kurtosis"),
                    tr("Ratio of averages"),
                ],
            ),
            parameter_sets.false_alarm(EdgeOptions.false_alarm_rate),
            p.flag("THIN", tr("Thin to lines"), tr("Narrows each edge to one pixel without breaking it."), False),
            parameter_sets.radar_scale(),
            *p.advanced(parameter_sets.looks(), *self._detector_settings()),
            parameter_sets.extent(),
            p.raster_output("OUTPUT", tr("Edges"), tr("1 on an edge, 0 elsewhere and 255 for nodata.")),
            p.raster_output(
                "OUTPUT_SCORE", tr("Edge score"), tr("Higher for more evidence of an edge."), optional=True
            ),
            p.vector_output(
                "OUTPUT_LINES",
                tr("Edges as lines"),
                tr("The thinned edges from junction to junction, with length and strength."),
                p.LINES,
                optional=True,
            ),
        ]

    def _detector_settings(self) -> list[p.Parameter]:
        return [
            p.flag(
                "PREFILTER",
                tr("Apply the Lee filter first"),
                tr(
                    "It makes each single detector more accurate. A network ignores this and the next four: "
                    "its model holds its own."
                ),
                EdgeOptions.prefilter,
            ),
            p.odd_side(
                "WINDOW",
                tr("Window side in pixels"),
                tr("It must be odd. A wider one finds fainter edges and blurs close ones."),
                EdgeOptions.window,
            ),
            p.whole(
                "RANK",
                tr("Quasi-range rank (0: best)"),
                tr(
                    "22 divides the window's 22nd smallest value by its 22nd largest. "
                    "The paper has 23 after the Lee filter."
                ),
                EdgeOptions.rank,
            ),
            parameter_sets.harris_k(EdgeOptions.harris_k),
            p.number(
                "DCT_THRESHOLD",
                tr("DCT threshold (0: best)"),
                tr("Coefficients above this many standard deviations of the speckle are counted."),
                EdgeOptions.dct_threshold,
                step=0.1,
            ),
            p.json_file(
                "MODEL",
                tr("Trained network"),
                tr("A file from “Train edge network”, of either kind, in place of the shipped network."),
                optional=True,
            ),
        ]

    def options(self, given: Inputs) -> EdgeOptions:
        return EdgeOptions(
            method=EdgeMethod(given.choice("METHOD")),
            scale=Scale(given.choice("SCALE")),
            looks=given.number("LOOKS"),
            prefilter=given.flag("PREFILTER"),
            window=given.whole("WINDOW"),
            rank=given.whole("RANK"),
            harris_k=given.number("HARRIS_K"),
            dct_threshold=given.number("DCT_THRESHOLD"),
            model=given.file("MODEL"),
            false_alarm_rate=given.number("FALSE_ALARM"),
            thin=given.flag("THIN"),
        )

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.edges.detect_workflow import detect_edges

        score = outputs.optional_path("OUTPUT_SCORE")
        lines = outputs.wanted("OUTPUT_LINES")
        result = detect_edges(given.image(), outputs.path("OUTPUT"), score, self.options(given), progress, lines)
        outputs.features("OUTPUT_LINES", result.lines, styles.borders)
        outputs.style("OUTPUT", styles.mask(tr("Edge"), "#32d7ff", 0.6))
        outputs.style("OUTPUT_SCORE", styles.score())
