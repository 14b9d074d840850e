"""Whether a change is a fall or a rise, once the second date has the radiometry of the first."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.raster.image import Image
from ...shared.spectral.roles import band_roles
from .alteration import Alteration


def vegetation_bands(image: Image) -> list[int]:
    """The positions of red and near infrared, or that of NDVI. It is empty if the bands are not known."""
    roles, names = band_roles(image), [band.name.upper().partition(" ")[0] for band in image.bands]
    if {"red", "nir"} <= set(roles):
        return [roles.index("red"), roles.index("nir")]
    return [names.index("NDVI")] if "NDVI" in names else []


@dataclass(frozen=True)
class Direction:
    quantity: str
    bands: Sequence[int]
    gains: np.ndarray  # for each band of the second date
    offsets: np.ndarray
    is_ratio: bool  # of two bands

    @classmethod
    def fit(cls, alteration: Alteration, is_radar: bool, vegetation: Sequence[int]) -> Direction:
        (first, second), deviations = alteration.means, alteration.deviations
        gains = np.ones(len(first)) if is_radar else deviations[0] / deviations[1]
        quantity = "backscatter" if is_radar else "NDVI" if vegetation else "brightness"
        gains, offsets = gains.astype(np.float32), (first - gains * second).astype(np.float32)
        return cls(quantity, vegetation or range(len(first)), gains, offsets, len(vegetation) == 2)

    def of(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """A plane that is positive for a rise."""
        matched = (after[band] * self.gains[band] + self.offsets[band] for band in self.bands)
        if self.is_ratio:
            (red, nir), (old_red, old_nir) = matched, (before[band] for band in self.bands)
            return nir * old_red - old_nir * red
        return sum((own - before[band] for band, own in zip(self.bands, matched, strict=True)), np.float32(0))
