from __future__ import annotations

from ...core.methods.class_polygons.options import PolygonOptions, PolygonPaths
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, styles, tr


class ClassPolygons(Algorithm):
    help_page = "polygons"
    title = tr("Class map to polygons")
    summary = tr(
        "Turns any class map into polygons to deliver, with a minimum mapping unit and smooth borders that leave no "
        "gap or overlap. Each polygon has its class's name and colour, its area and its confidence.\n"
        "Smoothing keeps every polygon's area. To assess what you deliver, sample the matching raster."
    )
    keywords = tr("polygonize, vectorise, sieve, minimum mapping unit, MMU, smooth, generalise, raster to vector")

    def declare(self) -> list[p.Parameter]:
        area_help = tr(
            "Smaller patches join a neighbour. In pixels if the map has no CRS. Empty is the area of ten pixels."
        )
        smoothing_help = tr("0 keeps the pixels' edges. More gives straighter borders, always within half a pixel.")
        map_help = tr("The same map as the polygons, for “Sample points to label”.")
        return [
            *parameter_sets.class_map(),
            p.number("MIN_AREA", tr("Minimum mapping unit, in hectares"), area_help, None, decimals=4, step=0.1),
            p.number("SMOOTHING", tr("Smoothing"), smoothing_help, PolygonOptions.smoothing, decimals=1, step=0.5),
            p.raster("CONFIDENCE", tr("Confidence"), tr("A raster whose mean each polygon gets."), optional=True),
            parameter_sets.extent(tr("Makes polygons of only this part.")),
            p.vector_output(
                "OUTPUT", tr("Polygons"), tr("With the fields code, class, area and confidence."), p.POLYGONS
            ),
            p.raster_output("OUTPUT_MAP", tr("Matching class map"), map_help, optional=True),
            p.number_output("COUNT", tr("Number of polygons")),
            *parameter_sets.reports(),
        ]

    def options(self, given: Inputs) -> PolygonOptions:
        return PolygonOptions(given.optional_number("MIN_AREA"), given.number("SMOOTHING"))

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.class_polygons.workflow import class_polygons

        outputs.path("OUTPUT")  # which refuses an empty one before the work
        paths = PolygonPaths(outputs.optional_path("OUTPUT_MAP"), *outputs.report_paths())
        confidence = given.raster("CONFIDENCE") if given.has("CONFIDENCE") else None
        result = class_polygons(given.image(), paths, self.options(given), progress.part(0, 0.7), confidence)
        outputs.numbers(COUNT=len(result.polygons.rows))
        outputs.features("OUTPUT", result.polygons, styles.class_polygons(result.legend), keep_style=True)
        outputs.style("OUTPUT_MAP", styles.classes(result.coding, len(result.legend) > len(result.coding.legend)))
