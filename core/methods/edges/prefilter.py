"""The Lee filter on amplitude, which the single detectors may apply first."""

from __future__ import annotations

import numpy as np

from ...data.tiles.planes import inside
from ...shared.speckle.speckle import Speckle
from ..despeckle import classic_kernels

LEE_WINDOW = 5


def lee_filtered(amplitude: np.ndarray, valid: np.ndarray, speckle: Speckle) -> tuple[np.ndarray, np.ndarray]:
    """The filtered amplitude and its validity, without a border of the filter's radius."""
    means, variations = classic_kernels.local_statistics(amplitude, valid, LEE_WINDOW)
    filtered = classic_kernels.blend(amplitude, means, variations, speckle.amplitude_variation**2, 1.0)
    valid = inside(valid, LEE_WINDOW // 2)
    filtered *= valid
    return filtered, valid
