"""Parameters of the algorithms that open satellite products."""

from __future__ import annotations

import re

from ...core.methods.products.options import Backscatter, DemHeights, StackOptions
from ...core.shared.spectral.indices import FORMULAS
from . import parameters as p
from .inputs import Inputs
from .wording import tr


def bands_and_grid() -> list[p.Parameter]:
    """BAND_NAMES, CLOUDS, RESOLUTION and EXTENT."""
    names_help = tr("Names such as B04, B08 or VV. By default, the bands that show the ground.")
    size_help = tr("Larger pixels are averages of the smaller.")
    return [
        p.text("BAND_NAMES", tr("Bands of the product"), names_help),
        *p.advanced(
            p.flag("CLOUDS", tr("Leave out cloud and shadow"), tr("As the product's own mask marks them."), True)
        ),
        p.number("RESOLUTION", tr("Pixel size in metres (0: the finest)"), size_help, 0, decimals=2),
        p.extent("EXTENT", tr("Extent"), tr("Keeps only this part, which makes every later step quicker.")),
    ]


def indices() -> p.Parameter:
    help_text = tr("A list such as NDVI, NDWI, NBR. Each becomes a band. They may be {}.").format(", ".join(FORMULAS))
    return p.text("INDICES", tr("Spectral indices to add"), help_text)


def cloud_buffer() -> p.Parameter:
    help_text = tr("Cloud masks miss the thin edges of cloud and shadow. 100 to 300 removes most of those.")
    return p.added_later(
        p.number("CLOUD_BUFFER", tr("Margin around cloud, in metres"), help_text, 0, decimals=0, step=50)
    )


def dem() -> p.Parameter:
    help_text = tr(
        "Any elevation raster, such as the Copernicus DEM. With it, hills and all dates lie in their true places."
    )
    return p.raster("DEM", tr("DEM, to terrain-correct Sentinel-1"), help_text, optional=True)


def crs_and_radar() -> list[p.Parameter]:
    heights = [tr("As the file says, or else above the geoid"), tr("Above the ellipsoid")]
    quantities = [tr("σ⁰"), tr("γ⁰, terrain-flattened")]
    heights_help = tr(
        "SRTM and the Copernicus DEM are above the geoid. TanDEM-X and ArcticDEM are above the ellipsoid."
    )
    quantity_help = tr("γ⁰ needs a DEM. It evens out slopes, and leaves layover and shadow as nodata.")
    noise_help = tr("It darkens water and VH to their true level. Some linear values then fall below 0.")
    return [
        p.crs(
            "CRS", tr("CRS of the output"), tr("Empty keeps the product's own grid, or with a DEM takes its UTM zone.")
        ),
        p.added_later(p.choice("DEM_HEIGHTS", tr("Heights of the DEM"), heights_help, heights)),
        p.added_later(p.choice("BACKSCATTER", tr("Backscatter of Sentinel-1"), quantity_help, quantities)),
        p.added_later(
            p.flag("REMOVE_NOISE", tr("Remove Sentinel-1's thermal noise"), noise_help, False, preselected=True)
        ),
        p.added_later(p.flag("DECIBELS", tr("Write Sentinel-1 in decibels"), tr("The lowest value is −50 dB."), False)),
    ]


def geometry() -> p.Parameter:
    help_text = tr(
        "It needs a DEM. The bands are the local incidence angle in degrees, and 0 seen, 1 layover, 2 shadow."
    )
    return p.raster_output("OUTPUT_GEOMETRY", tr("Viewing geometry of Sentinel-1"), help_text, optional=True)


def options(given: Inputs) -> StackOptions:
    names, wanted = (tuple(re.findall(r"[^\s,;]+", given.text(name))) for name in ("BAND_NAMES", "INDICES"))
    return StackOptions(
        names,
        given.flag("CLOUDS"),
        given.number("RESOLUTION"),
        given.number("CLOUD_BUFFER"),
        wanted,
        given.crs("CRS"),
        given.raster("DEM") if given.has("DEM") else None,
        DemHeights(given.choice("DEM_HEIGHTS")),
        Backscatter(given.choice("BACKSCATTER")),
        given.flag("REMOVE_NOISE"),
        given.flag("DECIBELS"),
    )
