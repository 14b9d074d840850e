"""Warnings that the false-alarm rate cannot be the one asked for."""

from __future__ import annotations

import math

import numpy as np

from ...base.progress import Progress
from ...shared.objects.detections import Detections
from .estimation import Survey
from .options import TargetOptions

_JUDGED_SHARES = 1e-3, 2e-2
_CLEAR_MISFIT, _GROSS_MISFIT = 1.5, 4.0
_FEW_TARGETS = 8
_SMOOTH_CORRELATION = 0.85
_DECIBEL_LEVELS = -50, -3


def warn_of_doubts(name: str, survey: Survey, options: TargetOptions, found: Detections, progress: Progress) -> None:
    expected = found.tested * options.false_alarm
    chance = 3 * math.sqrt(expected)
    is_excess = found.marked > 2 * expected + chance + 2
    if survey.seems_despeckled and (is_excess or not _may_be_thermal(survey)):
        progress.warn(
            "smoother_than_speckle",
            f"“{name}” is smoother than radar speckle. If it was despeckled, detect targets in the original instead: "
            "a filter spreads targets and keeps the brightest speckle, which is then marked.",
        )
    if not survey.fits or options.slow_step or options.is_typed:
        return
    marked = f"Pixels marked: {found.marked:,}, where {expected:,.1f} false alarms were asked for."
    fit = survey.fits[0]
    judged = (fit.tail.shares >= _JUDGED_SHARES[0]) & (fit.tail.shares <= _JUDGED_SHARES[1])
    ratios = fit.tail.shares[judged] / np.maximum(fit.tail.expected(fit.clutter)[judged], 1e-12)
    heavier, lighter = ratios.max(initial=1), 1 / ratios.min(initial=1)
    # Where too few false alarms are expected to count, the fit alone decides. A floor is there to absorb a misfit.
    is_gross = max(heavier, lighter) > _GROSS_MISFIT and expected / 2 < chance and not survey.clutter.floor.value
    # A few targets mark many pixels too. They show a misfit only beside a heavy tail, or as many separate objects.
    are_many = found.count is None or found.count > 2 * expected + chance + _FEW_TARGETS
    is_over = is_excess and (heavier > _CLEAR_MISFIT or (are_many and lighter > _CLEAR_MISFIT))
    is_under = found.marked < expected / 2 - chance and max(heavier, lighter) > _CLEAR_MISFIT
    if not fit.is_close and (is_gross or is_over or is_under):
        what = f"The {fit.clutter.title} model does not fit" if options.model else "No clutter model fits"
        progress.warn(
            "clutter_model_misfit",
            f"{what} “{name}”, so FALSE_ALARM is only a rough guide. {marked} Leave land and cloud out with EXCLUDE, "
            "use an image that was not despeckled, or rank the objects by their peak.",
        )
    elif is_excess and survey.clutter.correlation.correlation > _SMOOTH_CORRELATION and not survey.clutter.floor.value:
        progress.warn(
            "few_independent_cells",
            f"“{name}” is so smooth that a ring holds few independent cells, so FALSE_ALARM is only a rough guide. "
            f"{marked} Widen GUARD and WINDOW, or use the original if it was despeckled or resampled.",
        )


def _may_be_thermal(survey: Survey) -> bool:
    is_decibels = _DECIBEL_LEVELS[0] < survey.level < _DECIBEL_LEVELS[1]
    return survey.clutter.is_gaussian and survey.fits[0].is_close and not (survey.scale or is_decibels)
