"""Compiling the kernels ahead of first use, by running each method on a tiny simulated scene."""

from __future__ import annotations

import tempfile
from typing import Any

from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingFeedback

from ...core.base.dependencies import SCIKIT_LEARN, status_of
from ...core.base.progress import Progress

_SIZE = 128


def warm_up(progress: Progress) -> None:
    # Cancelling must reach the algorithm that is running, which asks only its own feedback.
    class Relay(QgsProcessingFeedback):
        def isCanceled(self) -> bool:
            return progress.is_cancelled()

    with tempfile.TemporaryDirectory(prefix="noisewise-", ignore_cleanup_errors=True) as folder:
        for number, ((name, parameters), _) in enumerate(progress.each(_runs(folder))):
            algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"noisewise:{name}")
            parameters = {"OUTPUT": f"{folder}/output-{number}.tif", **parameters}
            feedback = Relay()
            _, succeeded = algorithm.run(parameters, QgsProcessingContext(), feedback)
            progress.check()
            if not succeeded:
                progress.warn(
                    "warm_up_failed",
                    f"“{algorithm.displayName()}” failed on a test scene: {feedback.textLog().strip()}",
                )


def _runs(folder: str) -> list[tuple[str, dict[str, Any]]]:
    scenes = [f"{folder}/scene-{scene}.tif" for scene in range(5)]
    land, radar, sea, bands, textures = ({"INPUT": scene} for scene in scenes)
    truth = [f"{folder}/truth-{scene}.tif" for scene in range(5)]
    methods = (4, 0, 1) if status_of(SCIKIT_LEARN).problem else (4, 0, 1, 2)
    return [
        *(
            ("simulatescene", {"SCENE": n, "SIZE": _SIZE, "OUTPUT": scenes[n], "OUTPUT_TRUTH": truth[n]})
            for n in range(5)
        ),
        *(("classify", {**land, "TRAINING_RASTER": truth[0], "METHOD": method, "TREES": 1}) for method in methods),
        *(("filterclasses", {"INPUT": truth[0], "METHOD": method}) for method in (0, 2)),
        ("classpolygons", {"INPUT": truth[0], "OUTPUT": "memory:"}),
        ("composite", {"LAYERS": [scenes[1], scenes[1]]}),
        ("detectchange", {"BEFORE": scenes[1], "AFTER": scenes[2], "KIND": 2}),
        ("clusterimage", land),
        *(("despeckle", {**radar, "METHOD": method}) for method in (0, 2, 4, 5)),
        *(("detectedges", {**radar, "METHOD": method, "FALSE_ALARM": 0.01, "THIN": True}) for method in (0, 1, 7)),
        ("detectedges", {**radar, "METHOD": 7, "OUTPUT_LINES": "memory:"}),
        ("segmentregions", {**radar, "OUTPUT": "memory:"}),
        ("evaluatedetector", {**radar, "REFERENCE_RASTER": truth[1]}),
        *(("detecttargets", {**sea, "METHOD": method}) for method in (0, 1, 2)),
        ("removebackground", {**sea, "METHOD": 1}),
        *((name, {**sea, "OUTPUT": "memory:"}) for name in ("detectships", "detectthermal")),
        *(("detectanomalies", {**bands, "METHOD": method}) for method in (0, 4)),
        ("segmenttexture", {**textures, "TRAINING_RASTER": truth[4]}),
        *(("fitboundaries", {"INPUT": truth[4], "SHAPE": shape, "OUTPUT": "memory:"}) for shape in range(3)),
    ]
