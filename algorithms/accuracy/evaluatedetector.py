from __future__ import annotations

from ...core.methods.roc.options import EvaluationOptions
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, tr


class EvaluateDetector(Algorithm):
    help_page = "radar"
    title = tr("Evaluate detector (ROC and AUC)")
    summary = tr(
        "Measures how well a raster of scores separates known edges or targets from the background. Use it to "
        "compare detectors from any program without choosing a threshold, or to choose one.\n"
        "It gives the exact area under the ROC curve, the curve, and the detection rate at chosen "
        "false-alarm rates."
    )
    keywords = tr("ROC, AUC, area under curve, detection rate, false alarm, threshold, validation, Mann-Whitney")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.image(tr("Scores"), one_band=True),
            *parameter_sets.reference(with_classes=False),
            p.whole(
                "TOLERANCE",
                tr("Tolerance in pixels"),
                tr(
                    "For a reference that may be a little off. A target takes the best score within this distance, "
                    "and background that near to a target is left out."
                ),
                0,
            ),
            *p.advanced(
                p.text(
                    "FALSE_ALARMS",
                    tr("False-alarm rates"),
                    tr("The report gives the detection rate and the threshold at each."),
                    "0.1, 0.01, 0.001, 0.0001",
                ),
                p.flag(
                    "LOWER_IS_TARGET",
                    tr("Lower scores mean a target"),
                    tr("For scores such as distances or p-values."),
                    False,
                ),
            ),
            *parameter_sets.reports(main=True),
            p.number_output("AUC", tr("Area under the ROC curve")),
        ]

    def options(self, given: Inputs) -> EvaluationOptions:
        return EvaluationOptions(given.whole("TOLERANCE"), given.numbers("FALSE_ALARMS"), given.flag("LOWER_IS_TARGET"))

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.roc.workflow import evaluate_detector

        reports = outputs.report_paths()
        roc = evaluate_detector(given.image(), given.labels("REFERENCE", None), *reports, self.options(given), progress)
        outputs.numbers(AUC=roc.auc)
