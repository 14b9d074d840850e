"""The variance-stabilising transform of bands."""

from __future__ import annotations

import numpy as np

from ....base.compiled.jit import kernel
from ....shared.supervised.imputation_kernels import asinh32

f32 = np.float32


@kernel
def stabilise(source: np.ndarray, centre: float, scale: float, out: np.ndarray) -> None:
    """out = asinh((source − centre) / scale)."""
    middle, per_scale = f32(centre), f32(1 / scale)
    for x in range(len(out)):
        out[x] = asinh32((source[x] - middle) * per_scale)


@kernel
def standardise(planes: np.ndarray, offsets: np.ndarray, gains: np.ndarray, valid: np.ndarray) -> None:
    """In place, with 0 for invalid pixels."""
    for i in range(len(planes)):
        line, offset, gain = planes[i], offsets[i], gains[i]
        for x in range(len(line)):
            line[x] = (line[x] - offset) * gain * valid[x]
