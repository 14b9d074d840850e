"""Parameters of the algorithms that open satellite products."""

from __future__ import annotations

import re

from ...core.methods.products.options import StackOptions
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
        p.flag("CLOUDS", tr("Leave out cloud and shadow"), tr("As the product's own mask marks them."), True),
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


def options(given: Inputs) -> StackOptions:
    names, wanted = (tuple(re.findall(r"[^\s,;]+", given.text(name))) for name in ("BAND_NAMES", "INDICES"))
    return StackOptions(names, given.flag("CLOUDS"), given.number("RESOLUTION"), given.number("CLOUD_BUFFER"), wanted)
