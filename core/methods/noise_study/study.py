"""The experiment of Vasilyeva and Lukin (2019): train on an image, add noise, and compare the methods' accuracy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.progress import Progress
from ...base.summary import summary
from ...data.raster.image import Image
from ...data.tiles.tile import Tile
from ...shared.confusion.matrix import Confusion
from ...shared.supervised.context import Context
from ...shared.supervised.mapping import Classifier, label_pixels
from ...shared.supervised.model import Model
from ...shared.supervised.options import MappingOptions
from ...shared.supervised.samples import Samples
from ...shared.supervised.validation import tabulate_confusion
from ..classify.adaptation import widen_model
from ..label_filters.filters import filter_labels, filter_reach
from ..label_filters.options import LabelFilter
from ..noise.additive import AdditiveNoise
from .error_model import ErrorModel

PAPER_SIGMAS = (0, 4, 6, 8, 10, 12, 14, 16)
LOST_BELOW = 0.5  # of a class's pixels


@dataclass(frozen=True)
class StudyMethod:
    key: str
    title: str
    recipe: str  # how a user repeats it
    passes: int = 0


_FILTERS = (
    ("majority", "Majority K", LabelFilter.MAJORITY, (3, 5, 3)),
    ("extended_median_3x3", "Extended median M, 3 × 3", LabelFilter.EXTENDED_MEDIAN, (3, 3, 3)),
    ("extended_median", "Extended median M, 5 × 5", LabelFilter.EXTENDED_MEDIAN, (5, 5, 5)),
    ("weighted_majority", "Weighted majority Φ", LabelFilter.WEIGHTED_MAJORITY, (5, 5, 5)),
)
REACH = max(Context(MappingOptions.context).halo, *(filter_reach(windows) for *_, windows in _FILTERS))
_PER_PIXEL = "“Apply classifier” with “Context strength” (CONTEXT) 0 and “Adapt to this image's noise” (ADAPT) off"
METHODS = (
    StudyMethod("per_pixel", "Per pixel", _PER_PIXEL),
    *(
        StudyMethod(
            f"{key}_{passes}",
            f"{title}, pass {passes}",
            f"{_PER_PIXEL}, then “Filter class map” with the filter “{method.name.replace('_', ' ').capitalize()}” "
            f"(METHOD={method:d}) and “Window side of each pass, in pixels” (WINDOWS) "
            + ",".join(map(str, windows[:passes])),
            passes,
        )
        for key, title, method, windows in _FILTERS
        for passes in (1, 2, 3)
    ),
    StudyMethod(
        "adapted_context", "Adapted rule with context", "“Apply classifier” with its defaults, on a Johnson SB model"
    ),
)


@dataclass(frozen=True)
class Level:
    """The outcome at one σ. `confusions` follow `METHODS`."""

    sigma: float
    mse: float
    psnr: float
    confusions: list[Confusion]


@dataclass(frozen=True)
class Forecast:
    image_name: str
    sigmas: np.ndarray  # each band's estimated noise
    added_sigma: float  # beyond the training image's, as the root mean square over the bands
    accuracies: list[float]
    extrapolated: bool


@dataclass(frozen=True)
class Study:
    image_name: str
    checked_on: str
    own_sigmas: np.ndarray
    levels: list[Level]
    laws: list[ErrorModel] | None  # the error model of each of `METHODS`; None with fewer than three levels
    forecast: Forecast | None = None

    __repr__ = summary(
        recommended=lambda self: self.recommended.title,
        sigmas=lambda self: [level.sigma for level in self.levels],
        accuracy=lambda self: self.accuracies[:, METHODS.index(self.recommended)],
    )

    @property
    def accuracies(self) -> np.ndarray:
        """(levels, methods) overall accuracy."""
        return np.array([[confusion.overall_accuracy for confusion in level.confusions] for level in self.levels])

    @property
    def recommended(self) -> StudyMethod:
        """The best for the forecast's image, or else on average. A tie goes to the later, more general method."""
        merits = np.array(self.forecast.accuracies) if self.forecast else self.accuracies.mean(axis=0)
        return METHODS[np.flatnonzero(merits >= merits.max() - 1e-9)[-1]]

    @property
    def lost_classes(self) -> list[tuple[str, float, float]]:
        """The classes that the recommended method mostly misses, as (name, σ, producer's accuracy).

        σ is the level nearest the forecast's, or else the lowest at which the class is lost.
        """
        levels, index, lost = self.levels, METHODS.index(self.recommended), {}
        if forecast := self.forecast:
            levels = [min(levels, key=lambda level: abs(level.sigma - forecast.added_sigma))]
        for level in reversed(levels):
            confusion = level.confusions[index]
            for name, share in zip(confusion.legend.names, confusion.producers_accuracy.tolist(), strict=True):
                if share < LOST_BELOW:
                    lost[name] = name, level.sigma, share
        return list(lost.values())

    @property
    def caution(self) -> str:
        """A warning of the classes that the recommended method loses, or an empty string."""
        losses = "; ".join(f"“{name}”, {share:.0%} found at σ = {sigma:g}" for name, sigma, share in self.lost_classes)
        return losses and f"The recommended method is best overall, but loses most of a class: {losses}."


def try_methods(
    image: Image, model: Model, noise: AdditiveNoise, reference: Samples, progress: Progress
) -> list[Confusion]:
    """Each method's confusion under this noise. Only the surroundings of the reference pixels are classified."""
    variances = np.full(len(image.bands), noise.sigma**2)
    adapted = widen_model(model, variances, progress.part(0, 0.2)) if noise.sigma else model
    methods = _AllMethods(noise, Classifier(model, MappingOptions(context=0)), Classifier(adapted, MappingOptions()))
    labels = label_pixels(image, methods, reference.positions, progress.part(0.2, 1))
    return [tabulate_confusion(model.legend, indices, reference) for indices in labels]


@dataclass(frozen=True)
class _AllMethods:
    noise: AdditiveNoise
    per_pixel: Classifier
    adapted: Classifier

    @property
    def halo(self) -> int:
        return REACH

    @property
    def bytes_per_pixel(self) -> int:
        return self.adapted.bytes_per_pixel + 12 * len(self.noise.bands) + 2 * len(METHODS)

    def label(self, tile: Tile) -> np.ndarray:
        tile = self.noise(tile) if self.noise.sigma else tile
        first = self.per_pixel.label(Tile(tile.padded_window, 0, tile.values, tile.valid))
        maps = [tile.core(first)]
        for _, _, method, windows in _FILTERS:
            labels, area = first, tile.padded_window
            for side in windows:
                labels = filter_labels(labels, len(self.per_pixel.model.legend), method, [side])
                area = area.grown(-(side // 2))
                maps.append(labels[tile.window.within(area)])
        return np.stack([*maps, self.adapted.label(tile.with_halo(self.adapted.halo))])
