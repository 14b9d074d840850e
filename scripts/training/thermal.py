"""Train the thermal network, on simulated frames alone."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch
from scipy import ndimage, special
from torch.nn import functional

from noisewise.core.data.geo.window import Window
from noisewise.core.methods.thermal.contrast import INPUTS
from noisewise.core.methods.thermal.search import CENTRE, TASK
from noisewise.core.shared.network.unet import UNet

from . import thermal_scenes
from .drawing import Canvas
from .unet import Batch, Example, TrainableUNet, fit, focal_loss, platt_scaling

WIDTHS = (16,), (24, 24), (32,), (32, 32)
STEPS, BATCH = 14_000, 16
_CALIBRATION_FRAMES = 3000
_RARITY = 14  # false objects count so many times, since targets are rarer in real frames than in simulated ones


def losses(outputs: torch.Tensor, batch: Batch) -> dict[str, torch.Tensor]:
    centre, mask, (positive, negative) = outputs[:, 0], outputs[:, 1:], batch["centre"].unbind(1)
    entropy = functional.binary_cross_entropy_with_logits(mask, batch["mask"], batch["mask_weight"], reduction="sum")
    return {
        "centre": focal_loss(functional.logsigmoid(centre), functional.logsigmoid(-centre), positive, 2 * negative)
        / len(outputs),
        "mask": 0.15 * entropy / len(outputs),
    }


def draw(generator: np.random.Generator) -> Example:
    return thermal_scenes.example(thermal_scenes.simulate(Canvas(generator, thermal_scenes.SIDE)))


def train(path: str, seed: int, steps: int) -> UNet:
    torch.manual_seed(seed)
    model = TrainableUNet(INPUTS, WIDTHS, (-5, -5, -5, -5, -5))
    fit(model, draw, losses, steps, BATCH, seed, path, TASK)
    return calibrated(model.exported(), seed + 1, min(steps, _CALIBRATION_FRAMES))


def calibrated(network: UNet, seed: int, frames: int) -> UNet:
    """On fresh simulated frames."""
    canvas, scores, is_true = Canvas(np.random.default_rng(seed), thermal_scenes.SIDE), [], []
    window = Window(0, 0, *canvas.shape)
    for frame in (thermal_scenes.simulate(canvas) for _ in range(frames)):
        response = network(thermal_scenes.example(frame)["planes"], frame.valid, window)
        centres, outputs = response.peaks(CENTRE, -2, window, 2)
        near = ndimage.maximum_filter(np.any([canvas.zeros(), *frame.targets], axis=0), 5)
        scores += special.expit(outputs[:, CENTRE]).tolist()
        is_true += [bool(near[int(y), int(x)]) for x, y in centres]
    return replace(network, calibrations=(platt_scaling(scores, is_true, _RARITY),))
