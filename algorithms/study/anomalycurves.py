from __future__ import annotations

from ...core.base.dependencies import with_scipy
from ...core.methods.anomaly.options import CurveOptions
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, tr


class AnomalyCurves(Algorithm):
    help_page = "anomalies"
    needs = with_scipy("optimize")
    title = tr("Compare anomaly rules")
    summary = tr(
        "Shows how faint a signal each rule of “Detect anomalies across bands” finds, when its levels are as "
        "assumed and when they are not. Use it to decide whether to trust known levels. It needs no image: "
        "the curves come from theory and from a simulated field."
    )
    keywords = tr("detection probability, known levels, unknown levels, multiband, theory, simulation")

    def declare(self) -> list[p.Parameter]:
        default = CurveOptions
        return [
            p.whole("BAND_COUNT", tr("Number of bands"), tr("Each has a background of variance 1."), default.bands, 1),
            p.number(
                "BAND_CORRELATION",
                tr("Correlation between bands"),
                tr("Of the background in neighbouring bands."),
                default.band_correlation,
                lowest=-1,
                step=0.05,
            ),
            p.number(
                "SPATIAL_CORRELATION",
                tr("Smoothness of the background"),
                tr("The repeated root of its autoregression, from 0 (white) to 0.95."),
                default.spatial_correlation,
                step=0.05,
            ),
            p.whole("TARGET", tr("Signal side in pixels"), tr("The side of the square signal."), default.target, 1),
            p.text(
                "LEVELS",
                tr("Assumed levels"),
                tr("What the known-level rule expects in each band. By default, 1 in all."),
            ),
            p.text(
                "TRUE_LEVELS",
                tr("True levels"),
                tr("What the signal adds to each band. By default, as assumed but absent from the last band."),
            ),
            parameter_sets.false_alarm(default.false_alarm),
            *p.advanced(
                p.number(
                    "NOISE", tr("White noise"), tr("Its standard deviation in every band."), default.noise, step=0.05
                ),
                p.whole(
                    "RING_WIDTH",
                    tr("Ring width in pixels"),
                    tr("The background is predicted from this many pixels around the signal."),
                    default.ring_width,
                    1,
                ),
                p.whole("TRIALS", tr("Trials"), tr("Positions of the simulated field."), default.trials, 1),
                parameter_sets.seed(),
            ),
            *parameter_sets.reports(main=True),
        ]

    def options(self, given: Inputs) -> CurveOptions:
        return CurveOptions(
            bands=given.whole("BAND_COUNT"),
            spatial_correlation=given.number("SPATIAL_CORRELATION"),
            band_correlation=given.number("BAND_CORRELATION"),
            noise=given.number("NOISE"),
            target=given.whole("TARGET"),
            ring_width=given.whole("RING_WIDTH"),
            levels=given.numbers("LEVELS"),
            true_levels=given.numbers("TRUE_LEVELS"),
            false_alarm=given.number("FALSE_ALARM"),
            trials=given.whole("TRIALS"),
            seed=given.whole("SEED"),
        )

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.anomaly.curves_workflow import anomaly_curves

        anomaly_curves(*outputs.report_paths(), self.options(given), progress)
