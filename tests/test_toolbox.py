"""The toolbox as a user meets it: its fixed interface, its help, its example models and its manual."""

import ast
import importlib
import importlib.util
import re
import subprocess

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsApplication, QgsProcessingOutputLayerDefinition, QgsProcessingUtils, QgsProject
from qgis.PyQt.QtCore import QUrl
from scipy import ndimage

import noisewise
from noisewise.algorithms.adapter.settings import stored_settings
from support import jobs, landscape, toolbox
from support.files import ROOT, read_features, read_json, read_raster, write_raster
from support.toolbox import run

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("help/*.md"))]


@pytest.fixture(scope="module")
def reference():
    specification = importlib.util.spec_from_file_location("build_reference", ROOT / "scripts/build_reference.py")
    module = importlib.util.module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def test_the_public_interface_is_as_pinned(reference):
    pinned, present = read_json(reference.INTERFACE), reference.interface()
    # A function may come to require fewer arguments than it did.
    eased = {name for name in pinned if re.fullmatch(r"api\.[a-z_]+", name) and present[name] <= pinned[name]}
    present |= {name: pinned[name] for name in eased}
    assert {name: present.get(name) for name in pinned} == pinned, "this breaks users' saved models and commands"
    assert not set(present) - set(pinned), "pin what is new: scripts/python scripts/build_reference.py"


def test_the_parameter_reference_is_current(reference):
    assert reference.REFERENCE.read_text(encoding="utf-8") == reference.reference()


def test_every_algorithm_has_help_and_a_short_dialog(reference):
    assert len(reference.algorithms()) >= 22
    for algorithm in reference.algorithms():
        inputs = [p for p in algorithm.parameterDefinitions() if not p.isDestination()]
        assert len([p for p in inputs if not p.flags() & reference.FLAG.FlagAdvanced]) <= 7, algorithm.name()
        assert all(len(p.help()) > 10 for p in algorithm.parameterDefinitions()), algorithm.name()
        assert len(algorithm.tags()) >= 4 and len(algorithm.shortHelpString()) > 100
        with open(QUrl(algorithm.helpUrl()).toLocalFile(), encoding="utf-8") as page:
            text = page.read()
        assert algorithm.name() in text or algorithm.displayName() in text


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_manuals_links_and_commands_are_real(page):
    text = page.read_text(encoding="utf-8")
    assert text.startswith("# ")
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
    for name, settings in re.findall(r"run (noisewise:[a-z]+) --(.*)", text.replace("\\\n", "")):
        algorithm = QgsApplication.processingRegistry().algorithmById(name)
        assert all(algorithm.parameterDefinition(key) for key in re.findall(r" ([A-Z_]+)=", settings)), settings


def test_every_warning_has_a_code_that_the_manual_lists():
    files = [path for folder in ("core", "algorithms") for path in (ROOT / folder).rglob("*.py")]
    nodes = [node for path in files if path.name != "progress.py" for node in ast.walk(ast.parse(path.read_bytes()))]
    calls = [node for node in nodes if isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)]
    calls = [
        call for call in calls if call.func.attr in ("warn", "warn_if") and ast.unparse(call.func.value) != "warnings"
    ]
    table = (ROOT / "help/warnings.md").read_text().partition("| Subject")[2]
    assert {call.args[call.func.attr == "warn_if"].value for call in calls} == set(re.findall(r"`(\w+)`", table))


def test_the_documented_python_functions_exist():
    documented = re.findall(r"^\| `[a-z]+`[^|]*\| `(\w+)` \|", (ROOT / "help/python.md").read_text(), re.MULTILINE)
    released = (ROOT / "tests/fixtures/released_functions.txt").read_text().split()
    names = [name.rsplit(".", 1) for name in released] + [("api", name) for name in documented]
    assert len(released) >= 20 and len(documented) > len(released)
    assert all(callable(getattr(importlib.import_module(f"noisewise.core.{module}"), name)) for module, name in names)


def test_the_plugin_reloads_and_its_settings_are_under_processing_options(tmp_path):
    from processing.core.ProcessingConfig import ProcessingConfig

    registry = QgsApplication.processingRegistry()
    registry.removeProvider("noisewise")
    plugin = noisewise.classFactory(None)
    plugin.initGui()
    plugin.unload()
    assert registry.providerById("noisewise") is None
    toolbox.start_qgis()
    ProcessingConfig.setSettingValue("NOISEWISE_THREADS", 3)
    try:
        assert stored_settings().threads == 3
        assert (read_raster(run("classify", **landscape.scene(tmp_path))["OUTPUT"]) == landscape.TRUTH).all()
    finally:
        ProcessingConfig.setSettingValue("NOISEWISE_THREADS", 0)


RENDERERS = {"OUTPUT_CONFIDENCE": "singlebandpseudocolor", "OUTPUT_SCORE": "singlebandpseudocolor"}


@pytest.mark.parametrize("job", [job for job in jobs.JOBS if "OUTPUT" in job.outputs], ids=str)
def test_temporary_outputs_load_named_and_styled(tmp_path, job):
    temporary = {
        name: QgsProcessingOutputLayerDefinition("TEMPORARY_OUTPUT", QgsProject.instance()) for name in job.outputs
    }
    results = job.run(tmp_path, write_raster(tmp_path / "image.tif", job.values), **temporary)
    to_load = results.context.layersToLoadOnCompletion()
    assert sorted(details.outputName for details in to_load.values()) == sorted(job.outputs)
    for source, details in to_load.items():
        layer = QgsProcessingUtils.mapLayerFromString(source, results.context)
        assert source == results[details.outputName] and details.name and layer.isValid()
        details.postProcessor().postProcessLayer(layer, results.context, None)
        if details.outputName in RENDERERS:
            assert layer.renderer().type() == RENDERERS[details.outputName]
        elif details.outputName == "OUTPUT" and job.algorithm in ("detectships", "detectthermal"):
            assert layer.renderer().classAttribute() == "confidence"
        elif details.outputName == "OUTPUT" and job.algorithm.startswith("detect"):
            assert [entry.value for entry in layer.renderer().classes()] == ([1, 2] if job.is_pair else [1])


def run_model(name, folder, scene, outputs, **inputs):
    """Simulate a scene and run an example model on it through qgis_process. Returns the truth."""
    files = {
        "OUTPUT": folder / "image.tif",
        "OUTPUT_TRUTH": folder / "truth.tif",
        "OUTPUT_TRAINING": folder / "areas.gpkg",
    }
    run("simulatescene", SCENE=scene, SIZE=200, **files)
    settings = [f"{key}={value}" for key, value in {"image": "image.tif", **inputs, **outputs}.items()]
    command = [ROOT / "scripts/qgis_process", "run", ROOT / "help/models" / f"{name}.model3", "--", *settings]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return read_raster(folder / "truth.tif")


def distances_from(truth, features, folder):
    """How many pixels each feature's vertices are, on average, from the nearest marked pixel."""
    x, step, _, y, _, _ = gdal.Open(str(folder / "truth.tif")).GetGeoTransform()
    distance = ndimage.distance_transform_edt(~truth)
    places = [(np.array(feature["geometry"].GetPoints()) - (x, y)) / (step, -step) - 0.5 for feature in features]
    return [ndimage.map_coordinates(distance, place.T[::-1], order=1, mode="nearest").mean() for place in places]


def test_the_land_cover_model_gives_the_map_of_classify(tmp_path):
    inputs = {"training": "areas.gpkg", "field": "class", "target": "image.tif", "reference": "areas.gpkg"}
    run_model("land-cover", tmp_path, 0, {"apply:Map": "map.tif", "assess:Report": "report.html"}, **inputs)
    given = {"INPUT": tmp_path / "image.tif", "TRAINING": tmp_path / "areas.gpkg", "CLASS_FIELD": "class"}
    direct = run("classify", **given, METHOD=4, OUTPUT=tmp_path / "direct.tif")["OUTPUT"]
    np.testing.assert_array_equal(read_raster(tmp_path / "map.tif"), read_raster(direct))
    assert "Overall accuracy" in (tmp_path / "report.html").read_text() and (tmp_path / "map.qml").exists()


def test_the_radar_model(tmp_path):
    outputs = {"despeckle:Despeckled": "smooth.tif", "edges:Edges": "edges.tif", "fit:Borders": "borders.gpkg"}
    truth = run_model("radar-edges", tmp_path, 1, outputs)
    assert np.median(ndimage.distance_transform_edt(truth == 0)[read_raster(tmp_path / "edges.tif") == 1]) <= 1
    assert 1 <= len(read_features(tmp_path / "borders.gpkg")) <= 5


def test_the_fields_model(tmp_path):
    outputs = {"despeckle:Despeckled": "smooth.tif", "regions:Fields": "fields.gpkg"}
    run_model("radar-fields", tmp_path, 1, outputs)
    direct = run("segmentregions", INPUT=tmp_path / "image.tif", OUTPUT="memory:")["COUNT"]
    fields = read_features(tmp_path / "fields.gpkg")
    assert sum(field["pixels"] for field in fields) == 200**2 and len(fields) == direct > 5


@pytest.mark.parametrize(
    ("name", "scene", "outputs"),
    [
        (
            "targets",
            2,
            {"flatten:Flattened": "flat.tif", "detect:Report": "report.html", "centres:Targets": "points.gpkg"},
        ),
        ("ships", 5, {"detect:Report": "report.html", "centres:Ships": "points.gpkg"}),
        ("thermal", 6, {"detect:Report": "report.html", "detect:Objects": "points.gpkg"}),
        ("anomalies", 3, {"detect:Score": "score.tif", "centres:Signals": "points.gpkg"}),
    ],
)
def test_the_detection_models(tmp_path, name, scene, outputs):
    truth = run_model(name, tmp_path, scene, outputs) == 1
    near = np.array(distances_from(truth, read_features(tmp_path / "points.gpkg"), tmp_path)) < 2
    assert near.sum() >= ndimage.label(truth)[1] / 3 and (~near).sum() <= 10


def test_the_texture_model(tmp_path):
    outputs = {"segment:Map": "map.tif", "fit:Boundary": "boundary.gpkg"}
    truth = run_model("texture-boundary", tmp_path, 4, outputs, training="areas.gpkg", field="class", shape=0)
    boundary = ndimage.morphological_gradient(truth, 3) > 0
    (distance,) = distances_from(boundary, read_features(tmp_path / "boundary.gpkg"), tmp_path)
    assert distance < 3
