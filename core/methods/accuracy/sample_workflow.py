"""Drawing a stratified random sample of a class map's pixels, to be labelled as reference data."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...base.summary import summary
from ...base.vectors import VectorTable
from ...data.engine.engine import map_tiles
from ...data.engine.sampling import no_valid_pixels
from ...data.geo.geometry import points_wkb
from ...data.labels.census import report_unmapped, take_census
from ...data.labels.classmap import NODATA_INDEX, ClassMap, index_classes, open_class_map
from ...data.labels.legend import REJECTED_NAME, Legend
from ...data.tiles.random import position_keys
from ...data.tiles.tile import Tile
from .buffer import with_buffer
from .sample_options import FIELDS, MOST_POINTS, REFERENCE_FIELD, SampleOptions

_FEWEST_FOR_INTERVAL, _FEW = 2, 20


@dataclass(frozen=True)
class Sample:
    points: VectorTable
    legend: Legend

    __repr__ = summary("points", classes=lambda self: self.legend.names)


def sample_points(source: Source, options: SampleOptions, progress: Progress) -> Sample:
    """Draw a stratified random sample of a class map's pixels, as points in random order (Olofsson et al., 2014).

    The strata are the map's classes and its rejected pixels, and any buffer around change. Within a stratum, a pixel's
    chance is proportional to its ground area. Once labelled, the points are the reference for `assess_accuracy`.
    """
    class_map = open_class_map(source, progress)
    census, grid = take_census(class_map, progress.part(0, 0.3), with_areas=True), class_map.image.grid
    if not (codes := sorted(census.pixels)):
        raise no_valid_pixels(class_map.image)
    report_unmapped(class_map, census, progress)
    legend, code_of = class_map.legend(codes), {code: code for code in codes}
    if options.buffer:
        class_map = with_buffer(class_map, legend, codes, options)
        census = take_census(class_map, progress.part(0.3, 0.5), with_areas=True)
        code_of = {stratum: codes[stratum // 2] for stratum in sorted(census.pixels)}
    elif options.buffer_around:
        progress.warn("unused_parameter", "BUFFER_AROUND has no effect, because BUFFER is empty.")
    pixels = np.array([census.pixels[stratum] for stratum in code_of])
    areas = np.array([(census.areas or census.pixels)[stratum] for stratum in code_of], float)
    counts = _design(areas, pixels, _expected(options, legend, list(code_of.values())), options, progress)
    rows, columns, strata = _draw(class_map, list(code_of), areas, counts, options.seed, progress.part(0.5, 1))

    names = dict(zip(legend.codes, legend.names, strict=True))
    shares = ", ".join(
        f"{names.get(code, REJECTED_NAME)}{' within the buffer' * (stratum % 2) * bool(options.buffer)} {n:,}"
        for (stratum, code), n in zip(code_of.items(), counts, strict=True)
    )
    progress.info(f"{counts.sum():,} points: {shares}.")
    key = ", ".join(f"{code} {name}" for code, name in names.items())
    progress.info(f"Fill in “{REFERENCE_FIELD}” for every point ({key}), then give the layer to “Assess map accuracy”.")
    order = np.argsort(position_keys(rows, columns, ~options.seed))
    places = grid.to_map(np.column_stack([columns, rows])[order] + 0.5)
    records = [
        (n + 1, code_of[own], None, census.pixels[own], *places[n]) for n, own in enumerate(strata[order].tolist())
    ]
    return Sample(VectorTable("Point", grid.map_crs, FIELDS, points_wkb(places), records), legend)


def _expected(options: SampleOptions, legend: Legend, codes: list[int]) -> np.ndarray:
    given = options.expected_accuracy
    if len(given) not in (1, len(legend)):
        raise NoisewiseError(
            f"EXPECTED_ACCURACY has {len(given)} values. Give one, or one for each of the map's {len(legend)} classes."
        )
    by_code = dict(zip(legend.codes, given, strict=False))
    return np.array([by_code.get(code, min(given)) for code in codes])


def _design(
    areas: np.ndarray, pixels: np.ndarray, accuracy: np.ndarray, options: SampleOptions, progress: Progress
) -> np.ndarray:
    """The number of points in each stratum. COUNT, if given, comes before MIN_PER_CLASS."""
    each = max(options.min_per_class, _FEWEST_FOR_INTERVAL)
    fewest = np.minimum(pixels, each)
    total = options.count or max(sample_size(areas, accuracy, options.standard_error), int(fewest.sum()))
    if total > pixels.sum():
        progress.warn("sample_is_census", f"The map has only {pixels.sum():,} pixels, so each of them is a point.")
        total = int(pixels.sum())
    if total > MOST_POINTS:
        raise NoisewiseError(
            f"The sample would have {total:,} points; the limit is {MOST_POINTS:,}. Raise STANDARD_ERROR, or "
            "lower MIN_PER_CLASS."
        )
    if total < (needed := np.minimum(pixels, _FEWEST_FOR_INTERVAL).sum()):
        raise NoisewiseError(
            f"COUNT is too small for an interval, which needs two points a class. Give at least {needed}."
        )
    if total < fewest.sum():
        progress.warn(
            "too_few_points_for_classes",
            f"COUNT is too small for {each} points in every class, so the classes share it equally.",
        )
        counts = allocate(total, np.ones(len(areas)), np.zeros(len(areas)), pixels)
    else:
        counts = allocate(total, areas, fewest, pixels)
    if ((counts < _FEW) & (counts < pixels)).any():
        progress.warn(
            "few_points_in_class", f"Some classes have fewer than {_FEW} points, so their 95% intervals will be wide."
        )
    error = np.sqrt(((areas / areas.sum()) ** 2 * accuracy * (1 - accuracy) / counts).sum())
    progress.info(
        f"If the map is as accurate as expected, its overall accuracy will have a standard error of {error:.2g}."
    )
    return counts


def _draw(
    class_map: ClassMap, codes: list[int], areas: np.ndarray, counts: np.ndarray, seed: int, progress: Progress
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sample each stratum without replacement, weighted by pixel area, and return the rows, columns and codes.

    Each pixel gets an exponential key with its area as the rate, and the smallest keys are taken (Efraimidis and
    Spirakis, 2006). Tiles return only the keys below a limit, which is raised if too few come back.
    """
    image, margin = class_map.image, 2.0
    row_areas = image.grid.row_areas()
    rates = np.ones(image.grid.height) if row_areas is None else row_areas
    while True:
        key_limits = dict(zip(codes, (margin * (counts + 20) / areas).tolist(), strict=True))
        operation = _SmallestKeys(image.name, key_limits, rates, seed)
        found = [part for _, part in map_tiles(operation, [image], progress)]
        keys, rows, columns, strata = map(np.concatenate, zip(*found, strict=True))
        by_key = np.argsort(keys)
        taken = np.concatenate([by_key[strata[by_key] == code][:n] for code, n in zip(codes, counts, strict=True)])
        if len(taken) == counts.sum():
            return rows[taken], columns[taken], strata[taken]
        margin *= 8  # a class of which nearly every pixel is wanted


@dataclass(frozen=True)
class _SmallestKeys:
    name: str
    key_limits: dict[int, float]
    rates: np.ndarray
    seed: int
    halo = 0
    bytes_per_pixel = 56

    def __call__(self, tile: Tile) -> tuple[np.ndarray, ...]:
        window, (codes, indices) = tile.window, index_classes(tile, self.name)
        limits = np.full(NODATA_INDEX + 1, -1.0)
        limits[: len(codes)] = [self.key_limits[code] for code in codes.tolist()]
        rows, columns = np.ogrid[window.row : window.bottom, window.column : window.right]
        uniform = (position_keys(rows, columns, self.seed) >> np.uint64(11)) * 2.0**-53
        # −ln(1 − u) is never less than u, so most pixels are ruled out without the logarithm.
        down, across = np.nonzero(uniform <= limits[indices] * self.rates[rows])
        keys = -np.log1p(-uniform[down, across]) / self.rates[down + window.row]
        is_kept = keys <= limits[indices[down, across]]
        down, across = down[is_kept], across[is_kept]
        return keys[is_kept], down + window.row, across + window.column, codes[indices[down, across]]


def sample_size(areas: np.ndarray, users_accuracy: np.ndarray, standard_error: float) -> int:
    """Equation 13 of Olofsson et al. (2014): n = (Σ W √(U (1 − U)) / standard error)², for area shares W."""
    deviation = areas @ np.sqrt(users_accuracy * (1 - users_accuracy)) / areas.sum()
    return math.ceil((deviation / standard_error) ** 2 - 1e-9)


def allocate(total: int, areas: np.ndarray, fewest: np.ndarray, most: np.ndarray) -> np.ndarray:
    """`total` points in proportion to area, as far as each stratum's bounds allow."""
    low, high = 0.0, float((most / areas).max())
    for _ in range(100):
        rate = (low + high) / 2
        low, high = (rate, high) if np.clip(rate * areas, fewest, most).sum() < total else (low, rate)
    exact = np.clip(high * areas, fewest, most)
    counts = np.floor(exact).astype(int)
    counts[np.argsort(counts - exact, kind="stable")[: max(total - counts.sum(), 0)]] += 1
    return counts
