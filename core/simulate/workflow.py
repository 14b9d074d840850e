"""Writing a simulated scene and its truth."""

from __future__ import annotations

from importlib import import_module

from ..progress import Progress
from ..raster.engine import write_tiles
from ..raster.tiles import Blank
from ..raster.writer import RasterWriter, mask_format
from ..staging import Staging
from .options import SceneKind, SceneOptions
from .scene import Scene

_SCENES = {
    SceneKind.LAND_COVER: ("landcover", "land_cover"),
    SceneKind.RADAR_PARCELS: ("parcels", "radar_parcels"),
    SceneKind.SEA_TARGETS: ("sea", "sea_targets"),
    SceneKind.BAND_SIGNALS: ("signals", "band_signals"),
    SceneKind.TWO_TEXTURES: ("textures", "two_textures"),
}


def simulate_scene(options: SceneOptions, output: str, truth: str | None, progress: Progress) -> Scene:
    """Write the image, and its truth if asked. The scene returned holds any training areas."""
    with Staging([output, truth]) as staging:
        module, function = _SCENES[options.kind]
        scene = getattr(import_module(f".{module}", __package__), function)(options.size, options.seed)
        progress.info(scene.description)
        truth_format = scene.classes.raster_format() if scene.classes else mask_format("truth")
        writers = [
            RasterWriter(staging.path(path), scene.grid, content, progress) if path else None
            for path, content in ((output, scene.image_format), (truth, truth_format))
        ]
        write_tiles(scene.draw, [Blank(scene.grid)], writers, progress)
    return scene
