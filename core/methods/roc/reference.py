"""What a detector should find, from features or a mask, as a layer on an image's grid.

In its tiles a valid pixel is known: 0 for the background, and anything else for a target.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Features, Source
from ...data.geo.grid import Grid
from ...data.geo.shapes import Shapes
from ...data.geo.window import Window
from ...data.labels.labels import place_on_image, require_features
from ...data.raster.image import Image
from ...data.raster.opening import open_image, with_background, without_fill
from ...data.tiles.tile import Drawn, Storage, Tile, inside_image


@dataclass(frozen=True)
class FeatureReference(Drawn):
    """Every pixel that no feature covers is background."""

    name: str
    grid: Grid
    shapes: Shapes
    storage: Storage = Storage(tile_bytes=12)  # noqa: RUF009 (frozen)
    files = ()

    def draw(self, window: Window, halo: int) -> Tile:
        padded = window.grown(halo)
        inside = inside_image(padded, self.grid)
        return Tile(window, halo, (inside & (self.shapes.burn(padded) >= 0))[None], inside)


Reference = FeatureReference | Image


def open_reference(source: Features | Source, image: Image, progress: Progress) -> Reference:
    if isinstance(source, Features):
        require_features(source)
        return FeatureReference(source.name, image.grid, place_on_image(source, image, progress))
    mask = open_image(replace(source, bands=source.bands[:1] or (1,)), progress, as_stored=True)
    return without_fill(with_background(mask, progress), progress).aligned_to(image, progress)


def require_both_kinds(targets: int, background: int, reference: Reference, image: Image) -> None:
    if not targets:
        raise NoisewiseError(
            f"“{reference.name}” marks none of the valid pixels of “{image.name}”. Check that they overlap, and "
            "the nodata values of both."
        )
    if not background:
        raise NoisewiseError(
            f"“{reference.name}” leaves no valid pixel of “{image.name}” as background. A reference mask must be 0 "
            "where there is nothing to detect; features must not cover the whole image."
        )
