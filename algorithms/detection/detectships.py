from __future__ import annotations

from ...core.methods.ships.options import ShipOptions, ShipPaths
from ...core.shared.speckle.scale import Scale
from ..adapter import Algorithm, Inputs, Outputs, Progress, detection_sets, parameter_sets, parameters as p, styles, tr


class DetectShips(Algorithm):
    help_page = "ships"
    title = tr("Detect ships")
    summary = tr(
        "Finds the ships in a radar image, from a boat of a few pixels to a tanker of hundreds, with no window "
        "to choose. Each gets an oriented outline, a length, a width, a bearing and a confidence.\n"
        "It takes calibrated, raw and 8-bit radar, and uses both polarisations if it has them. A small neural "
        "network tells ships from land and sea, but a coastline among the areas to leave out is surer."
    )
    keywords = tr("ship, vessel, boat, sea, maritime, harbour, SAR, radar, Sentinel-1, CFAR, land mask")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.image(tr("Radar image")),
            detection_sets.min_confidence(),
            p.flag(
                "FIND_LAND",
                tr("Find land from the image"),
                tr("Leave out what looks like land. Turn it off for open sea with ice or rain."),
                ShipOptions.find_land,
            ),
            *p.advanced(
                parameter_sets.radar_scale(),
                p.number(
                    "MIN_LENGTH",
                    tr("Shortest ship, in metres"),
                    tr("In metres, or in pixels if the image has no CRS. Empty takes all that stand out."),
                    None,
                    decimals=1,
                ),
                p.number(
                    "MAX_LENGTH",
                    tr("Longest ship, in metres"),
                    tr("In metres, or in pixels if the image has no CRS. Empty is about 500 m, or 600 pixels."),
                    None,
                    decimals=1,
                ),
                detection_sets.max_objects(),
            ),
            parameter_sets.extent(),
            p.vector_output("OUTPUT", tr("Ships"), tr("One oriented rectangle a ship, the surest first."), p.POLYGONS),
            p.raster_output("OUTPUT_MASK", tr("Ship mask"), tr("A mask: 1 ship, 0 not, 255 nodata."), optional=True),
            p.raster_output(
                "OUTPUT_LAND", tr("Land"), tr("A mask: 1 taken for land, 0 not, 255 nodata."), optional=True
            ),
            p.number_output("COUNT", tr("Number of ships")),
            *parameter_sets.reports(),
        ]

    def options(self, given: Inputs) -> ShipOptions:
        return ShipOptions(
            scale=Scale(given.choice("SCALE")),
            min_length=given.optional_number("MIN_LENGTH"),
            max_length=given.optional_number("MAX_LENGTH"),
            min_confidence=given.number("MIN_CONFIDENCE"),
            find_land=given.flag("FIND_LAND"),
            max_objects=given.whole("MAX_OBJECTS"),
        )

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.ships.workflow import detect_ships

        paths = ShipPaths(*(outputs.optional_path(f"OUTPUT_{name}") for name in ("MASK", "LAND", "REPORT", "JSON")))
        result = detect_ships(given.image(), paths, self.options(given), progress)
        outputs.numbers(COUNT=result.count)
        outputs.features("OUTPUT", result.ships, detection_sets.style_by_confidence)
        outputs.style("OUTPUT_MASK", styles.mask(tr("Ship")))
        outputs.style("OUTPUT_LAND", styles.mask(tr("Land"), "#b98a3c"))
