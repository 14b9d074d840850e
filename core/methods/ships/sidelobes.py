"""Taking away the sidelobes that bright scatterers cast along and across the track.

Their power falls with the square of the distance. How strong they are depends on the processor's window, and
their direction on the map projection, so both are measured on the brightest scatterer.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ...base.fourier import fft

_LEAST_PEAK = 30.0  # spreads; a fainter one's sidelobes are lost in the sea
_MARGIN = 2.5  # sidelobes add as waves, so they vary about their mean power
_STRONGEST = 0.8  # as an unweighted band has them; a wide hull on the arms would suggest more
_TURNS = np.radians([0, *range(-44, 0, 2), *range(2, 46, 2)])
_LONGEST_ARM = 60  # resolution cells


def sidelobe_power(smooth: np.ndarray, glow: np.ndarray, resolution: float, side: int) -> np.ndarray | None:
    """At most how much of each squared value the sidelobes of the `glow` explain. None if they are negligible.

    `smooth` is amplitude above the sea, averaged over squares of `side`.
    """
    amplitude = np.where(glow, smooth, np.float32(0))
    peak = np.unravel_index(amplitude.argmax(), amplitude.shape)
    if amplitude[peak] < _LEAST_PEAK:
        return None
    lobe = 1.1 * resolution + side / 2
    distances = np.linspace(lobe + 1, lobe + min(amplitude[peak] / 12, _LONGEST_ARM) * resolution, 16)
    angles = _TURNS[:, None, None] + np.arange(4)[:, None] * math.pi / 2
    places = np.array([peak[0] + distances * np.sin(angles), peak[1] + distances * np.cos(angles)])
    arms = ndimage.map_coordinates(np.maximum(smooth, 0), places, order=1, cval=np.nan)
    # A hull can lie along two of the four arms.
    strengths = np.sort(np.nan_to_num(arms * distances).mean(axis=2), axis=1)[:, :2].sum(axis=1)
    turn = int(strengths.argmax()) if strengths.max() > 1.1 * strengths[0] else 0
    power = _spread(np.square(amplitude), _TURNS[turn], resolution, lobe)
    expected = ndimage.map_coordinates(power, places[:, turn], order=1, mode="nearest")
    ratios = np.nansum(arms[turn], axis=1) / np.maximum(np.sqrt(expected).sum(axis=1, where=arms[turn] >= 0), 1e-9)
    ratios = np.sort(ratios[ratios > 0])[:2]
    return power * np.float32(_MARGIN * min(ratios[-1] ** 2, _STRONGEST)) if len(ratios) else None


def _spread(power: np.ndarray, turn: float, resolution: float, lobe: float) -> np.ndarray:
    """Convolved with the envelope of a squared sinc along two axes, without its main lobe."""
    shape = [fft.next_fast_len(2 * side, real=True) for side in power.shape]
    y, x = np.ix_(*((fft.fftfreq(side) * side).astype(np.float32) for side in shape))
    cosine, sine = math.cos(turn), math.sin(turn)
    along, across = np.abs(x * cosine + y * sine), np.abs(y * cosine - x * sine)
    flat = np.float32(resolution / 4)
    envelope = np.square(flat * flat / (np.maximum(along, flat) * np.maximum(across, flat)))
    envelope *= np.maximum(along, across) > lobe
    envelope /= np.float32(max(resolution, 1) * max(resolution / 2, 1))
    spread = fft.irfft2(fft.rfft2(power, shape) * fft.rfft2(envelope), shape)
    return np.maximum(spread[: power.shape[0], : power.shape[1]], 0)
