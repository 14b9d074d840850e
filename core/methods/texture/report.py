"""The report sections on a texture rule."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...base.progress import Progress
from ...data.report.page import Page, number
from ...data.report.plots import new_figure
from ...shared.confusion.sections import class_cell
from ...shared.supervised.samples import Samples
from .rule import TextureRule
from .smoothing import SIDES, SmoothingChoice


@dataclass(frozen=True)
class TextureReport:
    samples: Samples
    rule: TextureRule
    choice: SmoothingChoice | None

    def __call__(self, page: Page | None, progress: Progress) -> dict[str, Any]:
        textures = [self._summarise(index) for index, _ in progress.each(range(len(self.samples.legend)))]
        if page:
            page.heading("Textures")
            page.table(
                ["Class", "Mean", "Standard deviation", "Correlation across", "Correlation down"],
                [
                    [class_cell(entry), *(number(value, ".3g") for value in texture.values())]
                    for entry, texture in zip(self.samples.legend.classes, textures, strict=True)
                ],
                "The first band in the training areas. Correlations are between neighbouring pixels.",
            )
            self._add_choice(page)
        return {
            "window": self.rule.patches.side,
            "smoothing": self.rule.smoothing,
            "surround": self.rule.surround,
            "smoothing_trials": {"sides": SIDES, "errors": self.choice.errors} if self.choice else None,
            "textures": [{"name": name, **t} for name, t in zip(self.samples.legend.names, textures, strict=True)],
        }

    def _summarise(self, index: int) -> dict[str, float]:
        side = self.rule.patches.side
        patches = self.samples.values[self.samples.classes == index, : side**2].reshape(-1, side, side).astype(float)
        offsets, variance = patches - patches.mean(), patches.var() or np.nan
        return {
            "mean": patches.mean(),
            "standard_deviation": patches.std(),
            "correlation_x": (offsets[:, :, 1:] * offsets[:, :, :-1]).mean() / variance,
            "correlation_y": (offsets[:, 1:] * offsets[:, :-1]).mean() / variance,
        }

    def _add_choice(self, page: Page) -> None:
        if self.choice is None:
            return
        figure, (axis,) = new_figure(width=6, panel_height=2.8)
        axis.plot(SIDES, 100 * self.choice.errors, "o-")
        axis.axvline(self.rule.smoothing, color="#5b6770", linestyle=":")
        axis.set(xlabel="Smoothing, pixels", ylabel="Held-out error, %", ylim=(0, None))
        page.figure(
            figure,
            "Error on one half of each class’s training area, trained on the other half. The dotted side was "
            "chosen, because a wider one would gain little and round off boundaries. The halves are adjacent, so "
            "these errors are lower than the map's.",
        )
