"""Point targets, which are removed before smoothing and restored after it, so that they neither fade nor ring."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from ...base.compiled.jit import kernel
from ...data.tiles.plane_kernels import correlate
from ...data.tiles.planes import centre
from ...shared.speckle.speckle import Speckle

f32 = np.float32

_BOX, _AWAY = 5, 5  # the background is measured in squares of this side, centred this far away
REACH = _AWAY + _BOX // 2 + 1
# The chance that speckle alone is as bright as a point's peak, and as the pixels beside it that belong to it.
_PEAK_CHANCE, _SKIRT_CHANCE = 2e-6, 2e-3


def rare_amplitude(speckle: Speckle, chance: float) -> float:
    """The multiple of its mean that the amplitude of speckle exceeds with this probability."""
    return math.sqrt(special.gammainccinv(speckle.looks, chance) / speckle.looks) / speckle.amplitude_mean


def without_points(amplitude: np.ndarray, valid: np.ndarray, speckle: Speckle) -> tuple[np.ndarray, np.ndarray]:
    """Replace point targets by their background. Return the amplitude and their mask, without a border of `REACH`."""
    taps = np.ones(_BOX, f32)
    means = correlate(amplitude, taps, taps)
    means /= f32(_BOX**2) if valid.all() else np.maximum(correlate(valid.astype(f32), taps, taps), f32(1))
    peak, skirt = (f32(rare_amplitude(speckle, chance)) for chance in (_PEAK_CHANCE, _SKIRT_CHANCE))
    return _replace_points(np.ascontiguousarray(centre(amplitude, means)), means, peak, skirt)


@kernel
def _replace_points(
    amplitude: np.ndarray, means: np.ndarray, peak: float, skirt: float
) -> tuple[np.ndarray, np.ndarray]:
    """Test each pixel against the brightest of its four sides, as in GO-CFAR, so that edges give no points."""
    border = _AWAY + 1
    out = amplitude[border:-border, border:-border].copy()
    is_point = np.zeros(out.shape, np.bool_)
    height, width = out.shape
    for y in range(-1, height + 1):
        row, above, below = amplitude[y + border, _AWAY:], means[y + 1, _AWAY:], means[y + border + _AWAY, _AWAY:]
        left, right = means[y + border], means[y + border, 2 * _AWAY :]
        for x in range(width + 2):
            background = max(max(above[x], below[x]), max(left[x], right[x]))
            if row[x] > peak * background > 0:
                level = (above[x] + below[x] + left[x] + right[x]) / f32(
                    (above[x] > 0) + (below[x] > 0) + (left[x] > 0) + (right[x] > 0)
                )
                for down in range(max(y - 1, 0), min(y + 2, height)):
                    for across in range(max(x - 2, 0), min(x + 1, width)):
                        if out[down, across] > skirt * background:
                            out[down, across], is_point[down, across] = level, True
    return out, is_point
