"""Warnings that two class maps differ in their legends or their scales, which the matrix would show as change."""

from __future__ import annotations

import re
from contextlib import closing

import numpy as np
from scipy import optimize

from ...base.progress import Progress
from ...data.geo.window import Window
from ...data.labels.classmap import ClassMap
from ...data.labels.legend import TRANSITION, Legend

_NOTABLE = 0.1  # of the changed pixels
_MOST_RATIO = 2.5  # between the pixel sizes
_CLUSTER = re.compile(r"cluster \d+")


def warn_of_scales(names: tuple[str, str], sizes: list[float], progress: Progress) -> None:
    """`sizes` are those of the pixels in metres, or 0 with no CRS."""
    if all(sizes) and max(sizes) > _MOST_RATIO * min(sizes):
        progress.warn(
            "pixel_sizes_differ",
            f"The pixels of “{names[0]}” are {sizes[0]:.3g} m and those of “{names[1]}” {sizes[1]:.3g} m, so detail "
            "that only the finer map has shows as change. Resample that map to the other's pixels first, by the mode.",
        )


def warn_of_legends(maps: tuple[ClassMap, ClassMap], classes: Legend, counts: np.ndarray, progress: Progress) -> None:
    """`counts` has the pixels of each pair of `classes`, with the earlier in its rows."""
    names, changes = [each.image.name for each in maps], counts - np.diag(counts.diagonal())
    if not changes.any():
        return
    is_notable = changes.sum(axis=0) + changes.sum(axis=1) > _NOTABLE * changes.sum()
    rows, columns = optimize.linear_sum_assignment(counts, maximize=True)
    agreement, best = counts.trace() / counts.sum(), counts[rows, columns].sum() / counts.sum()
    # Classes that each map alone has are likelier to be one class under two names, which is warned of in matching.
    lost, added = (np.flatnonzero(is_notable & ~counts.any(axis=axis)) for axis in (0, 1))
    if all(_CLUSTER.fullmatch(name) for name in classes.names):
        progress.warn(
            "codes_differ",
            f"“{names[0]}” and “{names[1]}” hold clusters, and each run of “Cluster image” finds its own. Unless one "
            "model made both, their differences are not change: name the clusters, or use “Detect change between two "
            "images”.",
        )
    elif best - agreement > _NOTABLE * (1 - agreement) and not all(each.names for each in maps):
        row = (counts[rows, columns] * (rows != columns)).argmax()
        progress.warn(
            "codes_differ",
            f"“{names[0]}” and “{names[1]}” agree at {agreement:.0%} by code, but would at {best:.0%} with other pairs "
            f"of codes, such as {classes.names[row]}{TRANSITION}{classes.names[columns[row]]}. If they number their "
            "classes differently, the change is false: name the classes in both.",
        )
    elif bool(len(lost)) != bool(len(added)):
        progress.warn(
            "class_on_one_date",
            f"“{names[bool(len(lost))]}” has no pixel of “{classes.names[[*lost, *added][0]]}”, so all of that class "
            "shows as change. If that map counts it as part of another class, merge the two in both maps.",
        )
    if "0" in classes.names and is_notable[classes.names.index("0")]:
        for each in filter(_has_zero_edge, maps):
            progress.warn(
                "zero_is_a_class",
                f"“{each.image.name}” has 0 along an edge, and it counts as a class. If 0 marks empty pixels, its "
                "transitions are not change: set it as that raster's nodata value.",
            )


def _has_zero_edge(class_map: ClassMap) -> bool:
    """Whether 0 fills most of a side, in a map that declares no nodata."""
    if class_map.image.bands[0].nodata is not None:
        return False
    height, width = class_map.image.grid.window.shape
    sides = [Window(row, 0, 1, width) for row in (0, height - 1)] + [Window(0, x, height, 1) for x in (0, width - 1)]
    with closing(class_map.image.open()) as reader:
        tiles = (reader.fetch(side, 0)() for side in sides)
        return any(np.mean(tile.valid & (tile.values[0] == 0)) > 0.5 for tile in tiles)
