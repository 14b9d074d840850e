from __future__ import annotations

from ...core.base.dependencies import with_scipy
from ...core.base.errors import NoisewiseError
from ...core.methods.boundaries.options import BoundaryOptions, Shape
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, styles, tr


class FitBoundaries(Algorithm):
    help_page = "texture"
    needs = with_scipy("signal")
    title = tr("Fit boundaries")
    summary = tr(
        "Fits lines, circles, polylines or a shape of your own to the boundaries in a class map or an edge mask. "
        "Use it where a boundary is known to be regular but is ragged or partly hidden: field borders, "
        "irrigation circles, craters, faults.\n"
        "Each curve has a support from 0 to 1. One that may be a chance fit comes last, with a warning "
        "and the reason in its field “doubt”."
    )
    keywords = tr("hough, line, circle, arc, polyline, template, lineament, vectorise, contour, shape, border")

    def declare(self) -> list[p.Parameter]:
        return [
            *parameter_sets.class_map(tr("Class map or edge mask")),
            p.flag(
                "EDGES",
                tr("The input is an edge mask"),
                tr("Such as “Detect radar edges” writes: 0, or 1 on an edge."),
                False,
            ),
            p.choice(
                "SHAPE",
                tr("Shape"),
                tr("A template keeps its size, and is tried at every position and rotation."),
                [tr("Line"), tr("Circle or arc"), tr("Polyline"), tr("Template")],
            ),
            p.whole("COUNT", tr("Number of curves"), tr("The most to find. The best come first."), 1, 1),
            p.features(
                "TEMPLATE",
                tr("Template"),
                tr("For the shape “Template”: one line or polygon of the true size, drawn anywhere."),
                [p.LINES, p.POLYGONS],
            ),
            *p.advanced(*self._limits()),
            parameter_sets.extent(tr("Boundaries are sought only in this part.")),
            p.vector_output(
                "OUTPUT", tr("Boundaries"), tr("Lines with their parameters, support and significance."), p.LINES
            ),
            p.raster_output(
                "OUTPUT_ACCUMULATOR",
                tr("Hough accumulator"),
                tr("The votes of the coarse search that found the best curve."),
                optional=True,
            ),
        ]

    def _limits(self) -> list[p.Parameter]:
        radius_help = tr("For circles. Narrow limits are quicker, and rule out chance fits.")
        return [
            p.text(
                "CLASS", tr("Class to outline"), tr("A name or code. By default every class's boundary is searched.")
            ),
            p.number("MIN_RADIUS", tr("Smallest radius in pixels (0: automatic)"), radius_help, 0.0, decimals=1),
            p.number("MAX_RADIUS", tr("Largest radius in pixels (0: automatic)"), radius_help, 0.0, decimals=1),
            p.whole(
                "VERTICES", tr("Vertices (0: automatic)"), tr("For polylines, counting both ends: 3 has one corner."), 0
            ),
            p.number(
                "REACH",
                tr("Reach in pixels (0: automatic)"),
                tr("Support is measured this far to each side. It should exceed any blur, but not the regions' width."),
                0.0,
                decimals=1,
            ),
            p.number(
                "MIN_SUPPORT",
                tr("Least support"),
                tr("Curves with less are left out."),
                BoundaryOptions.min_support,
                decimals=2,
                step=0.05,
            ),
        ]

    def options(self, given: Inputs) -> BoundaryOptions:
        if given.choice("SHAPE") == Shape.TEMPLATE and not given.has("TEMPLATE"):
            raise NoisewiseError(
                "The shape “Template” needs TEMPLATE: a layer with one line or polygon of the true size."
            )
        return BoundaryOptions(
            shape=Shape(given.choice("SHAPE")),
            count=given.whole("COUNT"),
            edges=given.flag("EDGES"),
            class_label=given.text("CLASS").strip(),
            min_radius=given.number("MIN_RADIUS"),
            max_radius=given.number("MAX_RADIUS"),
            vertices=given.whole("VERTICES"),
            reach=given.number("REACH"),
            min_support=given.number("MIN_SUPPORT"),
        )

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.boundaries.workflow import fit_boundaries

        template = given.features("TEMPLATE") if given.has("TEMPLATE") else None
        accumulator = outputs.optional_path("OUTPUT_ACCUMULATOR")
        table = fit_boundaries(given.image(), self.options(given), progress, template, accumulator)
        outputs.features("OUTPUT", table, styles.outlines)
        outputs.style("OUTPUT_ACCUMULATOR", styles.score())
