from __future__ import annotations

from ...core.methods.transitions.options import ComparisonOptions, ComparisonPaths
from ..adapter import Algorithm, Inputs, Outputs, Progress, date_sets, parameter_sets, parameters as p, styles, tr


class CompareMaps(Algorithm):
    help_page = "change"
    title = tr("Compare class maps")
    summary = tr(
        "Maps the named transitions between two class maps, such as forest → pasture, and gives their matrix of "
        "areas. Classes are matched by name, or else by code.\n"
        "An error in either map shows as change, so it warns when their errors could explain all of it. Sample and "
        "assess the result for areas with intervals."
    )
    keywords = tr("land cover change, transition matrix, post-classification, cross tabulation, from-to, gain, loss")

    def declare(self) -> list[p.Parameter]:
        known = tr("From 0 to 1. By default, what “Classify image” recorded in the map.")
        table_help = tr("The classes before are in rows, and those after in columns.")
        return [
            *date_sets.class_maps(),
            date_sets.min_area(),
            *p.advanced(
                p.number("BEFORE_ACCURACY", tr("Overall accuracy of the earlier map"), known, None, step=0.01),
                p.number("AFTER_ACCURACY", tr("Overall accuracy of the later map"), known, None, step=0.01),
            ),
            parameter_sets.extent(tr("Compares only this part.")),
            p.raster_output("OUTPUT", tr("Transitions"), tr("A class map of the transitions and the stable classes.")),
            p.file_output("OUTPUT_TABLE", tr("Matrix of areas"), table_help, "csv", optional=True),
            date_sets.changed_area(),
            *parameter_sets.reports(main=True),
        ]

    def options(self, given: Inputs) -> ComparisonOptions:
        accuracies = given.optional_number("BEFORE_ACCURACY"), given.optional_number("AFTER_ACCURACY")
        return ComparisonOptions(given.number("MIN_AREA"), *accuracies)

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.transitions.workflow import compare_maps

        paths = ComparisonPaths(outputs.path("OUTPUT"), outputs.optional_path("OUTPUT_TABLE"), *outputs.report_paths())
        result = compare_maps(*date_sets.sources(given, progress), paths, self.options(given), progress)
        outputs.numbers(CHANGED_AREA=result.changed_area)
        outputs.style("OUTPUT", styles.classes(result.coding))
