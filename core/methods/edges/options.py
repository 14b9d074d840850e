"""Options of detecting edges, tuning the detectors and training the networks."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from enum import IntEnum

from ...base.checks import require_odd, require_probability, require_range, require_seed
from ...base.errors import NoisewiseError
from ...shared.speckle.scale import Scale, require_looks

MAX_WINDOW = 15
MIN_SCENES, MAX_SCENES = 8, 2000
# The best settings in a 5 × 5 window: raw, and after Lee's filter.
BEST_RANK = (22, 20)
BEST_DCT_THRESHOLD = (2.0, 0.8)


class EdgeMethod(IntEnum):
    MULTI_SCALE_NETWORK = 0
    FOUR_INPUT_NETWORK = 1
    RELATIVE_VARIANCE = 2
    QUASI_RANGE = 3
    RATIO_HARRIS = 4
    DCT_COUNT = 5
    DCT_KURTOSIS = 6
    RATIO_OF_AVERAGES = 7

    @property
    def is_network(self) -> bool:
        return self <= EdgeMethod.FOUR_INPUT_NETWORK

    @property
    def label(self) -> str:
        return _LABELS[self]


_LABELS = (
    "Multi-scale network",
    "Four-input network",
    "Relative variance",
    "Quasi-range",
    "Ratio Harris",
    "DCT count",
    "DCT kurtosis",
    "Ratio of averages",
)


@dataclass(frozen=True)
class EdgeOptions:
    method: EdgeMethod = EdgeMethod.MULTI_SCALE_NETWORK
    scale: Scale = Scale.AUTOMATIC
    looks: float = 0.0  # 0: estimated
    prefilter: bool = True
    window: int = 5
    rank: int = 0  # the quasi-range's upper order statistic, from 1; 0: the best
    harris_k: float = 0.25
    dct_threshold: float = 0.0  # 0: the best
    model: str | None = None  # None: the shipped network
    false_alarm_rate: float = 1e-4
    thin: bool = False

    def __post_init__(self) -> None:
        require_looks(self.looks)
        require_odd("WINDOW", self.window, 3, MAX_WINDOW)
        if self.rank:
            require_range("RANK", self.rank, self.window**2 // 2 + 2, self.window**2)
        require_range("HARRIS_K", self.harris_k, 0, 0.25)
        require_range("DCT_THRESHOLD", self.dct_threshold, 0, 100)
        require_probability("FALSE_ALARM", self.false_alarm_rate)
        if self.model and not self.method.is_network:
            raise NoisewiseError(f"MODEL is for the networks, but METHOD is “{self.method.label}”. Clear one of them.")


@dataclass(frozen=True)
class TuningOptions:
    scale: Scale = Scale.AUTOMATIC
    looks: float = 0.0
    window: int = 5

    def __post_init__(self) -> None:
        require_looks(self.looks)
        require_odd("WINDOW", self.window, 3, MAX_WINDOW)


@dataclass(frozen=True)
class NetworkInputs:
    """The settings of the four-input network's detectors, in their 5 × 5 window. The defaults are the shipped one's."""

    prefilter: bool = True
    rank: int = BEST_RANK[True]
    harris_k: float = 0.25
    dct_threshold: float = BEST_DCT_THRESHOLD[True]

    def options(self, method: EdgeMethod) -> EdgeOptions:
        return EdgeOptions(method, **asdict(self))

    def __str__(self) -> str:
        return (
            f"PREFILTER={str(self.prefilter).lower()} RANK={self.rank} HARRIS_K={self.harris_k:g} "
            f"DCT_THRESHOLD={self.dct_threshold:g}"
        )


@dataclass(frozen=True)
class TrainingOptions:
    method: EdgeMethod = EdgeMethod.MULTI_SCALE_NETWORK
    scale: Scale = Scale.AUTOMATIC
    looks: float = 0.0  # for simulated scenes, 0 varies them
    scenes: int = 120  # simulated, when no image is given
    seed: int = 1
    # Settings of the four-input network's inputs, as in EdgeOptions.
    prefilter: bool = True
    rank: int = 0
    harris_k: float = 0.25
    dct_threshold: float = 0.0
    tune: bool = False  # choose the last three by AUC first

    @property
    def inputs(self) -> NetworkInputs:
        return NetworkInputs(
            self.prefilter,
            self.rank or BEST_RANK[self.prefilter],
            self.harris_k,
            self.dct_threshold or BEST_DCT_THRESHOLD[self.prefilter],
        )

    def __post_init__(self) -> None:
        if not self.method.is_network:
            raise NoisewiseError(f"METHOD is “{self.method.label}”, which has nothing to train. Choose a network.")
        require_looks(self.looks)
        require_range("SCENES", self.scenes, MIN_SCENES, MAX_SCENES)
        require_seed(self.seed)
        self.inputs.options(self.method)  # checks them
        if self.method != EdgeMethod.FOUR_INPUT_NETWORK and (self.tune or self.inputs != NetworkInputs()):
            raise NoisewiseError(
                "TUNE, PREFILTER, RANK, HARRIS_K and DCT_THRESHOLD set the inputs of the four-input network. "
                "Set METHOD to it (1), or leave them as they were."
            )
