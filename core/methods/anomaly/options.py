"""Options of the anomaly detector and of its theory."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum

from ...base.checks import require_range, require_ring, require_seed
from ...base.errors import NoisewiseError
from ...shared.objects.options import ObjectOptions, require_false_alarm

MAX_TARGET, MAX_WINDOW, MAX_COMPONENTS = 31, 201, 64
MAX_CURVE_BANDS = 12


class Method(IntEnum):
    UNKNOWN_LEVELS = 0
    QUASI_OPTIMAL = 1
    KNOWN_LEVELS = 2
    GLOBAL_RX = 3
    GROUND_OBJECTS = 4

    @property
    def title(self) -> str:
        return ("unknown levels", "quasi-optimal", "known levels", "global RX", "objects on real ground")[self]


@dataclass(frozen=True)
class AnomalyOptions:
    method: Method = Method.UNKNOWN_LEVELS
    target: int = 1  # the side of a square signal, unless a template gives the shape
    guard: int = 9
    window: int = 15
    levels: tuple[float, ...] = ()  # one for each band, for the known-level rule
    components: int = 0  # 0: chosen from the image
    false_alarm: float = 1e-4
    adapt: bool = True  # scale the score by its surroundings where the background is uneven
    objects: ObjectOptions = field(default_factory=ObjectOptions)
    has_template: bool = False  # its size is not known until it is read

    def __post_init__(self) -> None:
        require_false_alarm(self.false_alarm)
        require_range("TARGET", self.target, 1, MAX_TARGET)
        require_range("GUARD", self.guard, 1, MAX_WINDOW)
        require_range("WINDOW", self.window, 3, MAX_WINDOW)
        require_range("COMPONENTS", self.components, 0, MAX_COMPONENTS)
        require_ring(self.target, self.guard, self.window)
        if not self.has_template:
            self.require_centred(self.target)
        if self.method == Method.KNOWN_LEVELS and not any(self.levels):
            raise NoisewiseError(
                "The known-level rule needs LEVELS: what the signal adds to each band, such as 8, 8, 0. Type them, "
                "or choose unknown levels."
            )

    def require_centred(self, signal_side: int) -> None:
        if signal_side % 2 and not (self.guard % 2 and self.window % 2):
            raise NoisewiseError(
                f"GUARD is {self.guard} and WINDOW is {self.window}, but both must be odd so that they have a centre "
                "pixel. They may be even only around a signal of an even side."
            )


@dataclass(frozen=True)
class CurveOptions:
    """Options of the simulated comparison of the rules. Its background has variance 1 in every band."""

    bands: int = 3
    spatial_correlation: float = 0.7  # the repeated root of the autoregression, along each axis
    band_correlation: float = 0.9  # between neighbouring bands
    noise: float = 0.3
    target: int = 2
    ring_width: int = 2
    levels: tuple[float, ...] = ()  # assumed by the known-level rule; empty: 1 in every band
    true_levels: tuple[float, ...] = ()  # empty: the assumed ones, without the last band
    false_alarm: float = 1e-3
    trials: int = 250_000
    seed: int = 1

    def __post_init__(self) -> None:
        require_false_alarm(self.false_alarm)
        require_range("BAND_COUNT", self.bands, 1, MAX_CURVE_BANDS)
        require_range("SPATIAL_CORRELATION", self.spatial_correlation, 0, 0.95)
        require_range("BAND_CORRELATION", self.band_correlation, -0.999, 0.999)
        require_range("NOISE", self.noise, 0.01, 100)
        require_range("TARGET", self.target, 1, 5)
        require_range("RING_WIDTH", self.ring_width, 1, 3)
        require_range("TRIALS", self.trials, 1000, 10_000_000)
        require_seed(self.seed)
        for name, levels in (("LEVELS", self.assumed), ("TRUE_LEVELS", self.actual)):
            if len(levels) != self.bands:
                raise NoisewiseError(
                    f"{name} has {len(levels)} numbers, but BAND_COUNT is {self.bands}. Give one for each band."
                )
            require_range(f"The size of the largest of {name}", max(map(abs, levels)), 1e-6, 1e6)

    @property
    def assumed(self) -> tuple[float, ...]:
        return self.levels or (1.0,) * self.bands

    @property
    def actual(self) -> tuple[float, ...]:
        return self.true_levels or ((*self.assumed[:-1], 0.0) if any(self.assumed[:-1]) else self.assumed)
