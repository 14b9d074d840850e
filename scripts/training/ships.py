"""Train the ship network on simulated scenes and SSDD's training quicklooks."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional

from noisewise.core.base.progress import Progress
from noisewise.core.base.sources import Source
from noisewise.core.data.geo.window import Window
from noisewise.core.data.raster.opening import open_image
from noisewise.core.methods.ships.options import ShipOptions
from noisewise.core.methods.ships.radar import estimate_radar
from noisewise.core.methods.ships.sea import INPUTS
from noisewise.core.methods.ships.search import CENTRE, KINDS, TASK, scores_of
from noisewise.core.methods.ships.workflow import find_fleet
from noisewise.core.shared.network.unet import Calibration, UNet

from . import fleets, radar_scenes, ssdd
from .drawing import Canvas
from .unet import Batch, Example, TrainableUNet, fit, focal_loss, platt_scaling

WIDTHS = (16, 16), (32, 32), (48, 48), (64, 64, 64)
STEPS, BATCH = 22_000, 12
_CALIBRATION_SCENES, _LEAST_SCORE = 1500, 0.1
_HELD_OUT = 8  # one quicklook in so many is kept for calibration


def losses(outputs: torch.Tensor, batch: Batch) -> dict[str, torch.Tensor]:
    afloat, water, shape, hull = outputs[:, 0], outputs[:, 1], outputs[:, 2:6], outputs[:, 6:]
    (positive, negative, coastal), ships = batch["centre"].unbind(1), 4 * len(outputs)
    log_ship = functional.logsigmoid(afloat) + functional.logsigmoid(water)
    log_other = torch.logaddexp(
        functional.logsigmoid(-afloat), functional.logsigmoid(afloat) + functional.logsigmoid(-water)
    )
    errors, entropy = (shape - batch["shape"][:, :4]).abs(), functional.binary_cross_entropy_with_logits
    return {
        "ship": 2 * focal_loss(log_ship, log_other, positive, negative) / ships,
        "afloat": 0.4
        * focal_loss(functional.logsigmoid(afloat), functional.logsigmoid(-afloat), positive, coastal)
        / ships,
        "water": 2 * entropy(water, batch["water"][:, 0], batch["water"][:, 1]),
        "size": 0.3 * (errors[:, :2] * batch["shape"][:, 4:5]).sum() / ships,
        "angle": 0.2 * (errors[:, 2:] * batch["shape"][:, 5:]).sum() / ships,
        "hull": 0.45 * entropy(hull, batch["hull"], batch["hull_weight"], reduction="sum") / ships,
    }


def train(data: Path, path: str, seed: int, steps: int) -> UNet:
    quicklooks = ssdd.read_quicklooks(data / "sar" / "ssdd_training")
    crops = ssdd.Crops([quicklook for index, quicklook in enumerate(quicklooks) if index % _HELD_OUT])

    def draw(generator: np.random.Generator) -> Example:
        canvas = Canvas(generator, fleets.SIDE)
        return fleets.example((radar_scenes.simulate if canvas.chance(0.48) else crops)(canvas))

    torch.manual_seed(seed)
    model = TrainableUNet(INPUTS, WIDTHS, (-4.5, 1, 3, 1.5, 0, 0, -1, -1, -1, -1))
    fit(model, draw, losses, steps, BATCH, seed, path, TASK, fleets.turned)
    return calibrated(model.exported(), quicklooks[::_HELD_OUT], seed + 1, min(steps, _CALIBRATION_SCENES))


def calibrated(network: UNet, quicklooks: list[ssdd.Quicklook], seed: int, scenes: int) -> UNet:
    """SSDD leaves small boats unlabelled, so it calibrates only quicklooks, and simulation does the rest."""
    raw = replace(network, calibrations=(Calibration(),) * KINDS)
    return replace(network, calibrations=(_on_simulation(raw, seed, scenes), _on_quicklooks(raw, quicklooks)))


def _on_simulation(network: UNet, seed: int, scenes: int) -> Calibration:
    """On the strongest peak of each ship, and on every peak that is on none."""
    canvas, window = Canvas(np.random.default_rng(seed), fleets.SIDE), Window(0, 0, fleets.SIDE, fleets.SIDE)
    scores: dict[tuple[int, int], float] = {}
    for number, scene in enumerate(radar_scenes.simulate(canvas) for _ in range(scenes)):
        if scene.is_quicklook:
            continue
        centres, outputs = network(fleets.example(scene)["planes"], scene.valid, window).peaks(CENTRE, -2, window, 1)
        for index, score in enumerate(scores_of(outputs).tolist()):
            holding = (
                n for n, ship in enumerate(scene.ships) if ship.contains(centres[index, 0], centres[index, 1], 2)
            )
            key = number, next(holding, -1 - index)
            scores[key] = max(score, scores.get(key, 0))
    kept = {key: score for key, score in scores.items() if score > _LEAST_SCORE}
    return platt_scaling(list(kept.values()), [ship >= 0 for _, ship in kept])


def _on_quicklooks(network: UNet, quicklooks: list[ssdd.Quicklook]) -> Calibration:
    """On the ships that the whole detector reports in quicklooks that it was not trained on."""
    scores, is_true, progress, options = [], [], Progress(), ShipOptions(min_confidence=_LEAST_SCORE)
    for quicklook in quicklooks:
        image, radar = estimate_radar(open_image(Source(str(quicklook.path)), progress), options.scale, progress)
        boxes = list(quicklook.boxes)
        for ship in find_fleet(image, radar, network, options, progress)[0].ships:
            holding = [b for b in boxes if b[0] <= ship.outline.x <= b[2] and b[1] <= ship.outline.y <= b[3]]
            boxes = [box for box in boxes if box not in holding[:1]]
            scores.append(ship.confidence)
            is_true.append(bool(holding))
    return platt_scaling(scores, is_true)
