"""Averaging the valid pixels in squares, also of an image that comes in strips."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from ....data.geo.window import Window
from . import kernels


def multilook(planes: np.ndarray, factor: int) -> np.ndarray:
    """(planes, rows, columns) float32. A square with no valid pixel is NaN."""
    return planes if factor == 1 else _means(kernels.sum_across(planes, factor), factor)


def multilook_strips(
    strips: Iterable[tuple[Window, np.ndarray]], whole: Window, factor: int
) -> Iterator[tuple[Window, np.ndarray]]:
    """Finish what `sum_across` began on the strips of `whole`. The windows that it yields count squares."""
    waiting: list[np.ndarray] = []
    cells = whole.in_cells(factor)
    row = cells.row
    for strip, sums in strips:
        waiting.append(sums)
        end = cells.bottom if strip.bottom == whole.bottom else strip.bottom // factor
        if end > row:
            done, rest = np.split(np.concatenate(waiting, axis=2), [(end - row) * factor], axis=2)
            yield Window(row, cells.column, end - row, cells.width), _means(done, factor)
            waiting, row = [rest], end


def _means(sums: np.ndarray, factor: int) -> np.ndarray:
    totals = sums[:, :, ::factor].copy()
    for rows in (sums[:, :, offset::factor] for offset in range(1, factor)):
        totals[:, :, : rows.shape[2]] += rows
    with np.errstate(invalid="ignore"):
        return totals[0] / totals[1]
