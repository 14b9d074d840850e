"""Options of the target detector, the background filters and their theory."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum

from ...base.checks import require_odd, require_probability, require_range, require_ring
from ...base.errors import NoisewiseError
from ...shared.objects.options import ObjectOptions, require_false_alarm
from ...shared.speckle.scale import Scale, require_looks

MAX_TARGET, MAX_WINDOW, MAX_OFFSET = 31, 301, 200


class CfarRule(IntEnum):
    """The CFAR variant: which statistic of the ring of reference cells estimates the background level.

    MEAN is cell averaging (CA-CFAR). MEDIAN and MAXIMUM are order statistics (OS-CFAR). GREATER_OF_HALVES and
    GREATEST_OF_QUADRANTS are greatest-of rules (GO-CFAR).
    """

    MEAN = 0
    MEDIAN = 1
    MAXIMUM = 2
    GREATER_OF_HALVES = 3
    GREATEST_OF_QUADRANTS = 4
    CENSORED_MEAN = 5
    FIXED_LEVEL = 6

    @property
    def title(self) -> str:
        """The name in JSON reports, which must not change."""
        return self.name.lower().replace("_", " ")

    @property
    def label(self) -> str:
        """The title, with the textbook's abbreviation if there is one."""
        family = ("CA", "OS", "OS", "GO", "GO", "", "")[self]
        return f"{self.title} ({family}-CFAR)" if family else self.title

    @property
    def groups(self) -> int:
        """The number of parts into which the ring is split."""
        return {CfarRule.GREATER_OF_HALVES: 2, CfarRule.GREATEST_OF_QUADRANTS: 4}.get(self, 1)


Rule = CfarRule  # the name under which programs already import it


class Model(IntEnum):
    AUTOMATIC = 0
    EXPONENTIAL = 1
    GAMMA = 2
    K = 3
    GAUSSIAN = 4
    LOG_NORMAL = 5
    WEIBULL = 6

    @property
    def title(self) -> str:
        return ("automatic", "exponential", "gamma", "K", "Gaussian", "log-normal", "Weibull")[self]


class Split(IntEnum):
    AUTOMATIC = 0
    TOP_AND_BOTTOM = 1
    LEFT_AND_RIGHT = 2


@dataclass(frozen=True)
class Windows:
    """Sides of the square windows, in pixels. The guard is centred on the target, at the offset from the window."""

    target: int = 1
    guard: int = 9
    window: int = 21
    offset_x: int = 0
    offset_y: int = 0

    def __post_init__(self) -> None:
        require_odd("TARGET", self.target, 1, MAX_TARGET)
        require_odd("GUARD", self.guard, 1, MAX_WINDOW)
        require_odd("WINDOW", self.window, 3, MAX_WINDOW)
        require_range("OFFSET_X", self.offset_x, -MAX_OFFSET, MAX_OFFSET)
        require_range("OFFSET_Y", self.offset_y, -MAX_OFFSET, MAX_OFFSET)
        require_ring(self.target, self.guard, self.window)


@dataclass(frozen=True)
class TargetOptions:
    rule: CfarRule = CfarRule.MEAN
    model: Model = Model.AUTOMATIC
    scale: Scale = Scale.AUTOMATIC
    looks: float = 0.0  # 0: fitted
    windows: Windows = field(default_factory=Windows)
    false_alarm: float = 1e-5
    slow_step: float = 0.0  # in units of the score; 0: no slow threshold
    split: Split = Split.AUTOMATIC
    spread_floor: float | None = None  # Gaussian clutter; None: chosen from the image
    objects: ObjectOptions = field(default_factory=ObjectOptions)
    # c and T in y − c·v ≥ T, and the slow threshold's first value. None derives them from `false_alarm`.
    threshold_factor: float | None = None
    threshold_offset: float | None = None
    slow_start: float | None = None

    def __post_init__(self) -> None:
        require_false_alarm(self.false_alarm)
        require_looks(self.looks)
        require_range("SLOW_STEP", self.slow_step, 0, 1000)
        require_range("SPREAD_FLOOR", self.spread_floor or 0, 0, 1e30)
        require_range("THRESHOLD_FACTOR", self.threshold_factor or 0, 0, 1e9)
        require_range("THRESHOLD_OFFSET", self.threshold_offset or 0, -1e30, 1e30)
        require_range("SLOW_START", self.slow_start or 0, -1e30, 1e30)

    @property
    def is_typed(self) -> bool:
        """Whether the user gave c or T, so that the false-alarm probability no longer sets the threshold."""
        return self.threshold_factor is not None or self.threshold_offset is not None

    @property
    def needs_model(self) -> bool:
        return self.threshold_factor is None or self.threshold_offset is None


@dataclass(frozen=True)
class BackgroundOptions:
    rule: CfarRule = CfarRule.MEAN
    windows: Windows = field(default_factory=Windows)

    def __post_init__(self) -> None:
        require_range("METHOD", self.rule, CfarRule.MEAN, CfarRule.MAXIMUM)


@dataclass(frozen=True)
class CurveOptions:
    false_alarm: float = 1e-2
    detection: float = 0.9
    ring_sizes: tuple[int, ...] = (8, 24, 56, 120, 360)

    def __post_init__(self) -> None:
        require_false_alarm(self.false_alarm)
        require_probability("DETECTION", self.detection)
        if not 1.01 * self.false_alarm < self.detection <= 0.999999:
            raise NoisewiseError(
                f"DETECTION is {self.detection:g}, but must be above FALSE_ALARM, which is {self.false_alarm:g}, "
                "and at most 0.999999."
            )
        require_range("The number of RING_SIZES", len(self.ring_sizes), 1, 24)
        for size in self.ring_sizes:
            require_range("A size in RING_SIZES", size, 4, MAX_WINDOW**2)
