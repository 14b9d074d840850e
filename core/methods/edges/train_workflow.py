"""Training an edge network, file to file."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ...base import dependencies
from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Features, Source
from ...base.summary import summary
from ...data.files.staging import Staging
from ...data.raster.image import Image
from ...data.raster.opening import open_image
from ...data.report.data import write_json
from ...shared.speckle.speckle import Speckle, measure_speckle
from ...shared.speckle.thermal_noise import with_noise_restored
from ..roc.chance import Chance
from ..roc.reference import Reference, open_reference
from ..roc.roc import Roc
from .detectors import Detector, make_detector
from .examples import Example, SimulatedExamples, TrainingExample, count_kinds, measure, measure_chance, read_examples
from .networks import FourInputNetwork, Network, read_network, shipped_model, write_network
from .options import MAX_SCENES, EdgeMethod, EdgeOptions, NetworkInputs, TrainingOptions
from .reports import write_training_page
from .tuning import tune_inputs

_FEWEST_PIXELS = 40
_TEST_SCENES, _TUNING_SCENES, _LARGEST_BLOCK = 24, 24, 64
_CLEARLY_BETTER = 0.002
TRAINED, SHIPPED, BASELINE = "Trained network", "Shipped network", "Ratio of averages"
UNTUNED, USUAL_INPUTS = "Before tuning", "With the default inputs"
WITH_LEE, WITHOUT_LEE = "Tuned, with Lee", "Tuned, without Lee"


@dataclass(frozen=True)
class TrainingResult:
    curves: dict[str, Roc]  # on pixels that were not trained on

    __repr__ = summary("auc")

    @property
    def auc(self) -> float:
        return self.curves[TRAINED].auc


def train_edge_network(
    marked: tuple[Source, Features | Source] | None,
    model: str,
    report: str | None,
    json: str | None,
    options: TrainingOptions,
    progress: Progress,
) -> TrainingResult:
    """Train an edge network, write it to the JSON file `model`, and return ROC curves on held-out pixels.

    `marked` is a SAR image and its reference edges, on which the shipped network is fine-tuned. Without it, a new
    network is trained on simulated scenes. It needs scikit-learn. See help/methods-radar.md for the architectures.
    """
    dependencies.require(dependencies.SCIKIT_LEARN)
    from .training import train_network

    image = with_noise_restored(open_image(marked[0], progress), progress) if marked else None
    reference = open_reference(marked[1], image, progress) if marked and image else None
    with Staging([model, report, json], (*image.files, *reference.files) if image and reference else ()) as staging:
        if image and reference:
            training, tests = _split_image(image, reference, options, progress.part(0, 0.1))
            origin = f"“{image.name}”"
        else:
            training, tests = _simulate(options)
            origin = f"{options.scenes} simulated scenes, seed {options.seed}"
        compares = bool(report or json)
        starts = _starts(training, options, compares, progress.part(0.1, 0.3 if options.tune else 0.1))
        progress.info(f"Training {'the shipped network further ' if starts[TRAINED].stages else ''}on {origin}.")
        networks = {
            name: train_network(start, training, options.seed, part)
            for (name, start), part in progress.part(0.3 if options.tune else 0.1, 0.9).each(list(starts.items()))
        }
        write_network(staging.path(model), networks[TRAINED], origin)
        networks[TRAINED] = read_network(staging.path(model), Speckle())  # as rounded in the file
        if image or compares:
            networks[SHIPPED] = read_network(shipped_model(options.method), Speckle())

        curves, chance = _test(networks, tests, bool(image or compares), progress.part(0.9, 1))
        _check_accuracy(curves, chance, bool(image), progress)
        inputs = {name: one.settings for name, one in networks.items() if isinstance(one, FourInputNetwork)}
        if json:
            auc, settings = curves[TRAINED].auc, {name: {"inputs": asdict(one)} for name, one in inputs.items()}
            figures: dict[str, Any] = {
                "network": networks[TRAINED].name,
                "trained_on": origin,
                "auc": auc,
                **settings.get(TRAINED, {}),
            }
            figures["chance"] = chance.figures(auc)
            figures["compared"] = [
                {"detector": name, "auc": roc.auc, **settings.get(name, {})} for name, roc in curves.items()
            ]
            write_json(staging.path(json), "edge-training", figures, progress)
        if report:
            write_training_page(staging.path(report), options.method, origin, image, curves, inputs, chance, progress)
    return TrainingResult(curves)


def _starts(
    training: Sequence[TrainingExample], options: TrainingOptions, compares: bool, progress: Progress
) -> dict[str, Network]:
    """Return the initial networks: the one to be saved, and any with other inputs that the report compares it with."""
    is_simulated = isinstance(training, SimulatedExamples)

    def start(inputs: NetworkInputs) -> Network:
        if inputs != NetworkInputs():
            return FourInputNetwork((), Speckle(), inputs)  # the shipped weights fit only the shipped inputs
        shipped = read_network(shipped_model(options.method), Speckle())
        return replace(shipped, stages=()) if is_simulated else shipped

    chosen = {TRAINED: options.inputs}
    if options.tune:
        sample = [training[index] for index in range(min(len(training), _TUNING_SCENES))]
        chosen = {TRAINED: tune_inputs(sample, options.prefilter, progress.part(0, 0.5)), UNTUNED: options.inputs}
        progress.info(f"Tuned on the training pixels: {chosen[TRAINED]}.")
        if compares:
            other = WITHOUT_LEE if options.prefilter else WITH_LEE
            chosen[other] = tune_inputs(sample, not options.prefilter, progress.part(0.5, 1))
    elif compares and options.inputs != NetworkInputs():
        chosen[USUAL_INPUTS] = NetworkInputs()
    return {name: start(inputs) for name, inputs in chosen.items()}


def _test(
    networks: Mapping[str, Network], tests: Sequence[TrainingExample], with_baseline: bool, progress: Progress
) -> tuple[dict[str, Roc], Chance]:
    def cases(name: str) -> Iterator[tuple[Example, Detector]]:
        for example, speckle in tests:
            if name == BASELINE:
                yield example, make_detector(EdgeOptions(EdgeMethod.RATIO_OF_AVERAGES), speckle)
            else:
                yield example, replace(networks[name], speckle=speckle)

    tests, names = list(tests), [*networks, *[BASELINE] * with_baseline]
    curves = {name: measure(cases(name), part) for name, part in progress.each(names)}
    return curves, measure_chance(cases(TRAINED), 1, progress)


def _check_accuracy(curves: Mapping[str, Roc], chance: Chance, is_image: bool, progress: Progress) -> None:
    for name, roc in curves.items():
        progress.info(f"{name}: AUC {roc.auc:.4f} on pixels that were not trained on.")
    better = {name for name, roc in curves.items() if roc.auc > curves[TRAINED].auc + _CLEARLY_BETTER}
    if not chance.is_beaten_by(curves[TRAINED].auc):
        progress.warn(
            "no_better_than_chance",
            f"The trained network is no better than chance: its AUC is {curves[TRAINED].auc:.3f}, and chance reaches "
            f"{chance.highest:.3f}. Do not use it. Check that the reference marks this image's edges, or mark more.",
        )
    elif is_image and SHIPPED in better:
        progress.warn(
            "shipped_network_better", "The shipped network does better on this image. Keep to it, or mark more edges."
        )
    elif UNTUNED in better:
        progress.warn(
            "tuning_made_worse", "The network did better before its inputs were tuned. Train it again with TUNE off."
        )


def _simulate(options: TrainingOptions) -> tuple[Sequence[TrainingExample], Sequence[TrainingExample]]:
    """Return simulated training and test scenes. Each seed has its own range of scenes."""
    first = (options.seed + 1) * (MAX_SCENES + _TEST_SCENES)
    seeds = range(first, first + _TEST_SCENES + options.scenes)
    return SimulatedExamples(seeds[_TEST_SCENES:], options.looks), SimulatedExamples(
        seeds[:_TEST_SCENES], options.looks
    )


def _split_image(
    image: Image, reference: Reference, options: TrainingOptions, progress: Progress
) -> tuple[Sequence[TrainingExample], Sequence[TrainingExample]]:
    """Hold out a quarter of the image in whole blocks, since neighbouring pixels share their windows."""
    scale, speckle = measure_speckle(image, options.scale, options.looks, progress.part(0, 0.2))
    examples = read_examples(image, reference, scale, progress.part(0.2, 1))
    block = min(_LARGEST_BLOCK, max(max(image.grid.window.shape) // 4, 1))

    def part(example: Example, held_out: bool) -> Example:
        window = example.window
        rows, columns = np.ogrid[window.row : window.bottom, window.column : window.right]
        return replace(example, known=example.known & (((rows // block + 2 * (columns // block)) % 4 == 1) == held_out))

    training, tests = ([part(example, held_out) for example in examples] for held_out in (False, True))
    if min(*count_kinds(training), *count_kinds(tests)) < _FEWEST_PIXELS:
        raise NoisewiseError(
            f"“{reference.name}” marks too little of “{image.name}” to train on one part and test on another. "
            "Mark more edges and flat areas, spread over the image."
        )
    return [(example, speckle) for example in training], [(example, speckle) for example in tests]
