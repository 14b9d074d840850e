"""Kernels for profiles across curves and for Hough voting. Positions are (column, row) in cells."""

from __future__ import annotations

import numpy as np

from ...base.compiled.jit import inline, kernel

f32 = np.float32
FULL, UNKNOWN = 250, 255  # a cell wholly of the class, and one with no valid pixel


@inline
def _share_at(shares: np.ndarray, x: float, y: float) -> float:
    """Bilinear, from 0 to 1; negative where it is unknown."""
    height, width = shares.shape
    if not (0 <= x <= width and 0 <= y <= height):
        return -1.0
    x, y = min(max(x - 0.5, 0.0), width - 1.0), min(max(y - 0.5, 0.0), height - 1.0)
    left, top = int(x), int(y)
    right, bottom, u, v = min(left + 1, width - 1), min(top + 1, height - 1), x - left, y - top
    a, b, c, d = shares[top, left], shares[top, right], shares[bottom, left], shares[bottom, right]
    if max(a, b, c, d) == UNKNOWN:
        return -1.0
    return ((a * (1 - u) + b * u) * (1 - v) + (c * (1 - u) + d * u) * v) / FULL


@kernel
def cross_sums(
    shares: np.ndarray,
    points: np.ndarray,
    normals: np.ndarray,
    distances: np.ndarray,
    weights: np.ndarray,
    parity: float,
) -> tuple[np.ndarray, np.ndarray]:
    """At each point, Σ weight · (share ahead + parity · share behind) along its normal, and the pairs that were known.

    Only pairs with both sides known count, so that the rim of nodata is no boundary.
    """
    sums, known = np.zeros(len(points)), np.zeros(len(points))
    for i in range(len(points)):
        x, y = points[i, 0], points[i, 1]
        for j in range(len(distances)):
            dx, dy = distances[j] * normals[i, 0], distances[j] * normals[i, 1]
            ahead, behind = _share_at(shares, x + dx, y + dy), _share_at(shares, x - dx, y - dy)
            if ahead >= 0 and behind >= 0:
                sums[i] += weights[j] * (ahead + parity * behind)
                known[i] += 1 / len(distances)
    return sums, known


@kernel
def best_signs(values: np.ndarray, price: float) -> np.ndarray:
    """Choose signs that maximise the sum of the signed values, less `price` for each change, by Viterbi's method."""
    leads, signs = np.zeros(len(values)), np.ones(len(values))
    lead = 0.0  # of the best signs that end in + over the best that end in −
    for i in range(len(values)):
        lead = min(max(lead, -price), price) + 2 * values[i]
        leads[i] = lead
    sign = 1.0 if lead >= 0 else -1.0
    for i in range(len(values) - 1, -1, -1):
        if sign * leads[i] < -price:
            sign = -sign
        signs[i] = sign
    return signs


@kernel
def vote_for_lines(
    points: np.ndarray, responses: np.ndarray, normals: np.ndarray, weights: np.ndarray, bins: int
) -> np.ndarray:
    """(angles, bins) sums of the points' responses along each line. Points are in bins from the middle one."""
    votes = np.zeros((len(normals), bins + 1), f32)
    for angle in range(len(normals)):
        line = votes[angle]
        for i in range(len(points)):
            vote = 0.0
            for channel in range(weights.shape[1]):
                vote += weights[angle, channel] * responses[i, channel]
            place = points[i, 0] * normals[angle, 0] + points[i, 1] * normals[angle, 1] + bins // 2
            below = int(place)
            line[below] += vote * (below + 1 - place)
            line[below + 1] += vote * (place - below)
    return votes[:, :bins]


@kernel
def vote_for_shape(
    responses: np.ndarray, steps: np.ndarray, weights: np.ndarray, margin: int, votes: np.ndarray
) -> None:
    """Add to each centre the responses at its outline, which lies at whole `steps` from it.

    `votes` has `margin` more cells on every side, for centres beyond the map.
    """
    height, width = responses.shape[1:]
    for row in range(votes.shape[0]):
        for i in range(len(steps)):
            source_row, shift = row - margin + steps[i, 1], steps[i, 0] - margin
            first, last = max(-shift, 0), min(width - shift, votes.shape[1])
            if 0 <= source_row < height and first < last:
                line = votes[row, first:last]
                for channel in range(len(responses)):
                    source, weight = responses[channel, source_row, first + shift :], weights[i, channel]
                    for x in range(len(line)):
                        line[x] += weight * source[x]


@kernel
def sums_between(responses: np.ndarray, nodes: np.ndarray, start: int) -> np.ndarray:
    """(nodes, channels) mean responses along the segments from node `start` to each later one."""
    means = np.zeros((len(nodes), len(responses)), f32)
    for end in range(start + 1, len(nodes)):
        dx, dy = nodes[end, 0] - nodes[start, 0], nodes[end, 1] - nodes[start, 1]
        count = int(max(abs(dx), abs(dy))) + 1
        for step in range(count):
            along = (step + 0.5) / count
            column, row = int(nodes[start, 0] + along * dx), int(nodes[start, 1] + along * dy)
            for channel in range(len(responses)):
                means[end, channel] += responses[channel, row, column] / count
    return means


@kernel
def best_paths(gains: np.ndarray, segments: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the best paths through nodes in rising order, by dynamic programming.

    For each number of segments and each last node, return the total gain and the previous node.
    """
    totals = np.full((segments + 1, len(gains)), f32(-1e30))
    before = np.zeros((segments + 1, len(gains)), np.int64)
    totals[0] = 0
    for used in range(1, segments + 1):
        for start in range(len(gains)):
            for end in range(start + 1, len(gains)):
                total = totals[used - 1, start] + gains[start, end]
                if total > totals[used, end]:
                    totals[used, end], before[used, end] = total, start
    return totals, before
