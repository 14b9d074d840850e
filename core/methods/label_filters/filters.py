"""The post-classification label filters, on arrays."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from . import kernels as filter_kernels
from .options import LabelFilter


def filter_reach(windows: Sequence[int]) -> int:
    return sum(side // 2 for side in windows)


def filter_labels(labels: np.ndarray, classes: int, method: LabelFilter, windows: Sequence[int]) -> np.ndarray:
    """Filter (rows, columns) class indices once for each odd side in `windows` (Vasilyeva and Lukin, 2019).

    Indices of `classes` or more are nodata: they cast no vote and are left unchanged. The uint8 result lacks a border
    of `filter_reach(windows)` pixels. Wider windows and more passes remove more noise, and more thin features.
    """
    labels = np.ascontiguousarray(labels, np.uint8)
    for side in windows:
        zero = np.uint8(0) if side * side + 2 <= 255 else np.uint16(0)
        if method == LabelFilter.WEIGHTED_MAJORITY:
            labels = filter_kernels.weighted_majority(labels, classes)
            continue
        modes = filter_kernels.majority(labels, classes, side, zero)
        if method == LabelFilter.EXTENDED_MEDIAN:
            modes = filter_kernels.extended_median(labels, classes, side, modes, zero)
        labels = modes
    return labels
