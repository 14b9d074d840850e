from __future__ import annotations

from ...core.methods.simulate.options import MIN_SIZE, SceneKind, SceneOptions
from ..adapter import Algorithm, Inputs, Outputs, Progress, parameter_sets, parameters as p, styles, tr


class SimulateScene(Algorithm):
    help_page = "noise"
    title = tr("Simulate scene")
    summary = tr(
        "Makes a noisy image whose truth is known for every pixel. Use it to try an algorithm, to teach, or "
        "to compare Noisewise with another tool."
    )
    keywords = tr("synthetic, test data, example, sample, demo, ground truth")

    def declare(self) -> list[p.Parameter]:
        return [
            p.choice(
                "SCENE",
                tr("Scene"),
                tr("There is one for each method."),
                [
                    tr("Land cover"),
                    tr("Radar parcels"),
                    tr("Warm targets at sea"),
                    tr("Signals in correlated bands"),
                    tr("Two textures"),
                    tr("Coast with ships, in radar"),
                    tr("Thermal frame with small targets"),
                ],
            ),
            p.whole("SIZE", tr("Side in pixels"), tr("Width and height in pixels."), SceneOptions.size, MIN_SIZE),
            *p.advanced(parameter_sets.seed()),
            p.raster_output("OUTPUT", tr("Simulated image"), tr("The noisy image.")),
            p.raster_output(
                "OUTPUT_TRUTH", tr("Truth"), tr("The true classes, or a mask of the edges or targets."), optional=True
            ),
            p.vector_output(
                "OUTPUT_TRAINING",
                tr("Training areas"),
                tr("Polygons with the field “class”, for land cover and textures."),
                p.POLYGONS,
                optional=True,
            ),
        ]

    def options(self, given: Inputs) -> SceneOptions:
        return SceneOptions(SceneKind(given.choice("SCENE")), given.whole("SIZE"), given.whole("SEED"))

    def execute(self, given: Inputs, outputs: Outputs, progress: Progress) -> None:
        from ...core.methods.simulate.workflow import simulate_scene

        truth = outputs.optional_path("OUTPUT_TRUTH")
        scene = simulate_scene(self.options(given), outputs.path("OUTPUT"), truth, progress)
        if outputs.wanted("OUTPUT_TRAINING") and scene.training is None:
            progress.warn("unused_parameter", tr("This scene has no classes, so no training areas were written."))
        outputs.features("OUTPUT_TRAINING", scene.training, styles.outlines)
        outputs.style("OUTPUT", styles.grey)
        outputs.style("OUTPUT_TRUTH", styles.classes(scene.classes) if scene.classes else styles.mask(tr("Truth")))
