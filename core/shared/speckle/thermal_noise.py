"""Adding back the thermal noise that a band records as removed.

The speckle of the noise stays in an image after its mean is subtracted, so dark ground varies far more than its level
explains. With the highest noise added back, no ground varies more than speckle does.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...base.progress import Progress
from ...data.raster.bands import Band
from ...data.raster.image import Image
from .scale import Scale, from_intensity, to_intensity
from .scale_choice import declared_scale

_LEAST_SHARE = np.float32(0.01)


def with_noise_restored(image: Image, progress: Progress) -> Image:
    if any(map(removed_noise, image.bands)):
        progress.info(f"The thermal noise that was removed from “{image.name}” is allowed for, as its bands record it.")
    return image.with_bands(tuple(with_noise(band, removed_noise(band)) for band in image.bands))


def with_noise(band: Band, noise: float) -> Band:
    return replace(band, adjust=partial(_plus, np.float32(noise), declared_scale(band))) if noise else band


def without_noise(means: np.ndarray, band: Band) -> np.ndarray:
    """Take the noise from mean intensities again. What is left of ground that returns nothing is kept above 0."""
    noise = np.float32(removed_noise(band))
    return np.maximum(means - noise, noise * _LEAST_SHARE) if noise else means


def removed_noise(band: Band) -> float:
    """As intensity. It is 0 unless the band still states a scale in which Noisewise writes it."""
    return band.radar.noise if declared_scale(band) in (Scale.INTENSITY, Scale.DECIBELS) else 0.0


def _plus(noise: np.float32, scale: Scale, values: np.ndarray) -> np.ndarray:
    if scale == Scale.DECIBELS:
        return from_intensity(to_intensity(values, np.True_, scale) + noise, np.True_, scale)
    return np.maximum(values + noise, np.float32(0))
