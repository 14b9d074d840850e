"""Every algorithm that reads a raster, with a small scene that suits it, for tests that run across them all."""

import tempfile
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
from osgeo import gdal
from qgis.core import QgsApplication

from .files import read_features, read_json, read_raster, write_raster
from .toolbox import run

SIZE = 96
LAND, RADAR, SEA, BANDS, TEXTURES = range(5)
_SUFFIXES = {"rasterDestination": ".tif", "sink": ".gpkg", "fileDestination": ".json"}
_NAMES = {"notes", "warnings", "warning_codes", "image", "map", "reference", "input", "score", "layer", "trained_on"}
_keep = tempfile.TemporaryDirectory(prefix="noisewise-tests-")


@cache
def scene(kind):
    """A simulated (bands, rows, columns) image as whole numbers in float32, and its truth."""
    folder = Path(_keep.name)
    made = run(
        "simulatescene", SCENE=kind, SIZE=SIZE, OUTPUT=folder / f"{kind}.tif", OUTPUT_TRUTH=folder / f"t{kind}.tif"
    )
    values = read_raster(made["OUTPUT"]).astype(np.float32).reshape(-1, SIZE, SIZE)[:3]
    if (values % 1).any():
        values = values - min(values.min(), 0)
        values = np.rint(values * (20_000 / values.max())) + 1
    return values, read_raster(made["OUTPUT_TRUTH"])


@cache
def _model():
    folder = Path(_keep.name)
    image, labels = (write_raster(folder / f"{n}.tif", array) for n, array in zip("ab", scene(LAND), strict=True))
    given = {"INPUT": image, "TRAINING_RASTER": labels, "METHOD": 4, "TREES": 4}
    return run("trainclassifier", **given, OUTPUT_MODEL=folder / "m.json")["OUTPUT_MODEL"]


@dataclass(frozen=True)
class Job:
    algorithm: str
    kind: int
    outputs: tuple[str, ...]
    options: dict = field(default_factory=dict)
    labels: str = ""  # the parameter that takes the scene's truth
    reads_classes: bool = False
    slow: bool = False  # it fits or simulates much whatever the image's size, so it meets fewer variants
    variant: str = ""  # tells two jobs of one algorithm apart
    is_pair: bool = False  # the input is BEFORE, and AFTER is the scene with a changed patch

    def __str__(self):
        return self.algorithm + self.variant

    @property
    def values(self):
        values, truth = scene(self.kind)
        return truth[None].astype(np.float32) if self.reads_classes else values.copy()

    def parameters(self, folder, source, truth=None, **georeferencing):
        """`source` is the input's path. The truth is written with the same `georeferencing`."""
        algorithm = QgsApplication.processingRegistry().algorithmById(f"noisewise:{self.algorithm}")
        parameters = {"BEFORE" if self.is_pair else "INPUT": source, **self.options}
        for name in self.outputs:
            parameters[name] = str(folder / (name.lower() + _SUFFIXES[algorithm.parameterDefinition(name).type()]))
        if self.labels:
            parameters[self.labels] = truth or write_raster(folder / "truth.tif", scene(self.kind)[1], **georeferencing)
        if self.is_pair:
            parameters["AFTER"] = self._later_date(truth, georeferencing)
        if self.algorithm == "applyclassifier":
            parameters["MODEL"] = _model()
        return parameters

    def _later_date(self, truth, georeferencing):
        """It has the size and the georeferencing of the `truth`, if that is given."""
        values, path = self.values, Path(tempfile.mkdtemp(dir=_keep.name)) / "later.tif"
        values[:, 55:80, 45:85] = values.max()
        if truth is None:
            return write_raster(path, values, **georeferencing)
        like = gdal.Open(truth)
        later = gdal.Translate(str(path), like, bandList=[1] * len(values), outputType=gdal.GDT_Float32)
        later.WriteArray(values[:, : like.RasterYSize, : like.RasterXSize])
        return str(path)

    def run(self, folder, source, **extra):
        return run(self.algorithm, **self.parameters(folder, source) | extra)


def outcome(results):
    """All that a run gave, apart from names and messages, for `np.testing.assert_equal`."""
    found = {}
    for name, value in results.items():
        if str(value).endswith(".tif"):
            found[name] = read_raster(value)
        elif str(value).endswith(".gpkg"):
            found[name] = [{**row, "geometry": row["geometry"].ExportToWkt()} for row in read_features(value)]
        elif str(value).endswith(".json"):
            found[name] = {key: item for key, item in read_json(value).items() if key not in _NAMES}
        else:
            found[name] = value
    return found


_DETECTIONS = ("OUTPUT", "OUTPUT_SCORE", "OUTPUT_OBJECTS")
JOBS = [
    Job("classify", LAND, ("OUTPUT", "OUTPUT_CONFIDENCE"), {}, "TRAINING_RASTER"),
    Job(
        "classify",
        LAND,
        ("OUTPUT", "OUTPUT_CONFIDENCE"),
        {"METHOD": 4, "TREES": 4},
        "TRAINING_RASTER",
        variant="-automatic",
    ),
    Job("trainclassifier", LAND, ("OUTPUT_MODEL",), {"METHOD": 2, "TREES": 2}, "TRAINING_RASTER"),
    Job("applyclassifier", LAND, ("OUTPUT", "OUTPUT_CONFIDENCE")),
    Job("filterclasses", LAND, ("OUTPUT",), reads_classes=True),
    Job("assessaccuracy", LAND, ("OUTPUT_JSON",), {}, "REFERENCE_RASTER", reads_classes=True),
    Job("samplepoints", LAND, ("OUTPUT",), {"COUNT": 150, "MIN_PER_CLASS": 20}, reads_classes=True),
    Job("classpolygons", LAND, ("OUTPUT_MAP", "OUTPUT"), reads_classes=True),
    Job("evaluatedetector", RADAR, ("OUTPUT_JSON",), {"TOLERANCE": 1}, "REFERENCE_RASTER"),
    Job("estimatenoise", LAND, ("OUTPUT_JSON",)),
    Job("addnoise", LAND, ("OUTPUT",), {"SIGMA": 5}),
    Job("noisestudy", LAND, ("OUTPUT_JSON",), {"SIGMAS": "10"}, "TRAINING_RASTER", slow=True),
    Job("despeckle", RADAR, ("OUTPUT",)),
    Job("despeckle", RADAR, ("OUTPUT",), {"METHOD": 4}, variant="-adaptive"),
    Job("detectedges", RADAR, ("OUTPUT", "OUTPUT_SCORE", "OUTPUT_LINES"), {"FALSE_ALARM": 0.01, "THIN": True}),
    Job("segmentregions", RADAR, ("OUTPUT_LABELS", "OUTPUT")),
    Job("tuneedgedetectors", RADAR, ("OUTPUT_JSON",), {}, "REFERENCE_RASTER", slow=True),
    Job("trainedgenetwork", RADAR, ("OUTPUT_MODEL",), {"METHOD": 1}, "REFERENCE_RASTER", slow=True),
    Job("detecttargets", SEA, _DETECTIONS, {"FALSE_ALARM": 0.01}),
    Job("detectships", SEA, ("OUTPUT_MASK", "OUTPUT", "OUTPUT_LAND"), {"MIN_CONFIDENCE": 0.1}),
    Job("detectthermal", SEA, ("OUTPUT_MASK", "OUTPUT", "OUTPUT_SCORE"), {"MIN_CONFIDENCE": 0.1}),
    Job("removebackground", SEA, ("OUTPUT",)),
    Job("detectanomalies", BANDS, (*_DETECTIONS, "OUTPUT_LEVELS"), {"FALSE_ALARM": 0.01}),
    Job("detectanomalies", BANDS, _DETECTIONS, {"METHOD": 4}, variant="-ground"),
    Job("segmenttexture", TEXTURES, ("OUTPUT", "OUTPUT_CONFIDENCE"), {"METHOD": 1, "SMOOTHING": 7}, "TRAINING_RASTER"),
    Job("fitboundaries", TEXTURES, ("OUTPUT", "OUTPUT_ACCUMULATOR"), reads_classes=True),
    Job("clusterimage", LAND, ("OUTPUT", "OUTPUT_AREAS"), {"CLASSES": 4}),
    Job("detectchange", LAND, ("OUTPUT", "OUTPUT_SCORE", "OUTPUT_POLYGONS"), is_pair=True),
    Job("comparemaps", LAND, ("OUTPUT",), reads_classes=True, is_pair=True),
]
