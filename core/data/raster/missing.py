"""Keeping pixels that lack some of their bands."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np


class Imputer(Protocol):
    def fill(self, values: np.ndarray, missing: np.ndarray) -> np.ndarray:
        """Fill (bands, rows, columns) `values` where they are `missing`. Returns each pixel's uncertainty, 0 to 1."""

    def to_json(self) -> dict[str, Any]: ...


@dataclass(frozen=True)
class MissingBands:
    most: float  # the share of its bands that a valid pixel may lack
    imputer: Imputer | None = None  # without one, the missing values are NaN
    seen_in_sample: bool = False  # a sample of the image held such pixels

    def allowed(self, bands: int) -> int:
        """Count the bands that a pixel may lack. It always needs at least one."""
        return min(int(self.most * bands + 1e-9), bands - 1)

    def fill(self, values: np.ndarray, missing: np.ndarray) -> np.ndarray | None:
        if self.imputer:
            return self.imputer.fill(values, missing)
        values[missing] = np.nan
        return None
