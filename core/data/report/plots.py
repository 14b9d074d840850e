"""Plots in one style. They are drawn on a Figure, because pyplot and its settings belong to all of QGIS."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SERIES_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b52ab", "#5b6770")
PAGE_INCHES = 9.0


def new_figure(
    panels: int = 1, columns: int = 1, width: float = PAGE_INCHES, panel_height: float = 3.6
) -> tuple[Figure, list[Any]]:
    """A figure and its axes in reading order."""
    # Imported late: it takes half a second, which a run with no report should not pay.
    from matplotlib.figure import Figure

    rows = math.ceil(panels / columns)
    figure = Figure(figsize=(width, panel_height * rows), dpi=130, constrained_layout=True)
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(panels)]
    for axis in axes:
        axis.set_prop_cycle(color=SERIES_COLOURS)
        axis.spines["top"].set_visible(False)
        axis.spines["right"].set_visible(False)
        axis.grid(color="#e3e9ec", linewidth=0.7)
        axis.set_axisbelow(True)
        axis.tick_params(labelsize=8.5)
    return figure, axes


def stretched(values: np.ndarray, valid: np.ndarray) -> np.ndarray:
    """RGBA from one band (grey) or three (red, green, blue), each stretched from its 2nd to 98th percentile."""
    picture = np.zeros((*valid.shape, 4), np.uint8)
    if valid.any():
        for channel in range(3):
            band = values[channel % len(values)].astype(np.float64)
            low, high = np.percentile(band[valid][:: valid.sum() // 100_000 | 1], (2, 98))
            picture[..., channel] = np.clip((band - low) / ((high - low) or 1), 0, 1) * 255
    picture[..., 3] = valid * 255
    return picture


def coloured(codes: np.ndarray, valid: np.ndarray, colours: dict[int, str]) -> np.ndarray:
    """RGBA of a class map, from each code's #rrggbb."""
    picture = np.zeros(valid.shape, "<u4")
    for code, colour in colours.items():
        picture += (valid & (codes == code)) * np.frombuffer(bytes.fromhex(colour[1:] + "ff"), "<u4")
    return picture.view(np.uint8).reshape(*valid.shape, 4)
