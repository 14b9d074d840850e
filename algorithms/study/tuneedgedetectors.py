from __future__ import annotations

from ...core.methods.edges.options import TuningOptions
from ...core.shared.speckle.scale import Scale
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, tr


class TuneEdgeDetectors(Algorithm):
    help_page = "radar"
    title = tr("Compare and tune edge detectors")
    summary = tr(
        "Finds which edge detector and settings suit your radar image. Give it the image and its known edges: "
        "it tries every detector over the range of its parameter, with and without the Lee filter, and names "
        "the best by the area under the ROC curve."
    )
    keywords = tr("SAR, edge, AUC, ROC, optimise, parameters, comparison, Lee")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.image(tr("Radar image"), one_band=True),
            *parameter_sets.reference(with_classes=False),
            parameter_sets.radar_scale(),
            *p.advanced(
                parameter_sets.looks(),
                p.odd_side("WINDOW", tr("Window side in pixels"), tr("Odd, in pixels, for the single detectors."), 5),
            ),
            *parameter_sets.reports(main=True),
            p.number_output("BEST_METHOD", tr("METHOD of the best detector")),
            p.number_output("AUC", tr("Area under the best detector's ROC curve")),
        ]

    def options(self, given: Inputs) -> TuningOptions:
        return TuningOptions(Scale(given.choice("SCALE")), given.number("LOOKS"), given.whole("WINDOW"))

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.edges.tune_workflow import tune_edge_detectors

        reports = outputs.report_paths()
        truth = given.labels("REFERENCE", None)
        best = tune_edge_detectors(given.image(), truth, *reports, self.options(given), progress).best[0]
        outputs.numbers(BEST_METHOD=int(best.method), AUC=best.roc.auc)
