"""A trained classifier, the statistics of its training image, and the model file that stores both."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.files.modelfile import Section, read_model, write_model
from ...data.labels.legend import LARGEST_CODE, MAX_CLASSES, Legend, MapClass
from ...data.labels.provenance import TrainingPlaces
from ...data.raster.image import Image
from ...data.raster.missing import Imputer
from ...data.raster.opening import MAX_BANDS
from ...data.tiles.tile import Tile
from .imputation import FactorModel
from .noise_level import estimate_sigmas, sample_for_noise
from .options import Priors
from .rule import DecisionRule
from .samples import Samples

KIND = "classifier"
# A method whose file has not changed stays at version 1, which every release reads.
_VERSIONS = {"automatic": 2}
# Reads a rule from its section of the file, given the numbers of classes and bands.
RuleReader = Callable[[Section, int, int], DecisionRule]


@dataclass(frozen=True)
class BandRecord:
    """One band of the training image."""

    number: int
    name: str
    low: float  # 1st percentile
    high: float  # 99th percentile
    sigma: float  # standard deviation of its additive noise


@dataclass(frozen=True)
class Model:
    rule: DecisionRule
    legend: Legend
    priors: np.ndarray
    trained_at: TrainingPlaces | None = None
    # The rest are needed only in a saved model.
    bands: tuple[BandRecord, ...] = ()
    image_band_count: int = 0  # of the training image's file, whether used or not
    unfamiliar_share: float | None = None  # of the training image; the first model files lack it
    imputer: Imputer | None = None  # only if the method allows missing bands


def class_priors(samples: Samples, priors: Priors) -> np.ndarray:
    weights = samples.totals if priors == Priors.TRAINING_SHARES else np.ones(len(samples.legend))
    return weights / weights.sum()


def record_bands(image: Image, progress: Progress) -> tuple[BandRecord, ...]:
    tiles = sample_for_noise(image, progress)
    sigmas = np.nan_to_num(estimate_sigmas(tiles, progress))
    return tuple(
        BandRecord(band.number, band.name, *_usual_range(tiles, index), float(sigmas[index]))
        for index, band in enumerate(image.bands)
    )


def save_model(path: str, model: Model) -> None:
    members = {
        "classes": [vars(entry) for entry in model.legend.classes],
        "priors": model.priors,
        "bands": [vars(band) for band in model.bands],
        "image_band_count": model.image_band_count,
        "unfamiliar_share": model.unfamiliar_share,
        "trained_at": model.trained_at and model.trained_at.to_json(),
        "method": model.rule.method,
        "rule": model.rule.to_json(),
        **({"imputer": model.imputer.to_json()} if model.imputer else {}),
    }
    write_model(path, KIND, _VERSIONS.get(model.rule.method, 1), members)


def load_model(path: str, readers: Mapping[str, RuleReader]) -> Model:
    """Open a model whose method is one of `readers`."""
    file = read_model(path, KIND, max(_VERSIONS.values()))
    file.require_version(_VERSIONS.get(method := file.text("method", tuple(readers)), 1))
    legend = Legend(tuple(map(_read_class, file.sections("classes", 2, MAX_CLASSES))))
    if legend.codes != sorted(set(legend.codes)):
        raise file.damaged("its class codes repeat or are out of order")
    bands = tuple(
        BandRecord(
            band.whole("number", 1, 65535),
            band.text("name"),
            band.number("low"),
            band.number("high"),
            band.number("sigma", 0, 1e30),
        )
        for band in file.sections("bands", 1, MAX_BANDS)
    )
    rule = readers[method](file.section("rule"), len(legend), len(bands))
    priors = file.array("priors", (len(legend),), 1e-30, 1)
    band_count = file.whole("image_band_count", max(band.number for band in bands), 65535)
    share = None if file.members.get("unfamiliar_share") is None else file.number("unfamiliar_share", 0, 1)
    imputer = FactorModel.read(file.section("imputer"), len(bands)) if "imputer" in file.members else None
    places = TrainingPlaces.read(file.members.get("trained_at"))
    return Model(rule, legend, priors, places, bands, band_count, share, imputer)


def check_bands(model: Model, image: Image, found: Sequence[BandRecord], chosen: bool, progress: Progress) -> None:
    """Refuse an image whose bands clearly differ from the model's, and warn if they may differ.

    If the user has `chosen` the bands, a different numbering is only warned of: it may be another sensor's.
    """
    trained, given = [band.name for band in model.bands], [band.name for band in found]
    if trained != given and all(trained) and all(given):
        message = (
            f"The model was trained on the bands {', '.join(trained)}, but those of “{image.name}” are "
            f"{', '.join(given)}. Choose the same bands in the same order with BANDS."
        )
        # Unrelated names may be another convention, but the same names in another order are a mistake.
        is_misplaced = any(name != own and name in trained for name, own in zip(given, trained, strict=True))
        if is_misplaced and (not chosen or sorted(given) == sorted(trained)):
            raise NoisewiseError(message)
        progress.warn("model_bands_differ", message)
    for old, new, band in zip(model.bands, found, image.bands, strict=True):
        # Extra noise widens the range without changing the units.
        slack, size = 3 * new.sigma, max(abs(old.low), abs(old.high))
        new_size = max(abs(new.low), abs(new.high))
        ranges = (
            f"The values of {band.title} of “{image.name}” run from {new.low:.4g} to {new.high:.4g}, but the "
            f"model was trained on a range of {old.low:.4g} to {old.high:.4g}."
        )
        is_apart = new.low - slack > old.high or new.high + slack < old.low
        if is_apart and old.low < old.high and new.low < new.high and not size / 20 < new_size < size * 20:
            raise NoisewiseError(f"{ranges} Rescale the image to the same units, or train on it.")
        if is_apart or new_size > 20 * size + slack or new_size < size / 20:
            progress.warn("model_range_differs", f"{ranges} Check that both images have the same units.")
            return


def _read_class(entry: Section) -> MapClass:
    if not re.fullmatch("#[0-9a-f]{6}", colour := entry.text("colour").lower()):
        raise entry.damaged("a class's colour is not of the form #rrggbb")
    return MapClass(entry.whole("code", -LARGEST_CODE, LARGEST_CODE), entry.text("name"), colour)


def _usual_range(tiles: Sequence[Tile], band: int) -> tuple[float, float]:
    low, high = np.percentile(np.concatenate([tile.values[band][tile.valid] for tile in tiles]), (1, 99))
    return float(low), float(high)
