"""The PyTorch twin of `noisewise.core.shared.network.unet`, and the loop that trains it."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence

import numpy as np
import torch
from scipy import optimize, special
from torch import nn
from torch.nn import functional

from noisewise.core.shared.network.response import CELL
from noisewise.core.shared.network.unet import Calibration, Convolution, UNet

Example = dict[str, np.ndarray]  # each (channels, rows, columns), with "planes" and "valid" among them
Batch = dict[str, torch.Tensor]

_RATE = 4e-3
_REPLAY = 2500  # examples that are kept to be drawn again


def _layer(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(nn.Conv2d(inputs, outputs, 3, padding=1, bias=False), nn.BatchNorm2d(outputs), nn.ReLU(True))


class TrainableUNet(nn.Module):
    def __init__(self, inputs: int, widths: Sequence[Sequence[int]], biases: Sequence[float]) -> None:
        """`widths` has the channels of each level's encoder layers, and `biases` the outputs' first values."""
        super().__init__()
        self.encoder, channels = nn.ModuleList(), inputs * CELL**2
        for level in widths:
            self.encoder.append(nn.ModuleList(map(_layer, [channels, *level], level)))
            channels = level[-1]
        last = [level[-1] for level in widths]
        self.laterals = nn.ModuleList(nn.Conv2d(a, b, 1) for a, b in zip(last[1:], last, strict=False))
        self.decoder = nn.ModuleList(_layer(width, width) for width in last[:-1])
        self.head = nn.Conv2d(last[0], len(biases), 1)
        self.head.bias.data = torch.tensor(biases, dtype=torch.float32)
        self.to(memory_format=torch.channels_last)

    def forward(self, planes: torch.Tensor, valid: torch.Tensor) -> torch.Tensor:
        features = functional.pixel_unshuffle(planes, CELL).contiguous(memory_format=torch.channels_last)
        masks, levels = [valid], []
        for level, layers in enumerate(self.encoder):
            masks.append(functional.max_pool2d(masks[-1], 2))
            features = functional.max_pool2d(features, 2) if level else features
            for layer in layers:
                features = layer(features) * masks[-1]
            levels.append(features)
        for level in reversed(range(len(self.decoder))):
            coarse = functional.interpolate(self.laterals[level](features) * masks[level + 2], scale_factor=2)
            features = self.decoder[level](levels[level] + coarse) * masks[level + 1]
        return self.head(features)

    def exported(self) -> UNet:
        """With batch normalisation folded into the convolutions, and weights rounded to keep the file small."""

        def plain(layer: nn.Module) -> Convolution:
            if isinstance(layer, nn.Sequential):
                layer = nn.utils.fuse_conv_bn_eval(layer[0], layer[1])
            return Convolution(*(each.detach().double().numpy().round(4) for each in (layer.weight, layer.bias)))

        self.eval()
        encoder = tuple(tuple(map(plain, layers)) for layers in self.encoder)
        return UNet(encoder, tuple(map(plain, self.laterals)), tuple(map(plain, self.decoder)), plain(self.head))


def fit(
    model: TrainableUNet,
    draw: Callable[[np.random.Generator], Example],
    loss_of: Callable[[torch.Tensor, Batch], dict[str, torch.Tensor]],
    steps: int,
    batch_size: int,
    seed: int,
    path: str,
    task: str,
    turn: Callable[[Example, np.random.Generator], Example] | None = None,
) -> None:
    """AdamW under a one-cycle schedule. Simulating costs as much as learning, so each example is used several times.

    `turn` varies an example each time that it is used. The weights so far are written to `path` now and then.
    """
    generator = np.random.default_rng(seed)
    examples = [_halved(draw(generator)) for _ in range(20 * batch_size)]
    optimiser = torch.optim.AdamW(model.parameters(), _RATE, betas=(0.9, 0.98), weight_decay=0.03, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, _RATE, total_steps=steps, pct_start=0.04, anneal_strategy="linear", final_div_factor=20
    )
    totals: dict[str, float] = {}
    started, every = time.monotonic(), max(steps // 20, 1)
    torch.set_flush_denormal(True)
    for step in range(1, steps + 1):
        examples = [*examples[-_REPLAY:], *(_halved(draw(generator)) for _ in range(batch_size // 4))]
        drawn = generator.integers(len(examples), size=batch_size)
        chosen = [turn(examples[index], generator) if turn else examples[index] for index in drawn]
        batch = {key: torch.from_numpy(np.stack([each[key] for each in chosen])).float() for key in chosen[0]}
        losses = loss_of(model.train()(batch["planes"], batch["valid"]), batch)
        optimiser.zero_grad()
        torch.stack(list(losses.values())).sum().backward()
        nn.utils.clip_grad_norm_(model.parameters(), 5)
        optimiser.step()
        schedule.step()
        totals = {key: totals.get(key, 0) + loss.item() / every for key, loss in losses.items()}
        if step % every == 0:
            print(f"Step {step}, {time.monotonic() - started:.0f} s:", *(f"{k} {v:.3f}" for k, v in totals.items()))
            totals = {}
            model.exported().write(path, task)


def _halved(example: Example) -> Example:
    return {key: value.astype(np.float16) for key, value in example.items()}


def focal_loss(
    log_p: torch.Tensor, log_q: torch.Tensor, positive: torch.Tensor, negative: torch.Tensor
) -> torch.Tensor:
    """The sum of Lin et al. (2017), from the logarithms of p and 1 − p, and each cell's weight as either class."""
    return -(positive * (2 * log_q).exp() * log_p + negative * (2 * log_p).exp() * log_q).sum()


def platt_scaling(scores: Sequence[float], is_true: Sequence[bool], false_weight: float = 1) -> Calibration:
    """The logistic regression of detections' being true on the logits of their scores."""
    logits, signs = special.logit(scores), np.where(is_true, 1, -1)

    def loss(line: np.ndarray) -> float:
        return -np.average(
            special.log_expit(signs * (line[0] * logits + line[1])), weights=np.where(is_true, 1, false_weight)
        )

    return Calibration(*optimize.minimize(loss, [1.0, 0.0]).x.round(3).tolist())
