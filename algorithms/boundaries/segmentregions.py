from __future__ import annotations

from ...core.methods.regions.options import RegionOptions
from ...core.shared.speckle.scale import Scale
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, styles, tr


class SegmentRegions(Algorithm):
    help_page = "radar"
    title = tr("Segment radar regions")
    summary = tr(
        "Divides a speckled radar image into fields, lakes and other areas of even brightness, as polygons that "
        "share smooth borders and leave no gaps. Each has its area and the mean of every band.\n"
        "It measures the speckle, and keeps only the borders that speckle cannot explain. Several dates or "
        "polarisations separate fields that one alone does not."
    )
    keywords = tr("SAR, segmentation, parcels, fields, polygons, regions, object-based, OBIA, Sentinel-1")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.image(tr("Radar image")),
            p.number(
                "MERGING",
                tr("Merging strength"),
                tr("A higher value gives fewer and larger regions. Below 1, speckle alone may make some."),
                RegionOptions.merging,
                decimals=2,
                step=0.25,
            ),
            p.whole(
                "MIN_PIXELS",
                tr("Smallest region, in pixels"),
                tr("A smaller one joins the neighbour that is most like it."),
                RegionOptions.min_pixels,
            ),
            parameter_sets.radar_scale(),
            *p.advanced(parameter_sets.looks()),
            parameter_sets.extent(),
            p.vector_output(
                "OUTPUT", tr("Regions"), tr("Polygons that tile the valid image, with area and means."), p.POLYGONS
            ),
            p.raster_output(
                "OUTPUT_LABELS",
                tr("Region ids"),
                tr("The id of each pixel's polygon, and 0 for nodata."),
                optional=True,
            ),
            p.number_output("COUNT", tr("Number of regions")),
        ]

    def options(self, given: Inputs) -> RegionOptions:
        return RegionOptions(
            Scale(given.choice("SCALE")), given.number("LOOKS"), given.number("MERGING"), given.whole("MIN_PIXELS")
        )

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.regions.workflow import segment_regions

        result = segment_regions(given.image(), outputs.optional_path("OUTPUT_LABELS"), self.options(given), progress)
        outputs.features("OUTPUT", result.regions, styles.borders)
        outputs.numbers(COUNT=result.count)
