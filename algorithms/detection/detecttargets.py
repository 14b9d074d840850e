from __future__ import annotations

from ...core.base.dependencies import with_scipy
from ...core.methods.cfar.options import CfarRule, Model, Split, TargetOptions, Windows
from ...core.shared.speckle.scale import Scale
from ..adapter import Algorithm, Inputs, Outputs, Progress, detection_sets, parameter_sets, parameters as p, styles, tr


class DetectTargets(Algorithm):
    help_page = "targets"
    needs = with_scipy("interpolate")
    title = tr("Detect targets (CFAR)")
    summary = tr(
        "Finds small bright targets, such as ships in a radar image or boats in a thermal one, at the "
        "false-alarm rate that you ask for. Each pixel is compared with a ring of background around it, so "
        "the threshold follows the sea.\n"
        "Make the guard larger than the largest target, and leave land out. With no false-alarm rate to keep, "
        "“Detect ships” and “Detect small thermal objects” find more and need no windows."
    )
    keywords = tr("CFAR, ship, vessel, sea, maritime, thermal, infrared, SAR, radar, clutter, hot spot, point target")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.image(one_band=True),
            p.choice(
                "METHOD",
                tr("Background level"),
                tr(
                    "The mean (CA-CFAR) suits open sea. The median (OS-CFAR) and the censored mean find a target "
                    "beside another. The greater of halves and of quadrants (GO-CFAR) hold false alarms down along a "
                    "coast or horizon."
                ),
                [
                    tr("Mean"),
                    tr("Median"),
                    tr("Maximum"),
                    tr("Greater of halves"),
                    tr("Greatest of quadrants"),
                    tr("Censored mean"),
                    tr("Fixed level"),
                ],
            ),
            detection_sets.target(Windows.target, is_odd=True),
            *detection_sets.ring(Windows.guard, Windows.window),
            parameter_sets.false_alarm(TargetOptions.false_alarm),
            *p.advanced(
                *self._clutter_parameters(),
                *detection_sets.offsets(),
                *detection_sets.object_parameters(),
                *self._typed_constants(),
            ),
            parameter_sets.extent(),
            detection_sets.mask_output(),
            p.raster_output(
                "OUTPUT_SCORE",
                tr("Score"),
                tr(
                    "The ratio of a pixel to its background level, or for Gaussian clutter its standard deviations "
                    "above it."
                ),
                optional=True,
            ),
            *detection_sets.object_outputs(),
            *parameter_sets.reports(),
        ]

    def _clutter_parameters(self) -> list[p.Parameter]:
        return [
            p.choice(
                "CLUTTER",
                tr("Clutter model"),
                tr("How the background varies. Automatic fits each to the image; thermal images take the Gaussian."),
                [tr("Automatic"), tr("Exponential"), tr("Gamma"), "K", tr("Gaussian"), tr("Log-normal"), tr("Weibull")],
            ),
            parameter_sets.radar_scale(),
            parameter_sets.looks(),
            p.number(
                "SPREAD_FLOOR",
                tr("Floor on the standard deviation"),
                tr(
                    "For Gaussian clutter or clutter with an offset, in the image's units. Every ring's standard "
                    "deviation s becomes √(s² + floor²), so fewer pixels are marked, above all in flat areas. Empty "
                    "sets a floor only for smoothed or compressed 8-bit quicklooks; 0 sets none."
                ),
                None,
            ),
            p.choice(
                "HALVES",
                tr("Halves of the ring"),
                tr("For the greater of halves: top and bottom suit a horizon. Automatic takes those that differ more."),
                [tr("Automatic"), tr("Top and bottom"), tr("Left and right")],
            ),
            p.number(
                "SLOW_STEP",
                tr("Step of the slow threshold (0: off)"),
                tr(
                    "Each detection raises the threshold by this much and time lowers it, until it marks the share "
                    "asked for, whatever the clutter. Try 0.05 where targets are rarer than false alarms."
                ),
                0.0,
                decimals=4,
                step=0.01,
            ),
        ]

    def _typed_constants(self) -> list[p.Parameter]:
        return [
            p.number(
                "THRESHOLD_FACTOR",
                tr("Factor c in y − c·v ≥ T"),
                tr(
                    "y is the target and v the background level. Empty takes c from the false-alarm probability for "
                    "radar clutter, and is 1 for Gaussian clutter or clutter with an offset."
                ),
                None,
                decimals=6,
            ),
            p.number(
                "THRESHOLD_OFFSET",
                tr("Offset T in y − c·v ≥ T"),
                tr(
                    "Empty is 0 for radar clutter, and otherwise as many standard deviations as FALSE_ALARM needs. "
                    "If c is given too, values are used as stored, or as intensity if their scale is set."
                ),
                None,
                lowest=None,
                decimals=6,
            ),
            p.number(
                "SLOW_START",
                tr("Start of the slow threshold"),
                tr("In units of the score. Empty starts at the rule's own threshold, which settles soonest."),
                None,
                lowest=None,
                decimals=6,
            ),
        ]

    def options(self, given: Inputs) -> TargetOptions:
        return TargetOptions(
            rule=CfarRule(given.choice("METHOD")),
            model=Model(given.choice("CLUTTER")),
            scale=Scale(given.choice("SCALE")),
            looks=given.number("LOOKS"),
            windows=detection_sets.windows(given, given.whole("TARGET")),
            false_alarm=given.number("FALSE_ALARM"),
            slow_step=given.number("SLOW_STEP"),
            split=Split(given.choice("HALVES")),
            spread_floor=given.optional_number("SPREAD_FLOOR"),
            objects=detection_sets.object_options(given),
            threshold_factor=given.optional_number("THRESHOLD_FACTOR"),
            threshold_offset=given.optional_number("THRESHOLD_OFFSET"),
            slow_start=given.optional_number("SLOW_START"),
        )

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.cfar.workflow import detect_targets

        result = detect_targets(given.image(), detection_sets.paths(outputs), self.options(given), progress)
        outputs.numbers(COUNT=result.count)
        outputs.features("OUTPUT_OBJECTS", result.objects, detection_sets.style_objects)
        outputs.style("OUTPUT", styles.mask(tr("Target")))
        outputs.style("OUTPUT_SCORE", styles.score_against(result.threshold))
