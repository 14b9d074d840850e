"""Kernels of calibration and terrain correction. Whole coordinates are the centres of pixels, and NaN is nodata."""

from __future__ import annotations

import numpy as np

from ....base.compiled.jit import inline, kernel

f32 = np.float32
# The fields of an `Acquisition`'s `GroundRanges`, as a plain tuple.
Ranges = tuple[np.ndarray, float, float, float, float]


@kernel
def blend_rows(rows: np.ndarray, places: np.ndarray, left: int, right: int) -> np.ndarray:
    """Some columns of a table, at fractional rows."""
    out = np.empty((len(places), right - left), f32)
    for y in range(len(out)):
        first = int(places[y])
        above, below, row = rows[first, left:right], rows[min(first + 1, len(rows) - 1), left:right], out[y]
        share = f32(places[y] - first)
        for x in range(len(row)):
            row[x] = above[x] + share * (below[x] - above[x])
    return out


@kernel
def between_nodes(nodes: np.ndarray, step: int, start: tuple[int, int], shape: tuple[int, int]) -> np.ndarray:
    """Interpolate (fields, rows, columns) nodes bilinearly, over a window that begins `start` pixels from the first."""
    out = np.empty((len(nodes), shape[0], shape[1]))
    for field in range(len(nodes)):
        for y in range(shape[0]):
            cell, down = (y + start[0]) // step, (y + start[0]) % step / step
            above, below = nodes[field, cell], nodes[field, cell + 1]
            for node in range(len(above) - 1):
                left = above[node] + down * (below[node] - above[node])
                slope = (above[node + 1] + down * (below[node + 1] - above[node + 1]) - left) / step
                first = node * step - start[1]
                run, skipped = out[field, y, max(first, 0) : first + step], max(-first, 0)
                for x in range(len(run)):
                    run[x] = left + slope * (x + skipped)
    return out


@inline
def _cubic_weights(t: float) -> tuple[float, float, float, float]:
    """Catmull-Rom's, which pass through the data with a continuous slope."""
    return (
        ((1 - 0.5 * t) * t - 0.5) * t,
        (1.5 * t - 2.5) * t * t + 1,
        ((2 - 1.5 * t) * t + 0.5) * t,
        0.5 * (t - 1) * t * t,
    )


@inline
def _height(heights: np.ndarray, origin: tuple[int, int], row: float, column: float) -> float:
    top, left = np.floor(row), np.floor(column)
    y, x = top - origin[0] - 1, left - origin[1] - 1
    if not (0 <= y < heights.shape[0] - 3 and 0 <= x < heights.shape[1] - 3):
        return np.nan
    down, (a, b, c, d), total = _cubic_weights(row - top), _cubic_weights(column - left), 0.0
    i, j, one = np.uintp(y), np.uintp(x), np.uintp(1)  # unsigned, so that numba adds no code for negative indices
    for weight in down:
        first, second = a * heights[i, j] + b * heights[i, j + one], c * heights[i, j + one + one]
        total += weight * (first + second + d * heights[i, j + one + one + one])
        i += one
    return total


@inline
def _nearest(plane: np.ndarray, origin: tuple[int, int], row: float, column: float) -> float:
    y, x = np.floor(row + 0.5) - origin[0], np.floor(column + 0.5) - origin[1]
    return plane[np.uintp(y), np.uintp(x)] if 0 <= y < plane.shape[0] and 0 <= x < plane.shape[1] else np.nan


@kernel
def heights_at(
    known: np.ndarray, extended: np.ndarray, origin: tuple[int, int], rows: np.ndarray, columns: np.ndarray
) -> np.ndarray:
    """Cubic interpolation in `extended`, wherever the nearest pixel of `known` has a height."""
    out = np.empty(rows.shape)
    for y in range(len(out)):
        for x in range(out.shape[1]):
            is_void = np.isnan(_nearest(known, origin, rows[y, x], columns[y, x]))
            out[y, x] = np.nan if is_void else _height(extended, origin, rows[y, x], columns[y, x])
    return out


@inline
def _slant_range(base: float, cosine: float, height: float) -> float:
    """Of a point `height` above one whose range is `base`, and whose incidence angle has this cosine."""
    return np.sqrt(base * base + height * (height - 2 * base * cosine))


@inline
def _sample(table: Ranges, line: float, slant_range: float) -> float:
    """It goes on straight beyond the table's ranges."""
    samples, first_line, line_step, first_range, range_step = table
    row = min(max((line - first_line) * (1 / line_step), 0.0), len(samples) - 1.000001)
    column = (slant_range - first_range) * (1 / range_step)
    i, j, one = np.uintp(row), np.uintp(min(max(column, 0.0), samples.shape[1] - 2.0)), np.uintp(1)
    near = samples[i, j] + (row - i) * (samples[i + one, j] - samples[i, j])
    far = samples[i, j + one] + (row - i) * (samples[i + one, j + one] - samples[i, j + one])
    return near + (column - j) * (far - near)


@kernel
def radar_positions(fields: np.ndarray, heights: np.ndarray, table: Ranges) -> np.ndarray:
    """Lines and samples. `fields` are at height 0: the line, its change with height, the range and cos θ."""
    out = np.full((2, heights.shape[0], heights.shape[1]), np.nan)
    for y in range(len(heights)):
        for x in range(heights.shape[1]):
            height = heights[y, x]
            line, slant_range = (
                fields[0, y, x] + height * fields[1, y, x],
                _slant_range(fields[2, y, x], fields[3, y, x], height),
            )
            if np.isfinite(line + slant_range):
                out[0, y, x], out[1, y, x] = line, _sample(table, line, slant_range)
    return out


@kernel
def resample(planes: np.ndarray, origin: tuple[int, int], positions: np.ndarray, smooth: int) -> np.ndarray:
    """The first `smooth` planes bilinearly over their valid pixels, and the others by nearest neighbour.

    A result is valid where the nearest pixel is. The planes' outer pixels are never the nearest.
    """
    out, one = np.full((len(planes), positions.shape[1], positions.shape[2]), np.nan, f32), np.uintp(1)
    for y in range(out.shape[1]):
        for x in range(out.shape[2]):
            top, left = np.floor(positions[0, y, x]), np.floor(positions[1, y, x])
            if not (0 <= top - origin[0] < planes.shape[1] - 1 and 0 <= left - origin[1] < planes.shape[2] - 1):
                continue
            down, across = f32(positions[0, y, x] - top), f32(positions[1, y, x] - left)
            i, j, up, back = np.uintp(top - origin[0]), np.uintp(left - origin[1]), f32(1) - down, f32(1) - across
            weights = up * back, up * across, down * back, down * across
            for n in range(len(planes)):
                nearest = planes[n, i + np.uintp(down >= 0.5), j + np.uintp(across >= 0.5)]
                if n >= smooth or np.isnan(nearest):
                    out[n, y, x] = nearest
                    continue
                values = planes[n, i, j], planes[n, i, j + one], planes[n, i + one, j], planes[n, i + one, j + one]
                total, weight = f32(0), f32(0)
                for corner in range(4):
                    if not np.isnan(values[corner]):
                        total, weight = total + weights[corner] * values[corner], weight + weights[corner]
                out[n, y, x] = total / weight
    return out


@kernel
def trace_profiles(
    heights: np.ndarray, origin: tuple[int, int], fields: np.ndarray, out: np.ndarray, first: int
) -> None:
    """Put the slant range and the look angle of the terrain along each line into `out`, from the column `first` on.

    `fields` are at height 0: the DEM's row and column, their changes with height, the range, cos θ, sin θ and the look
    angle. The plane of zero Doppler is not quite vertical, so a higher point lies at another place in the DEM.
    """
    for y in range(fields.shape[1]):
        for x in range(fields.shape[2]):
            row, column = fields[0, y, x], fields[1, y, x]
            rough = _nearest(heights, origin, row, column)
            height = _height(heights, origin, row + rough * fields[2, y, x], column + rough * fields[3, y, x])
            base, cosine = fields[4, y, x], fields[5, y, x]
            out[0, y, first + x] = _slant_range(base, cosine, height)
            out[1, y, first + x] = fields[7, y, x] + height * fields[6, y, x] / (base - height * cosine)


@kernel
def illuminate(profiles: np.ndarray, table: Ranges, corner: tuple[int, int], width: int) -> np.ndarray:
    """For a window of the image: the illuminated area over the slant-range area, and where the range folds back.

    The second plane is 1 for a fold that is lit, and 0.5 for one in shadow.

    A facet between two points of a profile shows the sensor an area of R · Δ(look angle), less what nearer terrain
    hides. It is shared among the samples that its ranges span.
    """
    out, depths = np.zeros((2, profiles.shape[1], width), f32), np.empty(width, f32)
    for y in range(profiles.shape[1]):
        ranges, looks, areas, folds = profiles[0, y], profiles[1, y], out[0, y], out[1, y]
        horizon, start, depths[:] = 0.0, np.nan, 0
        for point in range(len(ranges)):
            if np.isnan(ranges[point]):
                start = np.nan
                continue
            end = _sample(table, corner[0] + y, ranges[point]) + 0.5 - corner[1]
            if not np.isnan(start):
                low, high, depth = min(start, end), max(start, end) + 1e-9, ranges[point] - ranges[point - 1]
                area, share = ranges[point] * max(looks[point] - horizon, 0.0), 1 / (high - low)
                for sample in range(int(max(low, 0.0)), int(min(np.ceil(high), width))):
                    part = (min(high, sample + 1) - max(low, sample)) * share
                    areas[sample] += part * area
                    depths[sample] += part * abs(depth)
                # A sample more on each side, since a map's pixel at the fold itself may round to that one.
                for sample in range(int(max(low - 1, 0.0)), int(min(np.ceil(high) + 1, width)) if depth <= 0 else 0):
                    folds[sample] = max(folds[sample], f32(1 if area > 0 else 0.5))
            horizon, start = max(horizon, looks[point]), end
        for sample in range(width):
            areas[sample] /= depths[sample]
    return out


@kernel
def sum_across(planes: np.ndarray, factor: int) -> np.ndarray:
    """(2, planes, rows, cells): the sum and the count of the valid values in each run of `factor` columns."""
    out = np.zeros((2, len(planes), planes.shape[1], -(-planes.shape[2] // factor)), f32)
    for n in range(len(planes)):
        for y in range(planes.shape[1]):
            row = planes[n, y]
            for cell in range(out.shape[3]):
                total, count = f32(0), f32(0)
                for x in range(cell * factor, min(cell * factor + factor, len(row))):
                    if not np.isnan(row[x]):
                        total, count = total + row[x], count + f32(1)
                out[0, n, y, cell], out[1, n, y, cell] = total, count
    return out
