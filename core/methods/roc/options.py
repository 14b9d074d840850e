"""Options for evaluating a detector."""

from __future__ import annotations

from dataclasses import dataclass

from ...base.checks import require_probability, require_range

MAX_TOLERANCE, MAX_RATES = 50, 50


@dataclass(frozen=True)
class EvaluationOptions:
    tolerance: int = 0  # pixels
    false_alarm_rates: tuple[float, ...] = (0.1, 0.01, 0.001, 0.0001)
    lower_is_target: bool = False

    def __post_init__(self) -> None:
        require_range("TOLERANCE", self.tolerance, 0, MAX_TOLERANCE)
        require_range("The number of rates in FALSE_ALARMS", len(self.false_alarm_rates), 1, MAX_RATES)
        for rate in self.false_alarm_rates:
            require_probability("A rate in FALSE_ALARMS", rate)
