"""Patch statistics and pooling. Value i of the patch at flat position x is values[offsets[i] + x]."""

from __future__ import annotations

import numpy as np

from ...base.compiled.fastmath import exp32, log32, max32
from ...base.compiled.jit import kernel
from ...base.compiled.lanes import LANES, aligned_rows, broadcast, load, load_some, store, store_some
from ...shared.supervised.gaussian_kernels import ROWS, RUN

f32 = np.float32
# Pooling adds whole numbers, so that running sums are exact wherever a tile begins.
LEVELS_IN_A_NAT = 1024


@kernel
def quadratic_form(
    values: np.ndarray, offsets: np.ndarray, centre: np.ndarray, form: np.ndarray, linear: np.ndarray, out: np.ndarray
) -> None:
    """out = dᵀ form d + linear · d, with d the patch less `centre`.

    `form` is lower triangular. It and `linear` are padded with zeros to a multiple of `ROWS`.
    """
    patch = aligned_rows(len(form), LANES)
    for x in range(0, len(out), LANES):
        for i in range(len(offsets)):
            store(patch, (i, 0), load_some(values, offsets[i] + x) - centre[i])
        total = broadcast(0)
        for i in range(0, len(form), ROWS):
            p, q, r = np.uint64(i), np.uint64(i + 1), np.uint64(i + 2)
            a, b, c = broadcast(linear[p]), broadcast(linear[q]), broadcast(linear[r])
            for j in range(np.uint64(i + ROWS)):
                value = load(patch, (j, 0))
                a += form[p, j] * value
                b += form[q, j] * value
                c += form[r, j] * value
            total += a * load(patch, (p, 0)) + b * load(patch, (q, 0)) + c * load(patch, (r, 0))
        store_some(out, x, total)


@kernel
def mix(distances: np.ndarray, constants: np.ndarray, out: np.ndarray) -> None:
    """out = ln Σ exp(constant − distance/2) over the components."""
    top, total = np.empty(RUN, f32), np.empty(RUN, f32)
    for start in range(0, len(out), RUN):
        line = out[start : start + RUN]
        top[:], total[:] = -1e38, 0
        for k in range(len(constants)):
            source, constant = distances[k, start:], constants[k]
            for x in range(len(line)):
                top[x] = max32(top[x], constant - f32(0.5) * source[x])
        for k in range(len(constants)):
            source, constant = distances[k, start:], constants[k]
            for x in range(len(line)):
                total[x] += exp32(constant - f32(0.5) * source[x] - top[x])
        for x in range(len(line)):
            line[x] = top[x] + log32(total[x])


@kernel
def correlations(values: np.ndarray, offsets: np.ndarray, templates: np.ndarray, out: np.ndarray) -> None:
    """The correlation coefficient of each patch with each template, which has mean 0 and length 1."""
    rows, mean, energy = np.empty((len(offsets), RUN), f32), np.empty(RUN, f32), np.empty(RUN, f32)
    for start in range(0, out.shape[1], RUN):
        count = min(RUN, out.shape[1] - start)
        mean[:], energy[:] = 0, 1e-30
        for i in range(len(offsets)):
            source = values[offsets[i] + start :]
            for x in range(count):
                mean[x] += source[x] / f32(len(offsets))
        for i in range(len(offsets)):
            source, row = values[offsets[i] + start :], rows[i]
            for x in range(count):
                row[x] = source[x] - mean[x]
                energy[x] += row[x] * row[x]
        for k in range(len(templates)):
            line = out[k, start : start + count]
            line[:] = 0
            for i in range(len(offsets)):
                row, weight = rows[i], templates[k, i]
                for x in range(count):
                    line[x] += weight * row[x]
            for x in range(count):
                line[x] /= np.sqrt(energy[x])


@kernel
def patch_statistics(values: np.ndarray, offsets: np.ndarray, side: int, weights: np.ndarray, out: np.ndarray) -> None:
    """Fill (3, patches) `out` with the logarithms of variance, gradient energy / variance, and x / y energy."""
    mean, variance = np.empty(RUN, f32), np.empty(RUN, f32)
    steps, cells, least = np.empty((2, RUN), f32), side * side, f32(1e-3)
    for start in range(0, out.shape[1], RUN):
        count = min(RUN, out.shape[1] - start)
        variance[:], steps[:] = least, least
        for band in range(len(weights)):
            mean[:], weight = 0, weights[band] / f32(cells * len(weights))
            for i in range(band * cells, (band + 1) * cells):
                source = values[offsets[i] + start :]
                for x in range(count):
                    mean[x] += source[x] / f32(cells)
            for i in range(cells):
                source = values[offsets[band * cells + i] + start :]
                for x in range(count):
                    variance[x] += weight * (source[x] - mean[x]) ** 2
                for axis in range(2):
                    if (i // side if axis else i % side) > 0:
                        before, total = values[offsets[band * cells + i - (side if axis else 1)] + start :], steps[axis]
                        for x in range(count):
                            total[x] += weight * (source[x] - before[x]) ** 2
        for x in range(count):
            out[0, start + x] = log32(variance[x])
            out[1, start + x] = log32((steps[0, x] + steps[1, x]) / variance[x])
            out[2, start + x] = log32(steps[0, x] / steps[1, x])


@kernel
def clipped_levels(scores: np.ndarray, whole: np.ndarray, depth: float) -> np.ndarray:
    """How far each score is below its pixel's best, at most `depth`, in levels; 0 where the patch is not `whole`."""
    levels, top = np.empty(scores.shape, np.int32), np.empty(scores.shape[2], f32)
    for row in range(scores.shape[1]):
        top[:] = -1e38
        for k in range(len(scores)):
            line = scores[k, row]
            for x in range(len(top)):
                top[x] = max32(top[x], line[x])
        counts = whole[row]
        for k in range(len(scores)):
            line, out = scores[k, row], levels[k, row]
            for x in range(len(top)):
                gap = top[x] - line[x]
                out[x] = (
                    np.int32((gap if gap < f32(depth) else f32(depth)) * f32(LEVELS_IN_A_NAT) + f32(0.5)) * counts[x]
                )
    return levels


@kernel
def window_totals(plane: np.ndarray, side: int) -> np.ndarray:
    """The int32 sum of every whole window."""
    out = np.empty((plane.shape[0] - side + 1, plane.shape[1] - side + 1), np.int32)
    columns = np.zeros(plane.shape[1], np.int32)
    for row in range(plane.shape[0]):
        entering = plane[row]
        for x in range(len(columns)):
            columns[x] += entering[x]
        if row >= side - 1:
            line, leaving, ahead = out[row - side + 1], plane[row - side + 1], columns[side - 1 :]
            total = columns[: side - 1].sum()
            for x in range(len(line)):
                total += ahead[x]
                line[x] = total
                total -= columns[x]
            for x in range(len(columns)):
                columns[x] -= leaving[x]
    return out
