from __future__ import annotations

from dataclasses import replace

from ...core.base.errors import NoisewiseError
from ...core.methods.composite.options import CompositeOptions, CompositePaths, Method, Period
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, product_sets, styles, tr


class Composite(Algorithm):
    help_page = "composite"
    title = tr("Combine scenes")
    summary = tr(
        "Turns many cloudy Sentinel or Landsat downloads, or rasters of the same bands, into one cloud-free image or a "
        "regular time series. Use it for an area that spans several tiles, or that no single date shows clearly.\n"
        "The scenes may differ in tile, UTM zone, date and processing baseline. The result keeps their band names and "
        "physical values."
    )
    keywords = tr("composite, mosaic, merge, median, medoid, cloud-free, time series, monthly, gap filling, tiles")

    def declare(self) -> list[p.Parameter]:
        methods = [tr("Median"), tr("Medoid"), tr("Greenest"), tr("Newest"), tr("Mean")]
        periods = [tr("All dates as one"), tr("Months"), tr("Quarters"), tr("Each date")]
        count_help = tr("How many clear observations each pixel has, in each period.")
        return [
            p.folder("FOLDER", tr("Folder of downloads"), tr("All the Sentinel or Landsat products in it are used.")),
            p.files(
                "PRODUCTS", tr("Products, in place of a folder"), tr("Archives, metadata files or folders of them.")
            ),
            p.rasters(
                "LAYERS",
                tr("Rasters, in place of products"),
                tr("Scenes of the same bands, with cloud as nodata. Dates come from their metadata or their names."),
            ),
            p.features(
                "AREA", tr("Area to cut to"), tr("Polygons. Without them, all that the scenes cover."), [p.POLYGONS]
            ),
            p.choice(
                "METHOD",
                tr("Value of a pixel"),
                tr(
                    "The median of each band resists missed cloud. Medoid, Greenest and Newest take all bands from one "
                    "date. The mean suits radar."
                ),
                methods,
            ),
            p.choice("PERIOD", tr("Period"), tr("A time series has all the bands once for each period."), periods),
            product_sets.dem(),
            *p.advanced(
                product_sets.indices(),
                p.text("START", tr("First date"), tr("A day, a month or a year, such as 2023-06-01 or 2023-06.")),
                p.text("END", tr("Last date"), tr("It is included: 2023-08 runs to the end of August.")),
                p.flag("FILL_GAPS", tr("Fill gaps in a series"), tr("By interpolating in time."), True),
                *product_sets.bands_and_grid(),
                product_sets.cloud_buffer(),
                *product_sets.crs_and_radar(),
                parameter_sets.nodata(),
            ),
            p.raster_output("OUTPUT", tr("Composite"), tr("Physical values, with nodata where no scene is clear.")),
            p.raster_output("OUTPUT_COUNT", tr("Clear observations"), count_help, optional=True),
            product_sets.geometry(),
            p.number_output("CLEAR_SHARE", tr("Share of the pixels with a clear observation")),
            *parameter_sets.reports(),
        ]

    def options(self, given: Inputs) -> CompositeOptions:
        if given.has("LAYERS") == (given.has("PRODUCTS") or given.has("FOLDER")):
            which = "not both" if given.has("LAYERS") else "since all are empty"
            raise NoisewiseError(f"Give either downloads, as FOLDER or PRODUCTS, or rasters as LAYERS, {which}.")
        method, period = Method(given.choice("METHOD")), Period(given.choice("PERIOD"))
        dates = given.text("START"), given.text("END")
        return CompositeOptions(method, period, given.flag("FILL_GAPS"), *dates, product_sets.options(given))

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.composite.workflow import composite

        options, nodata = self.options(given), given.optional_number("NODATA")
        layers = [replace(source, nodata=nodata) for source in given.rasters("LAYERS")] if given.has("LAYERS") else []
        downloads = [*given.file_list("PRODUCTS"), *filter(None, [given.file("FOLDER")])]
        paths = CompositePaths(
            outputs.path("OUTPUT"),
            outputs.optional_path("OUTPUT_COUNT"),
            *outputs.report_paths(),
            outputs.optional_path("OUTPUT_GEOMETRY"),
        )
        area = given.features("AREA") if given.has("AREA") else None
        result = composite([*layers, *downloads], paths, options, progress, area, given.extent())
        outputs.numbers(CLEAR_SHARE=result.clear_share)
        outputs.style("OUTPUT_COUNT", styles.score(0))
        outputs.style("OUTPUT_GEOMETRY", styles.score(0, 90))
        if result.colour_bands:
            outputs.style("OUTPUT", styles.true_colour(result.colour_bands))
