"""What a band of radar backscatter records about itself, so that later steps need not guess it."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

from osgeo import gdal

from .metadata import own_item

_BACKSCATTER, _NUMBERS = "NOISEWISE_BACKSCATTER", ("NOISEWISE_LOOKS", "NOISEWISE_CORRELATION", "NOISEWISE_NOISE")


@dataclass(frozen=True)
class RadarRecord:
    backscatter: str = ""  # sigma0 or gamma0; empty if the band records nothing
    looks: float = 0.0  # equivalent ones, with the noise in; 0 if unknown
    correlation: float = 0.0  # of the speckle of neighbouring pixels
    noise: float = 0.0  # the highest thermal noise that was subtracted, as linear backscatter

    @classmethod
    def read(cls, dataset: gdal.Dataset, band: gdal.Band) -> RadarRecord:
        """A damaged record counts as none."""
        if backscatter := own_item(dataset, band, _BACKSCATTER):
            with suppress(ValueError):
                numbers = [float(own_item(dataset, band, name) or 0) for name in _NUMBERS]
                if all(0 <= number < math.inf for number in numbers):
                    return cls(backscatter, *numbers)
        return cls()

    @property
    def items(self) -> dict[str, str]:
        numbers = zip(_NUMBERS, (self.looks, self.correlation, self.noise), strict=True)
        return (
            {_BACKSCATTER: self.backscatter, **{name: f"{n:g}" for name, n in numbers if n}} if self.backscatter else {}
        )

    def write(self, band: gdal.Band) -> None:
        for name, text in self.items.items():
            band.SetMetadataItem(name, text)
