from __future__ import annotations

from ...core.methods.thermal.options import Polarity, ThermalOptions, ThermalPaths
from ..adapter import Algorithm, Inputs, Outputs, Progress, detection_sets, parameter_sets, parameters as p, styles, tr


class DetectThermal(Algorithm):
    help_page = "thermal"
    title = tr("Detect small thermal objects")
    summary = tr(
        "Lists the small warm objects in a thermal frame, such as boats, aircraft and drones, with no window to "
        "choose. It passes over cloud edges, wires, wave crests and stripes.\n"
        "It takes 8-bit, 16-bit and radiometric frames. Given several as bands, it drops the sensor's "
        "defects, which stay at the same pixels."
    )
    keywords = tr("thermal, infrared, small target, hot spot, boat, drone, search and rescue, neural network")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.image(tr("Thermal frame, or frames as bands")),
            p.choice(
                "POLARITY",
                tr("Objects to find"),
                tr("Warm objects have higher values than their surroundings. In a black-hot image, choose cold."),
                [tr("Warm"), tr("Cold"), tr("Both")],
            ),
            detection_sets.min_confidence(),
            *p.advanced(
                p.flag(
                    "KEEP_FIXED",
                    tr("Keep objects that stay at the same pixels"),
                    tr("Turn it on if the camera did not move between the frames, or if the bands are of one moment."),
                    ThermalOptions.keep_fixed,
                ),
                detection_sets.max_objects(),
            ),
            parameter_sets.extent(),
            p.vector_output("OUTPUT", tr("Thermal objects"), tr("One point an object, the surest first."), p.POINTS),
            p.raster_output(
                "OUTPUT_MASK", tr("Object mask"), tr("A band a frame: 1 object, 0 not, 255 nodata."), optional=True
            ),
            p.raster_output(
                "OUTPUT_SCORE",
                tr("Object confidence"),
                tr("A band a frame: the confidence of every possible object on its pixels, and 0 elsewhere."),
                optional=True,
            ),
            p.number_output("COUNT", tr("Number of objects")),
            *parameter_sets.reports(),
        ]

    def options(self, given: Inputs) -> ThermalOptions:
        return ThermalOptions(
            polarity=Polarity(given.choice("POLARITY")),
            min_confidence=given.number("MIN_CONFIDENCE"),
            keep_fixed=given.flag("KEEP_FIXED"),
            max_objects=given.whole("MAX_OBJECTS"),
        )

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.thermal.workflow import detect_thermal

        paths = ThermalPaths(*(outputs.optional_path(f"OUTPUT_{name}") for name in ("MASK", "SCORE", "REPORT", "JSON")))
        result = detect_thermal(given.image(), paths, self.options(given), progress)
        outputs.numbers(COUNT=result.count)
        outputs.features("OUTPUT", result.objects, detection_sets.style_by_confidence)
        outputs.style("OUTPUT_MASK", styles.mask(tr("Object")))
        outputs.style("OUTPUT_SCORE", styles.score(0, 1))
