"""Detecting ships, file to file."""

from __future__ import annotations

from dataclasses import astuple, dataclass, replace

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...base.vectors import VectorTable
from ...data.files.staging import Staging
from ...data.geo.drawing import note_misdrawing
from ...data.geo.grid import Grid
from ...data.raster.image import Image
from ...data.raster.opening import open_image
from ...shared.network.unet import UNet
from ...shared.objects.options import choose_surest, least_confidence
from ...shared.speckle.thermal_noise import with_noise_restored
from .ghosts import find_ghosts, ghost_reach
from .land import WATER, LandMask
from .masks import write_masks
from .merging import Ship, find_ships
from .options import ShipOptions, ShipPaths
from .pyramid import LONGEST_SEEN, Level, levels_for, measure_sea
from .radar import Radiometry, estimate_radar
from .report import write_reports
from .sea import BLOCK, SeaClutter
from .search import Search, land_shares, search, ship_network
from .table import Fleet

LONGEST_METRES = 500  # the longest ship built, with its blur
_LONGEST_PIXELS, _MOST_PIXELS = 500, 1200
_COARSEST_METRES = 100
_SURE = 0.8
_GHOST = 0.15  # the share of its confidence that a ghost keeps
_LEAST_HEADROOM = 6  # standard deviations of the sea, between it and a quicklook's white


@dataclass(frozen=True)
class ShipResult:
    count: int
    ships: VectorTable


def detect_ships(source: Source, paths: ShipPaths, options: ShipOptions, progress: Progress) -> ShipResult:
    """Detect the ships in a SAR raster, write the requested masks and reports, and return oriented rectangles.

    The bands are polarisations, in any scale. Lengths are in metres, or in pixels with no CRS. A U-Net (Ronneberger
    et al., 2015) tells ships from land and sea; see help/methods-networks.md.
    """
    image = with_noise_restored(open_image(source, progress), progress)
    with Staging(astuple(paths), image.files) as staging:
        image, radar = estimate_radar(image, options.scale, progress.part(0, 0.03))
        fleet, ground = find_fleet(image, radar, ship_network(), options, progress.part(0.03, 0.9))
        _describe(image, ground, fleet, progress)
        note_misdrawing(image.grid, "To see the outlines on their ships, open the product with a CRS.", progress)
        if paths.mask or paths.land:
            write_masks(paths, staging, image, fleet, ground, progress.part(0.9, 0.96))
        if paths.report or paths.json:
            write_reports(paths, staging, image, radar, ground, fleet, progress.part(0.96, 1))
        return ShipResult(len(fleet), fleet.table(image.grid))


def find_fleet(
    image: Image, radar: Radiometry, network: UNet, options: ShipOptions, progress: Progress
) -> tuple[Fleet, LandMask]:
    """Run the network at each scale, merge its candidates, lower the ambiguities' confidence, and filter."""
    grid, least = image.grid, least_confidence(options.min_confidence)
    levels = levels_for(image, radar, _longest_pixels(grid, options, progress))
    end = 0.98 if len(levels) == 1 else 0.8  # of the finest level's progress
    sea = _checked_sea(levels[0], progress.part(0, 0.12))
    operation = Search(network, sea, radar.is_quicklook, least)
    has_coastline = _has_coastline(levels[0], operation, progress.part(0.12, 0.15))
    operation = replace(operation, is_all_water=has_coastline or not options.find_land)
    margin = round(max(LONGEST_SEEN, ghost_reach(grid)))
    findings = [search(levels[0], operation, margin, progress.part(0.15, end))]
    for level in levels[1:]:
        if coarse_sea := measure_sea(level, progress.part(end, 0.86)):
            coarse = replace(operation, sea=coarse_sea, is_coarse=True)
            findings.append(search(level, coarse, LONGEST_SEEN, progress.part(0.86, 0.98)))
    ground = LandMask(findings[0].ground, image.excluded if has_coastline else None)
    ships = _without_ghosts(find_ships(findings, progress), grid, progress)
    ships = [ship for ship in ships if grid.mapped.holds(ship.outline.y, ship.outline.x)]
    fleet = _choose(Fleet.of(ships, grid), grid, options, progress)
    for ship, _ in progress.part(0.98, 0.99).each(fleet.ships):  # a long ship's deck looks like land from close by
        ground.paint(ship.outline, WATER, 0.15 * ship.outline.width * ship.level)
    steps = progress.part(0.99, 1).each(fleet.ships)
    moored = [replace(ship, is_moored=ground.adjoins(ship.outline)) for ship, _ in steps]
    return replace(fleet, ships=moored), ground


def _checked_sea(level: Level, progress: Progress) -> SeaClutter:
    name, sea = level.image.name, measure_sea(level, progress)
    if sea is None or min(level.grid.window.shape) < BLOCK:
        raise NoisewiseError(
            f"“{name}” is too small, or has too few valid pixels together, to measure the sea in it. It needs "
            f"squares of {BLOCK} pixels that are at least a quarter valid. Check its nodata value."
        )
    if level.radar.is_quicklook and sea.headroom < _LEAST_HEADROOM:
        progress.warn(
            "sea_near_white",
            f"In “{name}” the sea itself comes near white, so ships hardly stand out and many may be missed. "
            "Use the original data, or a quicklook stretched so that the sea is dark.",
        )
    return sea


def _longest_pixels(grid: Grid, options: ShipOptions, progress: Progress) -> float:
    """The longest ship that the search allows for. A short MAX_LENGTH only filters, so that no ship is cut up."""
    metres, asked = grid.pixel_metres(), options.max_length or 0
    wanted = max(asked, LONGEST_METRES) / min(metres) if metres else max(asked, _LONGEST_PIXELS)
    if wanted > _MOST_PIXELS and max(grid.window.shape) > _MOST_PIXELS:
        progress.warn(
            "ships_too_long_to_find",
            f"Ships longer than {grid.describe_length(_MOST_PIXELS)} may be taken for land. To find them, resample "
            "the image to larger pixels.",
        )
    return wanted


def _has_coastline(level: Level, operation: Search, progress: Progress) -> bool:
    """Whether EXCLUDE holds most of the detected land, as a coastline does and a wind farm's outline does not."""
    if level.image.excluded is None:
        return False
    inside, outside = land_shares(level, operation, level.image.excluded, progress)
    progress.info(
        "EXCLUDE is taken as the coastline, so all the rest is searched as water."
        if inside > outside
        else "EXCLUDE does not hold most of the image's land, so it is not taken as a coastline. If it is one, turn "
        "FIND_LAND off."
    )
    return inside > outside


def _without_ghosts(ships: list[Ship], grid: Grid, progress: Progress) -> list[Ship]:
    is_ghost = find_ghosts(ships, grid, progress)
    if is_ghost.any():
        progress.info(
            f"Ghosts (azimuth ambiguities) of brighter ships: {np.count_nonzero(is_ghost):,}. Their confidence is "
            f"lowered to under {_GHOST}."
        )
    ships = [
        replace(s, confidence=s.confidence * _GHOST) if ghost else s for s, ghost in zip(ships, is_ghost, strict=True)
    ]
    return sorted(ships, key=lambda ship: -ship.confidence)


def _choose(fleet: Fleet, grid: Grid, options: ShipOptions, progress: Progress) -> Fleet:
    confidence = np.array([ship.confidence for ship in fleet.ships])
    # Blur adds a few pixels, which matters where they are large.
    longest = options.max_length or LONGEST_METRES + 3 * max(grid.pixel_metres() or (np.inf,))
    fits = (fleet.length >= (options.min_length or 0)) & (fleet.length <= longest)
    has_hull_shape = (confidence >= _SURE) & (fleet.length > 3.5 * fleet.width) & (fleet.length < 12 * fleet.width)
    is_spared = (fleet.length > longest) & has_hull_shape & (fleet.length >= (options.min_length or 0))
    if not options.max_length and (count := np.count_nonzero(is_spared & (confidence >= options.min_confidence))):
        fits |= is_spared
        progress.warn(
            "overlong_ships_kept",
            f"Objects with the exact shape of a hull, but longer than any ship: {count:,}. They were kept, in case the "
            "pixel size is wrong. MAX_LENGTH leaves them out.",
        )
    if count := np.count_nonzero((confidence >= options.min_confidence) & ~fits):
        progress.info(f"Objects left out for their length: {count:,}. MIN_LENGTH and MAX_LENGTH set the limits.")
    return fleet.take(
        choose_surest(np.where(fits, confidence, -1), options.min_confidence, options.max_objects, progress)
    )


def _describe(image: Image, ground: LandMask, fleet: Fleet, progress: Progress) -> None:
    if (share := ground.land_share(image.grid.mapped)) >= 0.0005:
        progress.info(
            f"{share:.1%} of the image was taken for land; OUTPUT_LAND shows where. Smooth land can pass for sea, so "
            "give a coastline in EXCLUDE if you have one. Rain, ice and a patchy sea can pass for land and hide the "
            "ships among them; turn FIND_LAND off to search there too."
        )
    if min(image.grid.pixel_metres() or (0,)) > _COARSEST_METRES:
        progress.warn(
            "pixels_too_coarse",
            f"In “{image.name}”, {image.grid.describe_length(1)} is as large as a ship, so sizes and bearings mean "
            "little, and towns may pass for ships. Use the image at its full resolution.",
        )
    progress.info(f"Ships found: {len(fleet):,}.")
