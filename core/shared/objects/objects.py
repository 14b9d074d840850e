"""Objects are connected components of detected pixels. This module measures their centre, size and bearing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...base.progress import Progress
from ...data.geo.grid import Grid
from . import kernels
from .options import ObjectOptions
from .runs import Runs, highest_in_groups

KINDS = ("point", "line", "area")
LONGEST_POINT = 3  # pixels
LINE_ASPECT = 3  # length over width
_CHUNK = 10_000


@dataclass(frozen=True)
class Objects:
    """Runs sorted by object. `firsts` holds the index of each object's first run."""

    runs: Runs
    firsts: np.ndarray

    @classmethod
    def of(cls, runs: Runs, options: ObjectOptions) -> tuple[Objects, Runs]:
        """Group runs, given in raster order. Return the kept objects, strongest first, and the dropped runs."""
        if not len(runs):
            return cls(runs, np.empty(0, np.intp)), runs
        labels = kernels.join_runs(runs.spans, options.gap)
        kept = (np.bincount(labels, runs.lengths) >= options.min_pixels)[labels]
        if options.max_objects:
            peaks = np.full(labels.max() + 1, -np.inf)
            np.maximum.at(peaks, labels[kept], runs.peaks[kept])
            kept &= np.isin(labels, np.argsort(-peaks, kind="stable")[: options.max_objects])
        order = np.flatnonzero(kept)
        order = order[np.argsort(labels[order], kind="stable")]
        found = cls(runs.take(order), np.flatnonzero(np.diff(labels[order], prepend=-1)))
        if len(found):
            found = found.take(np.argsort(-np.maximum.reduceat(found.runs.peaks, found.firsts), kind="stable"))
        return found, runs.take(~kept)

    def __len__(self) -> int:
        return len(self.firsts)

    @property
    def run_counts(self) -> np.ndarray:
        return np.diff(self.firsts, append=len(self.runs))

    def take(self, chosen: np.ndarray) -> Objects:
        counts = self.run_counts[chosen]
        firsts = np.cumsum(counts) - counts
        return Objects(
            self.runs.take(np.repeat(self.firsts[chosen] - firsts, counts) + np.arange(counts.sum())), firsts
        )

    def strongest(self, count: int) -> Objects:
        return self.take(np.arange(min(count, len(self))))

    def extents(self) -> np.ndarray:
        """The longer side of each object's bounding box, in pixels."""
        rows, starts, ends, _ = self.runs.spans.T
        return np.maximum(_range(rows + 1, rows, self.firsts), _range(ends, starts, self.firsts))


def measure(objects: Objects, grid: Grid, progress: Progress) -> dict[str, np.ndarray]:
    """Return the objects' attributes as columns. Sizes are in metres, or in pixels if the grid has no CRS.

    Length and width are extents along the principal axes. The bearing is the long axis's, in degrees from 0 to 180
    clockwise from north (or from the top of the image). It is NaN for a round object.
    """
    chunks = np.array_split(np.arange(len(objects)), len(objects) // _CHUNK + 1)
    parts = [_measure(objects.take(chunk), grid) for chunk, _ in progress.each(chunks)]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {"id": np.arange(1, len(objects) + 1), **columns}


def _measure(objects: Objects, grid: Grid) -> dict[str, np.ndarray]:
    runs, firsts = objects.runs, objects.firsts
    owner = np.repeat(np.arange(len(objects)), objects.run_counts)
    lengths = runs.lengths.astype(float)
    pixels = np.bincount(owner, lengths)

    def average(values: np.ndarray) -> np.ndarray:
        return np.bincount(owner, lengths * values) / pixels

    x, y = runs.spans[:, 1] + lengths / 2, runs.spans[:, 0] + 0.5
    centres = np.column_stack([average(x), average(y)])
    x, y = x - centres[owner, 0], y - centres[owner, 1]
    moments = [average(x * x + lengths**2 / 12), average(x * y), average(x * y), average(y * y + 1 / 12)]
    ground = grid.ground_steps(centres) if len(objects) else None
    steps = np.tile(np.diag([1.0, -1.0]), (len(objects), 1, 1)) if ground is None else ground
    covariance = steps @ np.stack(moments, axis=1).reshape(-1, 2, 2) @ steps.transpose(0, 2, 1)
    cosine, sine = covariance[:, 1, 1] - covariance[:, 0, 0], 2 * covariance[:, 0, 1]
    is_round = np.hypot(cosine, sine) < 0.01 * (covariance[:, 0, 0] + covariance[:, 1, 1])
    bearing = np.where(is_round, np.arctan2(*steps[:, :, 0].T.copy()), np.arctan2(sine, cosine) / 2)

    def extent(angle: np.ndarray) -> np.ndarray:
        along = np.sin(angle)[:, None] * steps[:, 0] + np.cos(angle)[:, None] * steps[:, 1]
        middle = along[owner, 0] * x + along[owner, 1] * y
        reach = np.abs(along[owner, 0]) * (lengths - 1) / 2
        return _range(middle + reach, middle - reach, firsts) + np.hypot(*along.T)

    # The last digits depend on where tiles cut the runs.
    width, length = np.sort([extent(bearing), extent(bearing + np.pi / 2)], axis=0).round(6)
    kinds = np.where(objects.extents() <= LONGEST_POINT, 0, np.where(length >= LINE_ASPECT * width, 1, 2))
    peak = runs.take(highest_in_groups(runs.peaks, firsts))
    east, north = grid.to_map(centres).T
    return {
        "kind": np.array(KINDS)[kinds],
        "peak": peak.peaks,
        "pixels": pixels.astype(np.int64),
        "area": pixels * np.abs(steps[:, 0, 0] * steps[:, 1, 1] - steps[:, 0, 1] * steps[:, 1, 0]),
        "length": length,
        "width": width,
        "units": np.full(len(objects), "m" if grid.map_crs else "pixels"),
        "bearing": np.where(is_round, np.nan, np.degrees(bearing).round(6) % 180),
        "x": east,
        "y": north,
        "column": centres[:, 0],
        "row": centres[:, 1],
        "values": peak.values,
    }


def _range(highs: np.ndarray, lows: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    return np.maximum.reduceat(highs, firsts) - np.minimum.reduceat(lows, firsts)
