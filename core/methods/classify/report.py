"""Report sections on a fitted rule: its densities, their theoretical confusion, and the comparison of methods."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from ...base.progress import Progress
from ...data.raster.image import Image
from ...data.report.page import Cell, Page, number, percent
from ...data.report.strips import Histogram, histogram_strip
from ...shared.confusion.sections import column_cells
from ...shared.supervised.model import Model
from ...shared.supervised.samples import Samples
from ...shared.supervised.validation import CrossValidation
from .densities import GaussianRule, theoretical_confusion

# Two classes cannot be told apart when, on average, this share of each is taken for the other.
INSEPARABLE = 0.15
_MOST_BANDS, _COLUMNS = 12, 6


@dataclass(frozen=True)
class MethodScore:
    model: Model
    result: CrossValidation

    @property
    def accuracy(self) -> float:
        return self.result.confusion.overall_accuracy if self.result.confusion else np.nan


@dataclass(frozen=True)
class RuleReport:
    image: Image
    samples: Samples
    model: Model
    comparison: list[MethodScore]

    def __call__(self, page: Page | None, progress: Progress) -> dict[str, Any]:
        figures: dict[str, Any] = {}
        if self.comparison:
            figures["contest"] = self._comparison(page)
        if isinstance(rule := self.model.rule, GaussianRule):
            figures |= self._theory(rule, page, progress)
            if page:
                self._densities(rule, page)
        return figures

    def _comparison(self, page: Page | None) -> list[Mapping[str, Any]]:
        figures: list[dict[str, Any]] = [
            {
                "method": entry.model.rule.method,
                "overall_accuracy": entry.accuracy,
                "kappa": entry.result.confusion.kappa if entry.result.confusion else None,
                "chosen": entry.model is self.model,
            }
            for entry in self.comparison
        ]
        if page:
            page.heading("Comparison of methods")
            page.table(
                ["Method", "Cross-validated accuracy", "Kappa", ""],
                [
                    [
                        entry.model.rule.title,
                        percent(entry.accuracy),
                        number(row["kappa"], ".3f"),
                        "chosen" * row["chosen"],
                    ]
                    for entry, row in zip(self.comparison, figures, strict=True)
                ],
                "All were tested on the same pixels. The best of several scores is slightly optimistic.",
            )
        return list(figures)

    def _theory(self, rule: GaussianRule, page: Page | None, progress: Progress) -> dict[str, Any]:
        legend, rates = self.model.legend, theoretical_confusion(rule, self.model.priors, progress)
        accuracy = rates.diagonal() @ self.samples.totals / self.samples.totals.sum()
        mutual = {(i, j): (rates[i, j] + rates[j, i]) / 2 for i, j in combinations(range(len(legend)), 2)}
        pairs = sorted((pair for pair in mutual if mutual[pair] >= INSEPARABLE), key=lambda pair: -mutual[pair])
        if page:
            page.heading("How well the classes can be told apart")
            page.text(
                "If the fitted densities were exact, single pixels, with no context, would be classified as below, "
                f"with an overall accuracy of {percent(accuracy)}."
            )
            names, columns = column_cells(legend)
            rows = [
                [name, *(_rate_cell(rate, is_correct=i == j) for j, rate in enumerate(row))]
                for i, (name, row) in enumerate(zip(names, rates, strict=True))
            ]
            page.table(["Map class", *columns], rows, "Theoretical confusion. Each column sums to 100%.", "True class")
            listed = "; ".join(f"{legend.names[i]} and {legend.names[j]} ({mutual[i, j]:.0%})" for i, j in pairs)
            page.text(
                f"These classes cannot be told apart in single pixels, and rely on context: {listed}. Consider "
                "merging them, or adding bands."
                if pairs
                else f"No two classes are taken for each other as often as {INSEPARABLE:.0%} of the time."
            )
        matrix = {"rows": "map", "columns": "reference", "labels": legend.names, "rates": rates}
        return {
            "theoretical_confusion": matrix | {"overall_accuracy": accuracy},
            "inseparable_classes": [
                {"classes": [legend.names[i], legend.names[j]], "confusion": mutual[i, j]} for i, j in pairs
            ],
        }

    def _densities(self, rule: GaussianRule, page: Page) -> None:
        count = _COLUMNS if rule.space.size > _MOST_BANDS else rule.space.size
        shown = np.unique(np.linspace(0, rule.space.size - 1, count).round().astype(int))
        page.heading("Fitted densities")
        page.text(
            "Each class’s training pixels as a histogram, under the density that the rule uses. A density is wider "
            "than its histogram where few training areas show how the class varies. Two humps suggest that a "
            "class should be split."
            + (f" {len(shown)} of the bands or components are shown." if len(shown) < rule.space.size else "")
        )
        features = rule.space.of_samples(self.samples)

        def strip(index: int) -> tuple[bytes, int]:
            pixels, panels = features[self.samples.classes == index], []
            for position in shown:
                values = pixels[:, position]
                reach = 3 * np.sqrt(rule.covariances[index, position, position])
                x = np.linspace(min(values.min(), values.mean() - reach), max(values.max(), values.mean() + reach), 160)
                heights, edges = np.histogram(values, _bin_edges(values, x[-1] - x[0]), density=True)
                curve = np.array([x, rule.marginal(index, position, x)])
                panels.append(Histogram(self._feature_title(rule, position), edges, heights, curve))
            return histogram_strip(panels, self.model.legend.classes[index].colour)

        for index, (name, count) in enumerate(zip(self.model.legend.names, self.samples.counts(), strict=True)):
            page.picture(partial(strip, index), f"{name}: {count:,} pixels.")

    def _feature_title(self, rule: GaussianRule, position: int) -> str:
        if rule.space.projection is not None:
            return f"Component {position + 1}"
        band = self.image.bands[rule.space.bands[position]]
        # The plots' font lacks most other scripts.
        return band.name[:20] if band.name and band.name.isascii() else f"Band {band.number}"


def _rate_cell(rate: float, is_correct: bool) -> Cell:
    return Cell(percent(rate), shade=round(rate, 3) * (1 if is_correct else -1), strong=is_correct)


def _bin_edges(values: np.ndarray, span: float) -> np.ndarray:
    """Choose bins that span a whole number of quantisation steps, so that the histogram shows no aliasing."""
    gaps = np.diff(np.unique(values))
    step = gaps.min() if len(gaps) else span / 20
    width = step * max(round(span / np.clip(np.sqrt(len(values)) * 1.5, 10, 36) / step), 1)
    return values.min() - step / 2 + width * np.arange(int((np.ptp(values) + step / 2) / width) + 2)
