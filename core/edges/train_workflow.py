"""Training an edge network, file to file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import dependencies
from ..accuracy.detector_reference import Reference, open_reference
from ..accuracy.roc import Roc
from ..errors import NoisewiseError
from ..noise.speckle import Speckle, measure_speckle
from ..progress import Progress
from ..raster.image import Image, open_image
from ..raster.sources import Features, Source
from ..report.data import write_json
from ..staging import Staging
from .detectors import make_detector
from .examples import Example, Lesson, SimulatedLessons, count_kinds, measure, read_examples
from .networks import NETWORKS, read_network, shipped_model, write_network
from .options import MAX_SCENES, EdgeMethod, EdgeOptions, TrainingOptions
from .reports import write_training_page

_FEWEST_PIXELS = 40
_TEST_SCENES, _LARGEST_BLOCK = 24, 64
TRAINED, SHIPPED, BASELINE = "Trained network", "Shipped network", "Ratio of averages"


@dataclass(frozen=True)
class TrainingResult:
    curves: dict[str, Roc]  # on pixels that were not trained on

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
    """Adapt the shipped network to a `marked` image and its edges or, given none, train a new one on simulations."""
    dependencies.require(dependencies.SCIKIT_LEARN)
    from .training import train_network

    image = open_image(marked[0], progress) if marked else None
    reference = open_reference(marked[1], image, progress) if marked and image else None
    with Staging([model, report, json], (*image.files, *reference.files) if image and reference else ()) as staging:
        if image and reference:
            lessons, tests = _split_image(image, reference, options, progress.part(0, 0.1))
            start, origin = read_network(shipped_model(options.method), Speckle()), f"“{image.name}”"
        else:
            lessons, tests = _simulate(options)
            start, origin = None, f"{options.scenes} simulated scenes, seed {options.seed}"
        progress.info(f"Training {'the shipped network further ' if start else ''}on {origin}.")
        kind = NETWORKS[options.method]
        stages = train_network(kind, lessons, start, options.seed, progress.part(0.1 if start else 0, 0.9))
        write_network(staging.path(model), kind(stages, Speckle()), origin)

        rivals = {TRAINED: EdgeOptions(options.method, model=staging.path(model))}
        if start or report or json:
            rivals |= {SHIPPED: EdgeOptions(options.method), BASELINE: EdgeOptions(EdgeMethod.RATIO_OF_AVERAGES)}
        curves = {
            name: measure(((example, make_detector(rival, speckle)) for example, speckle in tests), part)
            for (name, rival), part in progress.part(0.9, 1).each(list(rivals.items()))
        }
        for name, roc in curves.items():
            progress.info(f"{name}: AUC {roc.auc:.4f} on pixels that were not trained on.")
        if start and curves[TRAINED].auc < curves[SHIPPED].auc - 0.002:
            progress.warn("The shipped network does better on this image. Keep to it, or mark more edges.")
        if json:
            figures = {"network": kind.name, "trained_on": origin, "auc": curves[TRAINED].auc}
            figures["compared"] = [{"detector": name, "auc": roc.auc} for name, roc in curves.items()]
            write_json(staging.path(json), "edge-training", figures, progress)
        if report:
            write_training_page(staging.path(report), options.method, origin, curves, progress)
    return TrainingResult(curves)


def _simulate(options: TrainingOptions) -> tuple[Sequence[Lesson], Sequence[Lesson]]:
    """Each seed owns a range of scenes, whose first few are kept for testing."""
    first = (options.seed + 1) * (MAX_SCENES + _TEST_SCENES)
    seeds = range(first, first + _TEST_SCENES + options.scenes)
    return SimulatedLessons(seeds[_TEST_SCENES:], options.looks), SimulatedLessons(seeds[:_TEST_SCENES], options.looks)


def _split_image(
    image: Image, reference: Reference, options: TrainingOptions, progress: Progress
) -> tuple[Sequence[Lesson], Sequence[Lesson]]:
    """Hold out a quarter of the image in whole blocks, since neighbouring pixels share their windows."""
    scale, speckle = measure_speckle(image, options.scale, options.looks, progress.part(0, 0.2))
    examples = read_examples(image, reference, scale, progress.part(0.2, 1))
    block = min(_LARGEST_BLOCK, max(max(image.grid.window.shape) // 4, 1))

    def part(example: Example, held_out: bool) -> Example:
        window = example.window
        rows, columns = np.ogrid[window.row : window.bottom, window.column : window.right]
        return replace(example, known=example.known & (((rows // block + 2 * (columns // block)) % 4 == 1) == held_out))

    lessons, tests = ([part(example, held_out) for example in examples] for held_out in (False, True))
    if min(*count_kinds(lessons), *count_kinds(tests)) < _FEWEST_PIXELS:
        raise NoisewiseError(
            f"“{reference.name}” marks too little of “{image.name}” to train on one part and test on another. "
            "Mark more edges and flat areas, spread over the image."
        )
    return [(example, speckle) for example in lessons], [(example, speckle) for example in tests]
