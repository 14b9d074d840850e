"""Reducing (observations, bands, pixels) float32 values over time. NaN marks a value that is not clear."""

from __future__ import annotations

import numpy as np

from ...base.compiled.fastmath import max32, min32, sqrt32
from ...base.compiled.jit import kernel

f32 = np.float32
_RUN = 512  # pixels that are worked on together, and stay in the cache
_LAST = 3e38  # sorts after every value
_PRIOR = 0.05  # of the curve's whole variation, which pulls a pixel's gain towards 1


@kernel
def lay_under(values: np.ndarray, valid: np.ndarray, out: np.ndarray) -> None:
    """Copy the valid values to where `out` has none yet."""
    for x in range(len(out)):
        own, new = out[x], values[x]
        out[x] = new if (own != own) & valid[x] else own


@kernel
def count_clear(values: np.ndarray, inside: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Add each pixel's observations that have any band to `counts`. Returns each observation's clear pixels."""
    totals, seen = np.zeros(len(values), np.int64), np.empty(len(counts), np.uint16)
    for n in range(len(values)):
        seen[:] = 0
        for band in range(values.shape[1]):
            line = values[n, band]
            for x in range(len(counts)):
                seen[x] |= np.uint16((line[x] == line[x]) & inside[x])
        total = np.int32(0)
        for x in range(len(counts)):
            counts[x] += seen[x]
            total = np.int32(total + seen[x])
        totals[n] = total
    return totals


@kernel
def median(values: np.ndarray, pairs: np.ndarray, out: np.ndarray) -> None:
    """Each band's median, by a sorting network whose comparators are the rows of `pairs`."""
    observations, bands, pixels = values.shape
    ranked, counts, middle = np.empty((observations, _RUN), f32), np.empty(_RUN, np.int32), np.empty(_RUN, f32)
    for band in range(bands):
        for start in range(0, pixels, _RUN):
            size = min(_RUN, pixels - start)
            counts[:], middle[:] = 0, 0
            for n in range(observations):
                line, copy = values[n, band, start:], ranked[n]
                for x in range(size):
                    is_clear = line[x] == line[x]
                    copy[x], counts[x] = line[x] if is_clear else f32(_LAST), counts[x] + np.int32(is_clear)
            for pair in range(len(pairs)):
                low, high = ranked[pairs[pair, 0]], ranked[pairs[pair, 1]]
                for x in range(size):
                    low[x], high[x] = min32(low[x], high[x]), max32(low[x], high[x])
            # The value of rank n counts half if it is one of two in the middle, and whole if it is the only one.
            for n in range(observations // 2 + 1):
                line, odd = ranked[min(n, observations - 1)], np.int32(2 * n + 1)
                for x in range(size):
                    off = abs(counts[x] - odd)
                    middle[x] += line[x] * (f32(1) if off == 0 else f32(0.5) if off == 1 else f32(0))
            result = out[band, start:]
            for x in range(size):
                result[x] = middle[x] if counts[x] else f32(np.nan)


@kernel
def medoid_scores(values: np.ndarray) -> np.ndarray:
    """Minus the sum of each observation's distances to the others (Flood, 2013). NaN if it lacks a band."""
    observations, bands, pixels = values.shape
    scores, squares = np.zeros((observations, pixels), f32), np.empty(_RUN, f32)
    for start in range(0, pixels, _RUN):
        size = min(_RUN, pixels - start)
        for n in range(observations):
            for other in range(n, observations):
                squares[:] = 0
                for band in range(bands):
                    a, b = values[n, band, start:], values[other, band, start:]
                    for x in range(size):
                        squares[x] += (a[x] - b[x]) * (a[x] - b[x])
                own, its = scores[n, start:], scores[other, start:]
                for x in range(size):
                    own[x] -= sqrt32(squares[x]) if other == n or squares[x] == squares[x] else f32(0)
                for x in range(size):
                    its[x] -= sqrt32(squares[x]) if squares[x] == squares[x] else f32(0)
    return scores


@kernel
def take_best(values: np.ndarray, scores: np.ndarray, out: np.ndarray) -> None:
    """All bands of the first observation with the highest score. A band that it lacks comes from the next best."""
    observations, bands, pixels = values.shape
    best = np.empty(pixels, f32)
    for band in range(bands):
        result = out[band]
        best[:], result[:] = -np.inf, np.nan
        for n in range(observations):
            line, own = values[n, band], scores[n]
            for x in range(pixels):
                score = own[x] if own[x] == own[x] else f32(-_LAST)
                is_better = (score > best[x]) & (line[x] == line[x])
                result[x], best[x] = line[x] if is_better else result[x], score if is_better else best[x]


@kernel
def interpolate_gaps(series: np.ndarray, days: np.ndarray, curves: np.ndarray) -> None:
    """Fill the NaN of (periods, bands, pixels), as `gaps` describes. With a flat curve, it is `numpy.interp`."""
    periods, bands, pixels = series.shape
    # The value, the day and the curve's level at the last clear period, for each period and then as they run.
    earlier, last = np.empty((periods, 3, _RUN), f32), np.empty((3, _RUN), f32)
    value, day, level = last[0], last[1], last[2]
    products, squares = np.empty(_RUN, f32), np.empty(_RUN, f32)
    for band in range(bands):
        levels, lowest, highest, prior = curves[band, 0], curves[band, 1], curves[band, 2], 1e-30
        for period in range(1, periods):
            prior += _PRIOR * (levels[period] - levels[period - 1]) ** 2 / (days[period] - days[period - 1])
        for start in range(0, pixels, _RUN):
            size = min(_RUN, pixels - start)
            value[:], day[:], level[:], products[:], squares[:] = np.nan, 0, 0, prior, prior
            for period in range(periods):
                line, now, common = series[period, band, start:], days[period], levels[period]
                for x in range(size):
                    step, rise, is_clear = line[x] - value[x], common - level[x], line[x] == line[x]
                    if step == step:
                        products[x] += step * rise / (now - day[x])
                        squares[x] += rise * rise / (now - day[x])
                    if is_clear:
                        value[x], day[x], level[x] = line[x], now, common
                    earlier[period, 0, x], earlier[period, 1, x], earlier[period, 2, x] = value[x], day[x], level[x]
            value[:] = np.nan
            for period in range(periods - 1, -1, -1):
                line, now, common, before = series[period, band, start:], days[period], levels[period], earlier[period]
                for x in range(size):
                    if line[x] == line[x]:
                        value[x], day[x], level[x] = line[x], now, common
                        continue
                    if before[0, x] != before[0, x]:
                        plain, expected = value[x], level[x]
                    elif value[x] != value[x]:
                        plain, expected = before[0, x], before[2, x]
                    else:
                        share = (now - before[1, x]) / (day[x] - before[1, x])
                        plain = before[0, x] + share * (value[x] - before[0, x])
                        expected = before[2, x] + share * (level[x] - before[2, x])
                    if plain == plain:
                        filled = plain + min(max(products[x] / squares[x], f32(0)), f32(2)) * (common - expected)
                        line[x] = min(max(filled, min(lowest[period], plain)), max(highest[period], plain))
