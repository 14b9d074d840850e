from __future__ import annotations

from ...core.methods.accuracy.sample_options import MAP_FIELD, NUMBER_FIELD, SIZE_FIELD
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, supervised, tr


class AssessAccuracy(Algorithm):
    help_page = "accuracy"
    title = tr("Assess map accuracy")
    summary = tr(
        "Compares any class map with reference data, and reports its accuracy and its class areas. Use it "
        "with reference points or polygons that did not train the map.\n"
        "With a labelled layer from “Sample points to label”, which needs no class field, it also corrects each "
        "area for the map's errors and gives its 95% interval. Classes are matched by name, or else by code."
    )
    keywords = tr("confusion matrix, error matrix, kappa, validation, F1, area estimation, olofsson, user, producer")

    def declare(self) -> list[p.Parameter]:
        matrix_help = tr("Map classes in rows, reference classes in columns.")
        return [
            *parameter_sets.class_map(),
            *parameter_sets.reference(with_classes=True),
            *parameter_sets.reports(main=True),
            p.file_output("OUTPUT_MATRIX", tr("Confusion matrix"), matrix_help, "csv", optional=True),
            *supervised.accuracy_outputs(),
        ]

    def options(self, given: Inputs) -> None:
        given.require_either("REFERENCE", "REFERENCE_RASTER")

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.accuracy.assessment import assess_accuracy

        paths = *outputs.report_paths(), outputs.optional_path("OUTPUT_MATRIX")
        image, reference = given.image(), given.labels("REFERENCE")
        strata, sizes, numbers = (given.sample_design("REFERENCE", f) for f in (MAP_FIELD, SIZE_FIELD, NUMBER_FIELD))
        confusion = assess_accuracy(
            image, reference, progress, *paths, strata=strata, stratum_pixels=sizes, numbers=numbers
        ).confusion
        outputs.numbers(OVERALL_ACCURACY=confusion.overall_accuracy, KAPPA=confusion.kappa)
