from __future__ import annotations

from ...core.base.dependencies import with_scipy
from ...core.methods.clusters.options import ClusterOptions, ClusterPaths
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, styles, supervised, tr


class ClusterImage(Algorithm):
    help_page = "clusters"
    needs = with_scipy("cluster")
    title = tr("Cluster image")
    summary = tr(
        "Maps the kinds of ground that look alike, with no training data, and withstands noise. Use it to get to know "
        "a scene, or as the quick way to a first map.\n"
        "It also gives a few typical areas of each cluster. Name them, and give them to “Classify image”."
    )
    keywords = tr("unsupervised classification, k-means, ISODATA, Gaussian mixture, clustering, i.cluster, first map")

    def declare(self) -> list[p.Parameter]:
        count_help = tr("0 chooses up to 12. To name them afterwards, ask for about twice as many as you have classes.")
        areas_help = tr("A few polygons of each cluster. Fill in their field “class”, and train on them.")
        model_help = tr("For “Apply classifier”, to map the same clusters in another image.")
        return [
            *parameter_sets.image(),
            p.whole("CLASSES", tr("Number of clusters (0: choose)"), count_help, 0),
            supervised.context(),
            *p.advanced(supervised.max_missing(), parameter_sets.seed()),
            parameter_sets.extent(),
            p.raster_output("OUTPUT", tr("Clusters"), tr("A class map, numbered from 1 with the darkest first.")),
            p.vector_output("OUTPUT_AREAS", tr("Areas to name"), areas_help, p.POLYGONS, optional=True, ticked=True),
            p.file_output("OUTPUT_MODEL", tr("Model"), model_help, "json", optional=True),
            p.number_output("COUNT", tr("Number of clusters")),
            *parameter_sets.reports(main=True),
        ]

    def options(self, given: Inputs) -> ClusterOptions:
        context, max_missing = given.number("CONTEXT"), given.number("MAX_MISSING")
        return ClusterOptions(given.whole("CLASSES"), context, given.whole("SEED"), max_missing)

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.clusters.workflow import cluster_image

        files = outputs.path("OUTPUT"), outputs.optional_path("OUTPUT_MODEL"), *outputs.report_paths()
        paths = ClusterPaths(*files, outputs.wanted("OUTPUT_AREAS"))
        result = cluster_image(given.image(), paths, self.options(given), progress)
        outputs.numbers(COUNT=len(result.coding.legend))
        outputs.style("OUTPUT", styles.classes(result.coding))
        outputs.features("OUTPUT_AREAS", result.areas, styles.outlines, keep_style=True)
