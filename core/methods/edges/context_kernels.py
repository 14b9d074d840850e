"""Inputs of the multi-scale network's second stage, which describe the first stage's output around each pixel.

Planes are flattened and keep their size, so each step invalidates a few more pixels of the border.
"""

from __future__ import annotations

import numpy as np

from ...base.compiled.fastmath import exp32, log32
from ...base.compiled.jit import inline, kernel
from .profile_kernels import contrast, squash

f32 = np.float32
INPUTS = 16
REACH = 19
DIFFUSION_STEPS = (1, 2, 4, 4)
LARGEST_EVIDENCE, UNKNOWN_EVIDENCE = 8.0, -5.0
SPARE, PLANES = 15, 20  # the planes before SPARE are inputs, and the noise level is one more


@kernel
def _combine(plane: np.ndarray, step: int, largest: bool, out: np.ndarray) -> None:
    """The 1-2-1 mean, or the largest, of each pixel and the two `step` away."""
    before, middle, after, result = plane, plane[step:], plane[2 * step :], out[step:]
    if largest:
        for x in range(len(after)):
            result[x] = max(middle[x], max(before[x], after[x]))
    else:
        for x in range(len(after)):
            result[x] = f32(0.5) * middle[x] + f32(0.25) * (before[x] + after[x])


@kernel
def _filter(
    plane: np.ndarray, stride: int, first: int, last: int, largest: bool, spare: np.ndarray, out: np.ndarray
) -> None:
    """Apply a separable mean or maximum filter, with steps that double from `first` to `last` (à trous)."""
    step = first
    while step <= last:
        _combine(plane if step == first else out, step, largest, spare)
        _combine(spare, step * stride, largest, out)
        step *= 2


@kernel
def _diffuse(amplitude: np.ndarray, openness: np.ndarray, unit: int, count: int, out: np.ndarray) -> None:
    """Do one step of edge-stopping diffusion: average with the pixels `count` units away, unless an edge intervenes."""
    far, half = count * unit, (count + 1) // 2 * unit
    third = (3 * count + 3) // 4 * unit
    before, own, after, result = amplitude, amplitude[far:], amplitude[2 * far :], out[far:]
    a, b, c, d = openness, openness[far - third :], openness[far - half :], openness[far - unit :]
    e, f, g, h = openness[far + unit :], openness[far + half :], openness[far + third :], openness[2 * far :]
    for x in range(len(after)):
        back, forth = min(min(a[x], b[x]), min(c[x], d[x])), min(min(e[x], f[x]), min(g[x], h[x]))
        result[x] = (own[x] + back * before[x] + forth * after[x]) / (f32(1) + back + forth)


@inline
def _length(x: float, y: float) -> float:
    return np.sqrt(x * x + y * y)


@kernel
def _slope(amplitude: np.ndarray, stride: int, gain: float, out: np.ndarray) -> None:
    left, right, below, result = amplitude[stride - 1 :], amplitude[stride + 1 :], amplitude[2 * stride :], out[stride:]
    for x in range(len(below)):
        result[x] = squash(gain * _length(contrast(left[x], right[x]), contrast(amplitude[x], below[x])))


@kernel
def _ridge(plane: np.ndarray, stride: int, steepness: np.ndarray, sharpness: np.ndarray) -> None:
    """The gradient's length, and the difference of the two principal curvatures."""
    nw, n, ne = plane, plane[1:], plane[2:]
    w, e = plane[stride:], plane[stride + 2 :]
    sw, s, se = plane[2 * stride :], plane[2 * stride + 1 :], plane[2 * stride + 2 :]
    first, second = steepness[stride + 1 :], sharpness[stride + 1 :]
    for x in range(len(se)):
        first[x] = _length(e[x] - w[x], s[x] - n[x])
    for x in range(len(se)):
        second[x] = _length(e[x] + w[x] - n[x] - s[x], f32(0.5) * (nw[x] + se[x] - ne[x] - sw[x]))


@kernel
def context_features(
    evidence: np.ndarray, amplitude: np.ndarray, valid: np.ndarray, noise: float, work: np.ndarray
) -> None:
    """Fill the first INPUTS rows of `work`, (PLANES, pixels), from the first stage's log odds."""
    stride, odds, known = evidence.shape[1], evidence.ravel(), valid.ravel()
    own, spare, chance, openness, level, other = work[0], work[SPARE], work[16], work[17], work[18], work[19]
    for x in range(len(own)):
        bounded = min(max(odds[x], f32(-LARGEST_EVIDENCE)), f32(LARGEST_EVIDENCE))
        own[x] = bounded if known[x] else f32(UNKNOWN_EVIDENCE)
    for x in range(len(own)):
        chance[x] = f32(1) / (f32(1) + exp32(-own[x]))
        openness[x] = (f32(1) - chance[x]) * (f32(1) - chance[x])
    no, yes, one = np.bool_(False), np.bool_(True), np.int64(1)
    for scale in range(3):
        _filter(work[scale], stride, one << scale, one << scale, no, spare, work[1 + scale])
        _filter(chance, stride, one << scale, one << scale, no, spare, chance)
        logarithm = work[4 + scale]
        for x in range(len(own)):
            logarithm[x] = log32(chance[x])
    _ridge(work[1], stride, work[7], work[8])
    _filter(own, stride, one, one + 1, yes, spare, work[9])

    _filter(amplitude.ravel(), stride, one, one + 3, no, spare, level)
    _slope(level, stride, f32(60) / noise, work[10])
    flat = amplitude.ravel()
    for x in range(len(own)):
        level[x] = other[x] = flat[x]
    for count in DIFFUSION_STEPS:
        _diffuse(level, openness, one, count, other)
        _diffuse(other, openness, stride, count, level)
    _slope(level, stride, f32(40) / noise, work[11])
    _filter(level, stride, one, one + 1, no, spare, level)
    _slope(level, stride, f32(60) / noise, work[12])
    _filter(work[11], stride, one, one, no, spare, work[13])
    _filter(work[13], stride, one + 1, one + 3, no, spare, work[14])
    spare[:] = np.log(noise)
