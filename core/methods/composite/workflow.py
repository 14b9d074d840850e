"""Combining scenes, from their files to the composite and its report."""

from __future__ import annotations

import math
import shutil
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import astuple, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Features, Source
from ...base.summary import summary
from ...base.waiting import in_background
from ...data.engine.engine import map_tiles
from ...data.engine.sampling import Thumbnail
from ...data.files.replacing import new_folder
from ...data.files.staging import Staging
from ...data.files.stamps import require_unchanged, stamp
from ...data.geo.grid import Grid
from ...data.geo.shapes import place_features
from ...data.geo.window import Window
from ...data.raster.missing import MissingBands
from ...data.raster.opening import MAX_BANDS, open_image
from ...data.raster.radar_record import RadarRecord
from ...data.raster.writer import RasterFormat, RasterWriter, float_format
from ...shared.spectral.indices import IndexBand, plan_indices
from ..products.radar.output import RadarOutput, in_unit, warn_of_voids
from ..products.reading import band_format
from ..products.stack import Stack, StackBand, warn_of_idle_options
from .combining import Combine, Combined, Finish
from .gaps import GapFiller
from .matching import match_bands, radar_scales, require_same_ground
from .options import CompositeOptions, CompositePaths, Method
from .periods import Span, number_observations, plan_periods
from .placing import Placement, combined_tiles, common_layout
from .radar import map_radar, mean_noises, write_geometry
from .report import CompositeReport, Coverage
from .scenes import Scene, open_scenes, select_scenes, verify_products

_COUNT_NODATA, _SAMPLED_VALUES = 65535, 4_000_000
Tiles = Generator[tuple[Window, np.ndarray], None, None]


@dataclass(frozen=True)
class Composite:
    band_names: tuple[str, ...]
    colour_bands: tuple[int, ...]  # the numbers of red, green and blue; empty unless all three are there
    scenes: int
    clear_share: float  # of the pixels, those with at least one clear observation

    __repr__ = summary("band_names", "scenes", "clear_share")


def composite(
    given: Sequence[str | Source] | str,
    paths: CompositePaths,
    options: CompositeOptions,
    progress: Progress,
    area: Features | None = None,
    extent: Features | None = None,
) -> Composite:
    """Combine scenes of any tiles, CRSs and dates into one cloud-free image, or into a regular time series.

    `given` holds satellite products or folders of them, or else rasters of the same bands. The result has their
    physical values as Float32, with NaN where no scene is clear, and is cut to the polygons of `area`. Radar is
    combined as power. The medoid follows Flood (2013). See help/composite.md.
    """
    places = {name: features for name, features in (("EXTENT", extent), ("AREA", area)) if features}
    options.stack.require_dem_for(paths.geometry)
    with Staging(astuple(paths)) as staging:
        folder = new_folder(Path(staging.path(paths.image)).parent, "", "")
        scenes = open_scenes([given] if isinstance(given, str) else given, options, folder, progress.part(0, 0.02))
        files = [file for scene in scenes for file in scene.stack.files]
        with Staging(astuple(paths), files):
            stamps = stamp(files)
            scenes = match_bands(select_scenes(scenes, options, places, progress), progress.part(0.02, 0.02))
            scenes = map_radar(scenes, options.stack, progress.part(0.02, 0.02))
            require_same_ground(scenes, may_be_apart=bool(places or options.stack.dem))
            if paths.geometry and not scenes[0].stack.grd:
                raise NoisewiseError("OUTPUT_GEOMETRY is only for Sentinel-1 downloads. Skip that output.")
            result = _combine(scenes, paths, staging, options, places, progress.part(0.02, 1))
            require_unchanged(stamps)
        shutil.rmtree(folder)
    return result


def _combine(
    scenes: Sequence[Scene],
    paths: CompositePaths,
    staging: Staging,
    options: CompositeOptions,
    places: dict[str, Features],
    progress: Progress,
) -> Composite:
    stack, observations = scenes[0].stack, number_observations(scenes, progress)
    warn_of_idle_options(stack, options.stack, progress)
    days = {
        number: scene.time and scene.time.date()
        for number, scene in reversed(list(zip(observations, scenes, strict=True)))
    }
    periods = plan_periods([days[number] for number in sorted(days)], options)
    indices = plan_indices(
        options.stack.indices, stack.names, [band.role for band in stack.bands], scenes[0].name, progress
    )
    bands = _output_bands(scenes, indices, periods)
    layout = common_layout(scenes, options.stack, list(places.values()), progress)
    grid, names = layout.grid, tuple(band.name for band in bands)
    area = place_features(places["AREA"], grid, progress, expect_all=False) if "AREA" in places else None
    finish = Finish(len(periods), radar_scales(scenes[0]), sum(not band.is_hidden for band in stack.bands), indices)
    has_gaps, greenness = options.fill_gaps and len(periods) > 1, _greenness(scenes[0], options.method, progress)
    operation = Combine(options.method, periods, len(stack.bands), greenness, area, None if has_gaps else finish)
    colours = _colour_bands(stack, names, periods)
    coverage = Coverage(grid, len(periods), len(days), colours or [len(names) // 2])
    report = CompositeReport(scenes, observations, periods, names, options, grid, coverage)
    radar = RadarOutput(grid, bands, options.stack.decibels) if stack.grd else None
    content = band_format(in_unit(bands, options.stack.decibels and bool(radar)), "float32", np.nan)
    if paths.geometry:
        write_geometry(scenes, layout, area, staging.path(paths.geometry), progress.part(0, 0.3))
        progress = progress.part(0.3, 1)
    with RasterWriter(staging.path(paths.image), grid, content, progress) as writer:
        verify_products(scenes, progress.part(0, 0.05))
        steps, combined_by = progress.part(0.05, 0.06).each(scenes), 0.8 if has_gaps else 0.97
        placements = [Placement(scene, layout, options.stack.cloud_buffer) for scene, _ in steps]
        combined = combined_tiles(placements, observations, operation, grid, progress.part(0.06, combined_by))
        tiles = _counted(combined, paths.count and staging.path(paths.count), report, progress)
        if has_gaps:
            path = str(scenes[0].vrt.path.with_name("series.tif"))
            tiles = _filled(tiles, path, grid, periods, finish, progress.part(combined_by, 0.97))
        with closing(tiles):
            for window, values in tiles:
                writer.write(window, radar.stored(window, values) if radar else values)
                coverage.show(window, values)
        if stack.grd and stack.grd.terrain:
            warn_of_voids(stack.grd.terrain.dem.image.name, max(each.void_share for each in placements), progress)
        if radar:
            writer.annotate(radar.records(partial(mean_noises, scenes, grid), progress.part(0.97, 0.97)))
        report.log(area is not None, progress)
    report.write(paths, staging, progress.part(0.97, 1))
    return Composite(names, tuple(band + 1 for band in colours), len(scenes), coverage.clear_share)


def _counted(
    tiles: Iterator[tuple[Window, Combined]], path: str | None, report: CompositeReport, progress: Progress
) -> Tiles:
    """Pass the values on, and keep the counts for the report and for the raster at `path`."""
    names = tuple(f"clear observations {period.label}".strip() for period in report.periods)
    content = RasterFormat("uint16", _COUNT_NODATA, names, compress=True)
    with RasterWriter(path, report.grid, content, progress) if path else nullcontext() as writer:
        for window, part in tiles:
            report.coverage.add(window, part)
            if writer:
                writer.write(window, np.where(part.inside, part.counts, np.uint16(_COUNT_NODATA)))
            yield window, part.values


def _filled(tiles: Tiles, path: str, grid: Grid, periods: Sequence[Span], finish: Finish, progress: Progress) -> Tiles:
    """Keep the series in a file while a sample of it is taken, and then fill its gaps."""
    bands = len(periods) * len(finish.scales)
    sample = Thumbnail(grid.window, min(math.isqrt(_SAMPLED_VALUES // bands), 200), bands, np.dtype(np.float32))
    with closing(tiles), RasterWriter(path, grid, float_format(*[""] * bands), progress) as writer:
        for window, values in tiles:
            writer.write(window, values)
            sample.add(window, few := sample.decimate.of(values, window), few[0] == few[0])
    days = np.array([period.middle for period in periods])
    filler = in_background(partial(GapFiller.fit, sample.values.reshape(len(periods), len(finish.scales), -1), days))
    series = replace(open_image(Source(path), progress, as_stored=True), as_stored=False, missing=MissingBands(1))
    yield from map_tiles(replace(finish, filler=filler), [series], progress)


def _output_bands(scenes: Sequence[Scene], indices: Sequence[IndexBand], periods: Sequence[Span]) -> list[StackBand]:
    stack = scenes[0].stack
    noises = np.max([[band.radar.noise for band in scene.stack.bands] for scene in scenes], axis=0).tolist()
    bands = (
        replace(b, radar=RadarRecord(b.radar.backscatter, noise=n)) for b, n in zip(stack.bands, noises, strict=True)
    )
    own = [*(band for band in bands if not band.is_hidden), *(StackBand(index.name, ()) for index in indices)]
    if max(len(own), len(stack.bands)) * len(periods) > MAX_BANDS:
        raise NoisewiseError(
            f"{len(periods):,} periods of {len(own)} bands would be over the limit of {MAX_BANDS:,} bands. Choose a "
            "longer PERIOD, fewer BAND_NAMES, or a nearer START and END."
        )
    return [
        replace(b, name=f"{b.name} {period.label}".strip(), scale=1.0, offset=0.0) for period in periods for b in own
    ]


def _greenness(scene: Scene, method: Method, progress: Progress) -> IndexBand | int | None:
    if method != Method.GREENEST:
        return None
    names, roles = [name.upper() for name in scene.stack.names], [band.role for band in scene.stack.bands]
    if "NDVI" in names:
        return names.index("NDVI")
    if not {"red", "nir"} <= set(roles):
        raise NoisewiseError(
            f"The method Greenest needs bands named NDVI, or red and nir, and “{scene.name}” has none. Choose another "
            "METHOD."
        )
    return plan_indices(["NDVI"], names, roles, scene.name, progress)[0]


def _colour_bands(stack: Stack, names: Sequence[str], periods: Sequence[Span]) -> list[int]:
    """The positions of red, green and blue, in the period with the most observations."""
    label, by_role = max(periods, key=lambda p: len(p.observations)).label, {b.role: b.name for b in stack.bands}
    colours = stack.colours or [by_role.get(role, "?") for role in ("red", "green", "blue")]
    wanted = [f"{name} {label}".strip() for name in colours]
    return [names.index(name) for name in wanted] if set(wanted) <= set(names) else []
