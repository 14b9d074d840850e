"""Test-time augmentation: a second look at a doubtful peak, with the image turned."""

from __future__ import annotations

import numpy as np

from ...data.geo.window import Window
from .response import CELL
from .unet import UNet


def turned_outputs(
    network: UNet, planes: np.ndarray, valid: np.ndarray, window: Window, centre: np.ndarray, reach: int
) -> np.ndarray:
    """(3, channels) at the peak of channel 0 near `centre`, with the image turned by 90°, 180° and 270°.

    `planes` and `valid` cover `window`. Only the pixels within `reach` of the peak are looked at.
    """
    chip = Window(int(centre[1]) - 1, int(centre[0]) - 1, CELL, CELL).grown(reach)
    held, chips, outputs = chip.clipped(window), [], []
    for each in (planes, valid):
        chips.append(np.zeros((*each.shape[:-2], *chip.shape), each.dtype))
        chips[-1][(..., *held.within(chip))] = each[(..., *held.within(window))]
    for turns in (1, 2, 3):
        # Each turn has the peak at another place in the coarsest cells.
        placed = Window(4 * turns, 4 * turns, *chip.shape)
        response = network(np.rot90(chips[0], turns, (1, 2)), np.rot90(chips[1], turns), placed)
        near = placed.grown(CELL - reach).in_cells(CELL)
        cells = np.array([response.of_cells(channel, near).ravel() for channel in range(len(response.values))])
        outputs.append(cells[:, cells[0].argmax()])
    return np.array(outputs)
