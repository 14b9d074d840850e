"""Int32 planes of labels, which count from 0; a pixel that has none holds −1."""

from __future__ import annotations

import numpy as np

from ...base.compiled.jit import kernel
from ...base.compiled.set_kernels import number_sets, unite

i32 = np.int32


@kernel
def basins(heights: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, int]:
    """Label watershed basins by steepest descent: each valid pixel joins the lowest of its four neighbours."""
    height, width = heights.shape
    levels, present = heights.ravel(), valid.ravel()
    parents = np.arange(height * width, dtype=i32)
    for y in range(height):
        for x in range(width):
            here = y * width + x
            if not present[here]:
                parents[here] = -1
                continue
            lowest, level = here, levels[here]
            for other in (
                here + (x + 1 < width),
                here + width * (y + 1 < height),
                here - (x > 0),
                here - width * (y > 0),
            ):
                if present[other] & (other != here) & (levels[other] <= level):
                    lowest, level = other, levels[other]
            unite(parents, here, lowest)
    return parents.reshape(height, width), number_sets(parents)


@kernel
def connected_parts(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Label the 4-connected components of each label. Also return the original label of each component."""
    height, width = labels.shape
    parts, parents, owners = np.empty_like(labels), np.empty(labels.size, i32), np.empty(labels.size, i32)
    runs = 0
    for y in range(height):
        for x in range(width):
            own = labels[y, x]
            begins = x == 0 or labels[y, x - 1] != own
            if begins:
                parents[runs], owners[runs] = runs if own >= 0 else -1, own
                runs += 1
            parts[y, x] = runs - 1
            if own >= 0 and y > 0 and labels[y - 1, x] == own and (begins or labels[y - 1, x - 1] != own):
                unite(parents, runs - 1, parts[y - 1, x])
    former = np.empty(number_sets(parents[:runs]), i32)
    for run in range(runs):
        if parents[run] >= 0:
            former[parents[run]] = owners[run]
    return relabelled(parts, parents), former


@kernel
def relabelled(labels: np.ndarray, table: np.ndarray) -> np.ndarray:
    out = np.empty_like(labels)
    for y in range(len(labels)):
        for x in range(labels.shape[1]):
            out[y, x] = table[labels[y, x]] if labels[y, x] >= 0 else -1
    return out


@kernel
def cut_at_necks(labels: np.ndarray, is_deep: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like `connected_parts`, but split at narrow necks: each component of deep pixels takes the pixels nearest it."""
    height, width = labels.shape
    parts, former = connected_parts(np.where(is_deep, labels, i32(-1)))
    queue, waiting = np.empty((labels.size, 2), i32), 0
    for y in range(height):
        for x in range(width):
            if is_deep[y, x] and not (
                is_deep[max(y - 1, 0), x]
                & is_deep[min(y + 1, height - 1), x]
                & is_deep[y, max(x - 1, 0)]
                & is_deep[y, min(x + 1, width - 1)]
            ):
                queue[waiting, 0], queue[waiting, 1] = y, x
                waiting += 1
    done = 0
    while done < waiting:
        y, x = queue[done, 0], queue[done, 1]
        done += 1
        for row, column in ((y - 1, x + 0), (y + 0, x - 1), (y + 0, x + 1), (y + 1, x + 0)):
            if (
                0 <= row < height
                and 0 <= column < width
                and parts[row, column] < 0 <= labels[y, x] == labels[row, column]
            ):
                parts[row, column], queue[waiting, 0], queue[waiting, 1] = parts[y, x], row, column
                waiting += 1
    shallow, others = connected_parts(np.where(parts < 0, labels, i32(-1)))
    return np.where(shallow >= 0, shallow + i32(len(former)), parts).astype(i32), np.concatenate((former, others))


@kernel
def tally(labels: np.ndarray, count: int, planes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each label's pixel count and plane sums, and rows of (label, label, length) for labels that touch."""
    height, width = labels.shape
    totals, contacts, found = np.zeros((count, 1 + len(planes))), np.empty((2 * labels.size, 3), i32), 0
    for y in range(height):
        row, below, start = labels[y], labels[min(y + 1, height - 1)], 0
        for end in range(1, width + 1):
            own = row[start]
            if end < width and row[end] == own:
                continue
            if own >= 0:
                totals[own, 0] += end - start
                for band in range(len(planes)):
                    total = 0.0
                    for x in range(start, end):
                        total += planes[band, y, x]
                    totals[own, 1 + band] += total
                for x in range(start, end):
                    if below[x] != own and below[x] >= 0:
                        if x > start and below[x] == below[x - 1]:
                            contacts[found - 1, 2] += 1
                        else:
                            contacts[found, 0], contacts[found, 1], contacts[found, 2] = own, below[x], 1
                            found += 1
                if end < width and row[end] >= 0:
                    contacts[found, 0], contacts[found, 1], contacts[found, 2] = own, row[end], 1
                    found += 1
            start = end
    return totals, contacts[:found]
