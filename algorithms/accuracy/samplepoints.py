from __future__ import annotations

from ...core.methods.accuracy.sample_options import SampleOptions
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, tr
from ..adapter.labelling import labelling_form


class SamplePoints(Algorithm):
    help_page = "accuracy"
    title = tr("Sample points to label")
    summary = tr(
        "Draws random points in each class of a map, for you to label with what is really there. Use it to get "
        "an honest accuracy, and areas with intervals.\n"
        "Choose each point's class from the drop-down “reference” in the layer's form, which hides the map's "
        "answer. Then give the layer to “Assess map accuracy”."
    )
    keywords = tr("stratified, random, sampling design, validation, reference, ground truth, olofsson, sample size")

    def declare(self) -> list[p.Parameter]:
        buffer_help = tr("Two or three pixels. Most missed change lies there, so its area gets a narrower interval.")
        return [
            *parameter_sets.class_map(),
            p.whole("COUNT", tr("Number of points (0: from the standard error)"), tr("In all classes together."), 0),
            p.number(
                "STANDARD_ERROR",
                tr("Standard error of the overall accuracy"),
                tr("0.01 gives a 95% interval of about ± 2 percentage points. 0.02 needs a quarter as many."),
                0.01,
                step=0.005,
            ),
            p.whole(
                "MIN_PER_CLASS", tr("Fewest points in a class"), tr("The rest go to the classes by their areas."), 50
            ),
            p.number("BUFFER", tr("Buffer stratum around change, in metres"), buffer_help, None, decimals=1, step=10),
            *p.advanced(
                p.text(
                    "BUFFER_AROUND",
                    tr("Classes of change"),
                    tr("Their codes, such as 1, 2. By default, the falls, rises and transitions of a map of change."),
                ),
                p.text(
                    "EXPECTED_ACCURACY",
                    tr("Expected user's accuracy"),
                    tr("A guess that sizes the sample: one share for all classes, or one each in order of code."),
                    "0.85",
                ),
                parameter_sets.seed(),
                p.added_later(
                    p.flag(
                        "REPLACE",
                        tr("Replace a sample that holds labels"),
                        tr("Otherwise an output that someone has begun to label is refused, so that no work is lost."),
                        False,
                    )
                ),
            ),
            p.vector_output(
                "OUTPUT", tr("Points to label"), tr("In random order. A GeoPackage keeps the form inside it."), p.POINTS
            ),
        ]

    def options(self, given: Inputs) -> SampleOptions:
        return SampleOptions(
            given.whole("COUNT"),
            given.number("STANDARD_ERROR"),
            given.whole("MIN_PER_CLASS"),
            given.numbers("EXPECTED_ACCURACY") or SampleOptions.expected_accuracy,
            given.whole("SEED"),
            given.optional_number("BUFFER") or 0.0,
            given.whole_numbers("BUFFER_AROUND"),
        )

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.accuracy.sample_workflow import sample_points

        outputs.path("OUTPUT")  # which refuses an empty one before the work
        sample = sample_points(given.image(), self.options(given), progress)
        outputs.features("OUTPUT", sample.points, labelling_form(sample.legend), keep_style=True)
