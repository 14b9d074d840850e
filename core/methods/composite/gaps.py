"""Filling the gaps of a time series.

A pixel is modelled as its own multiple of the scene's common curve, plus a random walk. The best estimate of a random
walk is a straight line between its neighbours in time, so the curve adds what that line would miss, such as a green-up
or a snowfall.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...data.tiles.random import position_keys
from .kernels import interpolate_gaps

_LEAST_CLEAR, _FEWEST_CLEAR = 0.02, 20  # of the sampled pixels, for a period to have a level of its own
_HIDDEN, _LEAST_GAIN = 0.1, 0.05  # the share of values on which the curve is tested, and of the error that it must save


@dataclass(frozen=True)
class GapFiller:
    days: np.ndarray  # of the periods
    curves: np.ndarray  # (bands, 3, periods): the common level, and the lowest and highest value that was seen

    @classmethod
    def fit(cls, sample: np.ndarray, days: np.ndarray) -> GapFiller:
        """From (periods, bands, pixels) with NaN for gaps. A band whose curve does not help gets straight lines."""
        days, curves = (days - days[0]).astype(np.float32), np.zeros((sample.shape[1], 3, len(days)), np.float32)
        for values, curve in zip(sample.swapaxes(0, 1), curves, strict=True):
            is_clear = values == values
            curve[1], curve[2] = (
                values.min(1, where=is_clear, initial=3e38),
                values.max(1, where=is_clear, initial=-3e38),
            )
            is_hidden = is_clear & (position_keys(*np.indices(values.shape, sparse=True)) < _HIDDEN * 2.0**64)
            shown, errors = np.where(is_hidden, np.nan, values), []
            seen = np.cumsum(shown == shown, axis=0)
            is_hidden &= (seen > 0) & (seen < seen[-1])
            for curve[0] in (0, _common_level(shown, days)):
                interpolate_gaps(filled := shown[:, None].copy(), days, curve[None])
                errors.append(np.abs(filled[:, 0] - values)[is_hidden].sum())
            curve[0] = _common_level(values, days) if errors[1] < (1 - _LEAST_GAIN) * errors[0] else 0
        return cls(days, curves)

    def fill(self, series: np.ndarray) -> None:
        """In place, for float32 (periods, bands, pixels)."""
        interpolate_gaps(series, self.days, self.curves)


def _common_level(values: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The least-squares curve through the steps between each pixel's clear values.

    Unlike each period's mean, it does not depend on which ground the clouds happened to hide.
    """
    counts = np.count_nonzero(values == values, axis=1)
    usable = np.flatnonzero(counts >= max(_LEAST_CLEAR * counts.max(), _FEWEST_CLEAR))
    if len(usable) < 3:
        return np.zeros(len(days))
    pixels, periods = np.nonzero(~np.isnan(values[usable].T))
    known, is_step = values[usable[periods], pixels].astype(float), pixels[1:] == pixels[:-1]
    starts, ends, steps = periods[:-1][is_step], periods[1:][is_step], np.diff(known)[is_step]
    weights, size = 1 / (days[usable][ends] - days[usable][starts]), len(usable)
    links = np.bincount(starts * size + ends, weights, size**2).reshape(size, size)
    laplacian = np.diag((links + links.T).sum(axis=1)) - links - links.T
    pulls = np.bincount(ends, weights * steps, size) - np.bincount(starts, weights * steps, size)
    return np.interp(days, days[usable], np.linalg.lstsq(laplacian, pulls, rcond=1e-10)[0])
