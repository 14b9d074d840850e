from __future__ import annotations

from ...core.base.dependencies import with_scipy
from ...core.methods.cfar.options import CurveOptions
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, tr


class CfarCurves(Algorithm):
    help_page = "targets"
    needs = with_scipy("interpolate")
    title = tr("Compare CFAR rules")
    summary = tr(
        "Shows how strong a target must be for each rule of “Detect targets”, and how much a small ring "
        "costs. Use it to choose a rule and a window. It needs no image: the curves are exact for "
        "exponential clutter."
    )
    keywords = tr("CFAR loss, detection probability, deflection, threshold constant, theory, window size")

    def declare(self) -> list[p.Parameter]:
        return [
            parameter_sets.false_alarm(CurveOptions.false_alarm),
            p.number(
                "DETECTION",
                tr("Probability of detection"),
                tr("The rules are compared by the deflection at which they find this share of targets."),
                CurveOptions.detection,
                decimals=6,
                step=0.01,
            ),
            p.text(
                "RING_SIZES",
                tr("Cells in the ring"),
                tr("Each is the window's side squared less the guard's: 360 for sides of 21 and 9."),
                ", ".join(map(str, CurveOptions.ring_sizes)),
            ),
            *parameter_sets.reports(main=True),
        ]

    def options(self, given: Inputs) -> CurveOptions:
        return CurveOptions(given.number("FALSE_ALARM"), given.number("DETECTION"), given.whole_numbers("RING_SIZES"))

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.cfar.curves_workflow import cfar_curves

        cfar_curves(*outputs.report_paths(), self.options(given), progress)
