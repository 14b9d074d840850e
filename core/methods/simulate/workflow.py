"""Writing a simulated scene and its truth."""

from __future__ import annotations

from ...base.progress import Progress
from ...data.engine.engine import write_tiles
from ...data.files.staging import Staging
from ...data.raster.writer import RasterWriter, mask_format
from ...data.tiles.tile import Blank
from .coast import coast_with_ships
from .landcover import land_cover
from .options import SceneKind, SceneOptions
from .parcels import radar_parcels
from .scene import Scene
from .sea import sea_targets
from .signals import band_signals
from .textures import two_textures
from .thermal import thermal_frame

_SCENES = {
    SceneKind.LAND_COVER: land_cover,
    SceneKind.RADAR_PARCELS: radar_parcels,
    SceneKind.SEA_TARGETS: sea_targets,
    SceneKind.BAND_SIGNALS: band_signals,
    SceneKind.TWO_TEXTURES: two_textures,
    SceneKind.COAST_WITH_SHIPS: coast_with_ships,
    SceneKind.THERMAL_FRAME: thermal_frame,
}


def simulate_scene(options: SceneOptions, output: str, truth: str | None, progress: Progress) -> Scene:
    """Simulate a square image of `options.size` pixels, for which the truth is known at every pixel.

    `truth` is an optional raster on the same grid: a class map, or a mask of edges or targets. The same seed always
    gives the same image. The scene returned holds any training areas.
    """
    with Staging([output, truth]) as staging:
        scene = _SCENES[options.kind](options.size, options.seed)
        progress.info(scene.description)
        truth_format = scene.classes.raster_format() if scene.classes else mask_format("truth")
        writers = [
            RasterWriter(staging.path(path), scene.grid, content, progress) if path else None
            for path, content in ((output, scene.image_format), (truth, truth_format))
        ]
        write_tiles(scene.draw, [Blank(scene.grid)], writers, progress)
    return scene
