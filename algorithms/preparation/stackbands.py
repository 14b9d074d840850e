from __future__ import annotations

from ...core.base.errors import NoisewiseError
from ...core.methods.products.options import StackOptions
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameters as p, product_sets, styles, tr


class StackBands(Algorithm):
    help_page = "products"
    writes_virtual_rasters = True
    title = tr("Open a product or stack bands")
    summary = tr(
        "Turns a Sentinel-2, Landsat or Sentinel-1 download, or any list of rasters, into one image with named "
        "bands. Use it first: the other algorithms take its result.\n"
        "A product gives reflectance, or radar backscatter, without its fill, cloud and shadow. Over land, give "
        "Sentinel-1 a DEM, which corrects and flattens the terrain.\n"
        "Name the output .vrt to copy no pixels. A .tif is quicker to work on."
    )
    keywords = tr(
        "sentinel, landsat, SAFE, GRD, import, NDVI, index, layer stack, reflectance, calibrate, cloud mask, "
        "terrain correction, RTC, gamma0"
    )

    def declare(self) -> list[p.Parameter]:
        kinds = "*.zip *.tar *.tar.gz *.tgz MTD_MSI*.xml *_MTD_SAF*.xml *_MTL.txt *_MTL.xml *_MTL.json manifest.safe"
        return [
            p.file(
                "PRODUCT",
                tr("Product"),
                tr("The archive as downloaded or, if unpacked, its MTD_MSIL….xml, …_MTL.txt or manifest.safe."),
                f"{tr('Products')} ({kinds})",
                optional=True,
            ),
            p.rasters(
                "LAYERS",
                tr("Rasters, in place of a product"),
                tr("All their bands are stacked, in this order, on the grid of the finest."),
            ),
            *product_sets.bands_and_grid(),
            product_sets.indices(),
            product_sets.dem(),
            *p.advanced(product_sets.cloud_buffer(), *product_sets.crs_and_radar()),
            p.virtual_raster_output(
                "OUTPUT", tr("Stacked image"), tr("With .vrt, it points to the pixels and copies none.")
            ),
            product_sets.geometry(),
        ]

    def options(self, given: Inputs) -> StackOptions:
        given.require_either("PRODUCT", "LAYERS")
        options = product_sets.options(given)
        if options.band_names and given.has("LAYERS"):
            raise NoisewiseError("BAND_NAMES chooses among a product's bands. Leave it empty with LAYERS.")
        return options

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.products.workflow import stack_bands

        options = self.options(given)
        source = (given.file("PRODUCT") or "") if given.has("PRODUCT") else given.rasters("LAYERS")
        result = stack_bands(
            source, outputs.path("OUTPUT"), options, progress, given.extent(), outputs.optional_path("OUTPUT_GEOMETRY")
        )
        outputs.style("OUTPUT_GEOMETRY", styles.score(0, 90))
        if result.colour_bands:
            outputs.style("OUTPUT", styles.true_colour(result.colour_bands))
