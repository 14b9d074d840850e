from __future__ import annotations

from ...core.base.dependencies import with_scipy
from ...core.methods.change.options import ChangeOptions, ChangePaths, Kind
from ...core.shared.speckle.scale import Scale
from ..adapter import Algorithm, Inputs, Outputs, Progress, date_sets, parameter_sets, parameters as p, styles, tr


class DetectChange(Algorithm):
    help_page = "change"
    needs = with_scipy("fft", "linalg")
    title = tr("Detect change between two images")
    summary = tr(
        "Maps what changed between two optical or two radar images, as a fall or a rise, with nothing to tune. Use it "
        "for forest loss, a flood or new building.\n"
        "The images may be on any grids. Gain, haze, the season of the whole scene, speckle and a shift of a pixel are "
        "not change. Mask the clouds first."
    )
    keywords = tr("change detection, deforestation, forest loss, flood, IR-MAD, log-ratio, difference, bitemporal")

    def declare(self) -> list[p.Parameter]:
        kind_help = tr("Automatic judges from the bands' names and the noise. Choose it for an 8-bit quicklook.")
        sensitivity_help = tr("The threshold is divided by this, so 1.3 marks weaker change too, and 0.7 only strong.")
        score_help = tr("The size of the change, in standard deviations of unchanged ground.")
        return [
            *date_sets.images(),
            p.choice("KIND", tr("Kind of image"), kind_help, [tr("Automatic"), tr("Optical"), tr("Radar")]),
            p.number("SENSITIVITY", tr("Sensitivity"), sensitivity_help, 1.0, decimals=2, step=0.1),
            date_sets.min_area(),
            *p.advanced(parameter_sets.radar_scale()),
            parameter_sets.extent(),
            p.raster_output(
                "OUTPUT", tr("Change"), tr("0 is unchanged, and 1 and 2 a fall and a rise of NDVI or of brightness.")
            ),
            p.raster_output("OUTPUT_SCORE", tr("Score"), score_help, optional=True),
            p.vector_output(
                "OUTPUT_POLYGONS", tr("Changed areas"), tr("With their class and area."), p.POLYGONS, optional=True
            ),
            date_sets.changed_area(),
            *parameter_sets.reports(main=True),
        ]

    def options(self, given: Inputs) -> ChangeOptions:
        kind, scale = Kind(given.choice("KIND")), Scale(given.choice("SCALE"))
        return ChangeOptions(kind, scale, given.number("SENSITIVITY"), given.number("MIN_AREA"))

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.change.workflow import detect_change

        rasters = outputs.path("OUTPUT"), outputs.optional_path("OUTPUT_SCORE")
        paths = ChangePaths(*rasters, *outputs.report_paths(), outputs.wanted("OUTPUT_POLYGONS"))
        result = detect_change(*date_sets.sources(given, progress), paths, self.options(given), progress)
        outputs.numbers(CHANGED_AREA=result.changed_area)
        outputs.style("OUTPUT", styles.change(result.coding))
        outputs.style("OUTPUT_SCORE", styles.score(0, 2 * result.threshold))
        changes = result.coding.legend.subset((1, 2))
        outputs.features("OUTPUT_POLYGONS", result.polygons, styles.class_polygons(changes), keep_style=True)
