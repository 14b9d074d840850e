from __future__ import annotations

from ...core.base import dependencies
from ...core.base.errors import NoisewiseError
from ...core.methods.parcels.options import ParcelOptions, ParcelPaths
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, styles, supervised, tr
from ..adapter.copies import with_own_fields


class ClassifyParcels(Algorithm):
    help_page = "parcels"
    needs = dependencies.with_scipy("optimize")
    title = tr("Classify parcels")
    summary = tr(
        "Gives each parcel a class, a runner-up and a confidence, from any image or time series, gaps included. Use it "
        "for a crop map, or to check declarations.\n"
        "The declared classes train it. Each declared parcel is judged by models that did not see it, and is flagged "
        "if its class looks wrong."
    )
    keywords = tr("parcel, field, crop, LPIS, declaration, object-based, zonal statistics, time series, monitoring")

    def declare(self) -> list[p.Parameter]:
        missing_help = tr("A parcel with no valid pixel in more than this share of the bands gets no class.")
        model_help = tr("A model that “Classify image” saved. Its votes are averaged over each parcel.")
        output_help = tr(
            "With their own fields, and predicted, runner_up, confidence, pixels, disagrees, fold and note."
        )
        return [
            *parameter_sets.image(),
            p.features("PARCELS", tr("Parcels"), tr("Polygons. They may overlap."), [p.POLYGONS], optional=False),
            p.field(
                "CLASS_FIELD", tr("Field of declared classes"), tr("It is empty where the class is unknown."), "PARCELS"
            ),
            p.json_file("MODEL", tr("Trained model, in place of declared classes"), model_help, optional=True),
            *p.advanced(
                p.number(
                    "MAX_MISSING",
                    tr("Share of bands that may be missing"),
                    missing_help,
                    ParcelOptions.max_missing,
                    decimals=2,
                    step=0.05,
                ),
                parameter_sets.seed(),
            ),
            parameter_sets.extent(tr("Uses only the pixels in this part.")),
            p.vector_output("OUTPUT", tr("Classified parcels"), output_help, p.POLYGONS),
            *supervised.accuracy_outputs(),
            p.number_output("DISAGREEING", tr("Number of parcels whose declared class looks wrong")),
            *parameter_sets.reports(main=True),
        ]

    def options(self, given: Inputs) -> ParcelOptions:
        if not (given.has("CLASS_FIELD") or given.has("MODEL")):
            raise NoisewiseError("Give CLASS_FIELD, with the declared classes, or a MODEL.")
        return ParcelOptions(given.number("MAX_MISSING"), given.whole("SEED"))

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.parcels.workflow import classify_parcels

        outputs.path("OUTPUT")  # which refuses an empty one before the work
        options, paths = self.options(given), ParcelPaths(*outputs.report_paths())
        parcels = given.features("PARCELS", "CLASS_FIELD" if given.has("CLASS_FIELD") else None)
        result = classify_parcels(given.image(), parcels, paths, options, progress.part(0, 0.9), given.file("MODEL"))
        if result.accuracy:
            outputs.numbers(OVERALL_ACCURACY=result.accuracy.overall_accuracy, KAPPA=result.accuracy.kappa)
        outputs.numbers(DISAGREEING=result.disagreeing)
        table = with_own_fields(result.parcels, *given.feature_source("PARCELS"))
        outputs.features("OUTPUT", table, styles.parcels(result.legend), keep_style=True)
