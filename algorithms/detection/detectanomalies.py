from __future__ import annotations

from ...core.base.dependencies import with_scipy
from ...core.methods.anomaly.options import AnomalyOptions, Method
from ..adapter import Algorithm, Inputs, Outputs, Progress, detection_sets, parameter_sets, parameters as p, styles, tr


class DetectAnomalies(Algorithm):
    help_page = "anomalies"
    needs = with_scipy("optimize")
    title = tr("Detect anomalies across bands")
    summary = tr(
        "Finds small objects that differ from their surroundings in any combination of bands, without "
        "knowing their spectrum. It learns from the image how the ring around a pixel predicts it, and marks "
        "what that cannot explain.\n"
        "It takes one band or hundreds, and also estimates how much each object adds to every band."
    )
    keywords = tr("RX, Reed-Xiaoli, hyperspectral, multispectral, anomaly, outlier, matched filter, faint signal")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.image(),
            p.choice(
                "METHOD",
                tr("Rule"),
                tr(
                    "Objects on real ground suits most work, and passes over edges and roads. The others test each "
                    "pixel against a Gaussian background: known levels finds the faintest signals, but only of the "
                    "levels that you give, and global RX is the usual baseline."
                ),
                [
                    tr("Unknown levels"),
                    tr("Quasi-optimal"),
                    tr("Known levels"),
                    tr("Global RX"),
                    tr("Objects on real ground"),
                ],
                preselected=Method.GROUND_OBJECTS.value,
            ),
            detection_sets.target(AnomalyOptions.target),
            *detection_sets.ring(AnomalyOptions.guard, AnomalyOptions.window),
            parameter_sets.false_alarm(
                AnomalyOptions.false_alarm, tr(" For objects on real ground it is not a rate: lower is stricter.")
            ),
            *p.advanced(
                p.raster(
                    "TEMPLATE",
                    tr("Signal's shape, in place of a square"),
                    tr("A small raster of relative levels, 0 outside the signal: one band for all, or one for each."),
                    optional=True,
                ),
                p.text(
                    "LEVELS",
                    tr("Known levels"),
                    tr("For the known-level rule: what the signal adds to each band, such as 8, 8, 0."),
                ),
                p.whole(
                    "COMPONENTS",
                    tr("Components (0: automatic)"),
                    tr(
                        "How many principal components stand for the bands. Automatic keeps up to 24 bands as they are."
                    ),
                    0,
                ),
                p.flag(
                    "ADAPT",
                    tr("Adapt to uneven ground"),
                    tr("Ask more of a pixel in a rough place, such as a town, than of one in a calm field."),
                    True,
                ),
                *detection_sets.object_parameters(),
            ),
            parameter_sets.extent(),
            detection_sets.mask_output(),
            p.raster_output("OUTPUT_SCORE", tr("Score"), tr("Higher for more evidence of a signal."), optional=True),
            p.raster_output(
                "OUTPUT_LEVELS",
                tr("Estimated levels"),
                tr("For each band, what a signal at this pixel would add to the background, in the image's units."),
                optional=True,
            ),
            *detection_sets.object_outputs(),
            *parameter_sets.reports(),
        ]

    def options(self, given: Inputs) -> AnomalyOptions:
        return AnomalyOptions(
            method=Method(given.choice("METHOD")),
            target=given.whole("TARGET"),
            guard=given.whole("GUARD"),
            window=given.whole("WINDOW"),
            levels=given.numbers("LEVELS"),
            components=given.whole("COMPONENTS"),
            false_alarm=given.number("FALSE_ALARM"),
            adapt=given.flag("ADAPT"),
            objects=detection_sets.object_options(given),
            has_template=given.has("TEMPLATE"),
        )

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.anomaly.workflow import detect_anomalies

        template = given.raster("TEMPLATE") if given.has("TEMPLATE") else None
        result = detect_anomalies(given.image(), template, detection_sets.paths(outputs), self.options(given), progress)
        outputs.numbers(COUNT=result.count)
        outputs.features("OUTPUT_OBJECTS", result.objects, detection_sets.style_objects)
        outputs.style("OUTPUT", styles.mask(tr("Anomaly")))
        outputs.style("OUTPUT_SCORE", styles.score_against(result.threshold))
        outputs.style("OUTPUT_LEVELS", styles.grey)
