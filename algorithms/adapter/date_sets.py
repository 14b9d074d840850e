"""The parameters of the algorithms that compare two dates."""

from __future__ import annotations

from dataclasses import replace

from ...core.base.progress import Progress
from ...core.base.sources import Source
from . import parameter_sets, parameters as p
from .inputs import Inputs
from .wording import tr


def images() -> list[p.Parameter]:
    bands_help = tr("Their numbers in both images. By default, all that the two have in common.")
    mask_help = tr("Such as the later date's clouds. It is read with the same values, bits and band as the first mask.")
    return [
        p.raster("BEFORE", tr("Earlier image"), tr("Any raster file that GDAL reads.")),
        p.raster("AFTER", tr("Later image"), tr("Of the same place and kind, on any grid.")),
        *p.advanced(p.band("BANDS", tr("Bands"), bands_help, several=True, layer="BEFORE")),
        *parameter_sets.leaving_out(),
        *p.advanced(p.raster("AFTER_MASK", tr("Mask of the later image"), mask_help, optional=True)),
    ]


def class_maps() -> list[p.Parameter]:
    earlier = p.raster("BEFORE", tr("Earlier class map"), tr("From Noisewise or any other program."))
    later = p.raster("AFTER", tr("Later class map"), tr("On any grid. The result has the earlier map's."))
    return [p.hinted(earlier, p.CLASS_MAP, True), p.hinted(later, p.CLASS_MAP, True), *parameter_sets.leaving_out()]


def min_area() -> p.Parameter:
    help_text = tr("Smaller patches join a neighbour. In pixels if there is no CRS. 0 keeps them all.")
    return p.number("MIN_AREA", tr("Minimum mapping unit, in hectares"), help_text, 0.0, decimals=4, step=0.1)


def changed_area() -> p.Parameter:
    return p.number_output("CHANGED_AREA", tr("Changed area, in hectares or pixels"))


def sources(given: Inputs, progress: Progress) -> tuple[Source, Source]:
    """BEFORE and AFTER. A pixel that either leaves out is not compared, so EXCLUDE and MASK go with one alone."""
    before = given.image("BEFORE")
    after = replace(given.raster("AFTER"), bands=before.bands, nodata=before.nodata)
    if before.path == after.path:
        progress.warn("same_input_twice", f"BEFORE and AFTER are both “{before.name}”. Choose another date for one.")
    return before, given.with_mask(after, "AFTER_MASK")
