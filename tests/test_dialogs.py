"""The desktop's dialogs, as real widgets: what they preselect, how they step, and what they and their layers show."""

import importlib
import itertools
import re
import sys
import types

import numpy as np
import pytest
from processing.core.ProcessingConfig import ProcessingConfig
from qgis.core import (
    QgsApplication,
    QgsMapRendererSequentialJob,
    QgsMapSettings,
    QgsProcessingContext,
    QgsProcessingException,
    QgsProcessingFeedback,
    QgsProject,
    QgsRasterLayer,
    QgsVectorLayer,
)
from qgis.gui import QgsLayerTreeView
from qgis.PyQt.QtCore import QSize, Qt, QTimer
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtTest import QTest
from qgis.PyQt.QtWidgets import QApplication, QDialog, QTextEdit

from noisewise.algorithms.adapter import styles
from noisewise.algorithms.adapter.loaded import move_into_order
from noisewise.algorithms.adapter.wording import with_labels
from support import landscape
from support.files import write_features, write_raster
from support.toolbox import run

WINDOW = "noisewise.algorithms.adapter.dialog.window"


@pytest.fixture
def project():
    QgsProject.instance().clear()
    yield QgsProject.instance()
    QgsProject.instance().clear()


def algorithm(name):
    return QgsApplication.processingRegistry().createAlgorithmById(f"noisewise:{name}")


@pytest.fixture
def dialog(project, qgis_iface, monkeypatch):
    for method in ("browserModel", "activeLayer"):  # which pytest-qgis's stand-in for the desktop lacks
        monkeypatch.setattr(qgis_iface, method, lambda: None, raising=False)
    view = QgsLayerTreeView()
    monkeypatch.setattr(qgis_iface, "layerTreeView", lambda: view, raising=False)
    opened = []

    def open_dialog(name):
        opened.append(algorithm(name).createCustomParametersWidget(None))
        return opened[-1], opened[-1].mainWidget().wrappers

    yield open_dialog
    for each in opened:
        each.close()


def drawn(project, name, fields, kind="Polygon"):
    declared = "".join(f"&field={field}:string" for field in fields.split())
    return project.addMapLayer(QgsVectorLayer(f"{kind}?crs=EPSG:32633{declared}", name, "memory"))


@pytest.mark.parametrize(
    ("name", "layers", "layer", "field"),
    [
        ("classify", {"drawn": "id note Class", "study area": "id name"}, "drawn", "Class"),
        ("noisestudy", {"training": "fid cover_type", "validation": "class"}, "training", "cover_type"),
        ("segmenttexture", {"training": "a b"}, "training", None),
        ("trainclassifier", {"north": "class", "south": "class"}, None, None),
        ("classify", {"study area": "name", "points": "map_class reference"}, None, None),
        ("assessaccuracy", {"training": "class", "points": "map_class reference"}, "points", "reference"),
        ("assessaccuracy", {"drawn": "class"}, None, None),
    ],
)
def test_only_an_obvious_layer_and_field_are_preselected(project, dialog, name, layers, layer, field):
    ids = {title: drawn(project, title, fields).id() for title, fields in layers.items()}
    _, wrappers = dialog(name)
    labels, class_field = wrappers.get("TRAINING") or wrappers["REFERENCE"], wrappers["CLASS_FIELD"]
    assert (labels.parameterValue() or None, class_field.parameterValue() or None) == (ids.get(layer), field)
    assert "optional" not in labels.wrappedLabel().text() + class_field.wrappedLabel().text()


@pytest.mark.parametrize("names", [("b 2024-05-01", "a 2021-05-01"), ("a 2021-05-01", "b 2024-05-01"), ("b", "a")])
def test_two_dates_are_preselected_in_their_order(tmp_path, project, dialog, names):
    layers = [QgsRasterLayer(write_raster(tmp_path / f"{n[0]}.tif", np.eye(9, dtype="f4")), n) for n in names]
    for layer in layers:
        project.addMapLayer(layer, False)
        project.layerTreeRoot().addLayer(layer)
    _, wrappers = dialog("detectchange")
    assert [project.mapLayer(wrappers[name].parameterValue()).name()[0] for name in ("BEFORE", "AFTER")] == ["a", "b"]


def test_sentinel_1_gets_noise_removal_and_with_a_dem_flattening(tmp_path, project, dialog):
    dem = project.addMapLayer(QgsRasterLayer(write_raster(tmp_path / "dem.tif", np.eye(9, dtype="f4")), "dem"))
    window, wrappers = dialog("stackbands")
    for layer, backscatter in ((None, 0), (dem.id(), 1), (None, 0)):
        window.setParameters({"DEM": layer})
        assert (wrappers["BACKSCATTER"].parameterValue(), wrappers["REMOVE_NOISE"].parameterValue()) == (
            backscatter,
            True,
        )
    window.setParameters({"DEM": dem.id(), "BACKSCATTER": 0, "LAYERS": [dem.id()], "OUTPUT": str(tmp_path / "a.tif")})
    chosen = window.createProcessingParameters()
    (context := QgsProcessingContext()).setProject(project)
    assert (chosen["BACKSCATTER"], algorithm("stackbands").checkParameterValues(chosen, context)) == (0, (True, ""))


def test_the_image_is_chosen_whatever_layer_is_active(tmp_path, project, dialog, qgis_iface, monkeypatch):
    given = landscape.scene(tmp_path)
    image = project.addMapLayer(QgsRasterLayer(str(given["INPUT"]), "image"))
    made = run("classify", **given)
    assert "OUTPUT_REPORT" not in made
    class_map = project.addMapLayer(QgsRasterLayer(made["OUTPUT"], "a map"))
    for active in (class_map, drawn(project, "training", "class")):
        monkeypatch.setattr(qgis_iface, "activeLayer", lambda active=active: active)
        assert dialog("samplepoints")[1]["INPUT"].parameterValue() == class_map.id()
        window, wrappers = dialog("classify")
        chosen = window.createProcessingParameters()
        assert (chosen["INPUT"], chosen["METHOD"], chosen["OUTPUT_REPORT"]) == (image.id(), 4, "TEMPORARY_OUTPUT")
    # A training raster displaces the areas that were preselected.
    window.setParameters({"TRAINING_RASTER": class_map.id()})
    assert chosen["TRAINING"] and not wrappers["TRAINING"].parameterValue()


@pytest.mark.parametrize(
    ("name", "parameter", "keys", "values"),
    [
        ("detecttargets", "FALSE_ALARM", "++---", [2e-5, 5e-5, 2e-5, 1e-5, 5e-6]),
        ("detecttargets", "TARGET", "-+", [1, 3]),
        ("despeckle", "WINDOW", "+--", [7, 5, 3]),
        ("segmenttexture", "SMOOTHING", "++", [1, 3]),
        ("detectships", "MIN_CONFIDENCE", "+--", [0.55, 0.5, 0.45]),
    ],
)
def test_numbers_step_sensibly(dialog, name, parameter, keys, values):
    wrapper, seen = dialog(name)[1][parameter], []
    for key in keys:
        QTest.keyClick(wrapper.wrappedWidget(), Qt.Key.Key_Up if key == "+" else Qt.Key.Key_Down)
        seen.append(wrapper.parameterValue())
    assert seen == pytest.approx(values)


def test_every_side_shows_its_unit_and_every_fraction_has_a_step():
    algorithms = QgsApplication.processingRegistry().providerById("noisewise").algorithms()
    parameters = [each for one in algorithms for each in one.parameterDefinitions()]
    sides = [each.description() for each in parameters if re.search(r"\bside\b", each.description().lower())]
    assert len(sides) > 12 and not [label for label in sides if "pixels" not in label]
    fractions = [each for each in parameters if each.type() == "number" and 0 < (each.defaultValue() or 0) < 1]
    assert len(fractions) > 10 and not [each.name() for each in fractions if each.metadata()["noisewise"]["step"] == 1]


@pytest.mark.parametrize("results", [{}, {"OUTPUT_REPORT": "page.html"}])
def test_the_log_announces_a_page_only_if_there_is_one(dialog, results, monkeypatch):
    window, _ = dialog("cfarcurves")
    monkeypatch.setattr(ProcessingConfig, "getSetting", lambda name: name == ProcessingConfig.KEEP_DIALOG_OPEN)
    window.iterateParam = None
    window.finish(True, results, QgsProcessingContext(), QgsProcessingFeedback())
    log = window.findChild(QTextEdit, "txtLog").toPlainText()
    assert "finished" in log and ("HTML" in log) == bool(results)


def test_a_batch_lists_the_pages_that_it_made(dialog):
    from processing.core.ProcessingResults import resultsList

    from noisewise.algorithms.adapter.dialog.window import BatchAlgorithmDialog

    batch, before = BatchAlgorithmDialog(algorithm("cfarcurves")), len(resultsList.getResults())
    rows = [{}, {"OUTPUT_REPORT": "page.html"}]
    if hasattr(batch, "finish"):
        batch.finish([{"parameters": {}, "results": each} for each in rows], [])
    else:  # newer QGIS does this loop in C++
        for number, each in enumerate(rows):
            batch.loadHtmlResults(each, number)
    assert [result.filename for result in resultsList.getResults()[before:]] == ["page.html"]


def test_the_dialog_turns_into_a_batch_and_back(dialog):
    shown = []

    def on_top(then):
        (window,) = (each for each in QApplication.topLevelWidgets() if isinstance(each, QDialog) and each.isVisible())
        shown.append((type(window).__module__, type(window).__name__, window.algorithm().name()))
        then(window)

    def back(batch):
        QTimer.singleShot(0, lambda: on_top(lambda single: single.reject()))
        batch.runAsSingle()

    window = algorithm("cfarcurves").createCustomParametersWidget(None)
    window.show()
    QTimer.singleShot(0, lambda: on_top(back))
    window.runAsBatch()
    assert shown == [(WINDOW, "BatchAlgorithmDialog", "cfarcurves"), (WINDOW, "Dialog", "cfarcurves")]


@pytest.fixture
def moved_dialog(dialog, monkeypatch):
    """Gives this QGIS's dialog the name that it has in QGIS 4.2, and its panel the interface from `panel_of`."""
    window = importlib.import_module(WINDOW)

    def move(panel_of):
        class AlgorithmWidget(window.AlgorithmDialog):
            def mainWidget(self):
                return panel_of(super().mainWidget())

        module = panel_of and types.SimpleNamespace(AlgorithmWidget=AlgorithmWidget)
        monkeypatch.setitem(sys.modules, "processing.gui.algorithm_widget", module)
        monkeypatch.setitem(sys.modules, "processing.gui.AlgorithmDialog", None)
        del sys.modules[WINDOW]
        return algorithm("classify").createCustomParametersWidget(None)

    yield move
    sys.modules[WINDOW] = window


@pytest.mark.parametrize(
    "panel_of",
    [lambda panel: panel, lambda panel: types.SimpleNamespace(wrappers=lambda: list(panel.wrappers.values()))],
    ids=["Python's panel", "the C++ panel"],
)
def test_the_widget_of_qgis_4_gets_the_same_choices(project, moved_dialog, panel_of):
    layer = drawn(project, "training", "id class")
    window = moved_dialog(panel_of)
    assert type(window).__base__.__name__ == "AlgorithmWidget"
    wrappers = type(window).__base__.__base__.mainWidget(window).wrappers
    assert (wrappers["TRAINING"].parameterValue(), wrappers["CLASS_FIELD"].parameterValue()) == (layer.id(), "class")


@pytest.mark.parametrize("panel_of", [None, lambda panel: object()], ids=["no dialog", "another panel"])
def test_a_dialog_that_cannot_be_preset_says_so(moved_dialog, panel_of):
    logged, signal = [], QgsApplication.messageLog().messageReceived
    connection = signal.connect(lambda text, tag, level: logged.append(f"{tag}: {text}"))
    window = moved_dialog(panel_of)
    signal.disconnect(connection)
    assert (window is None) == (panel_of is None)
    assert len([text for text in logged if re.match("Noisewise: .*choose the layers and fields yourself", text)]) == 1


def test_qgis_4_is_offered_the_same_formats_with_their_drivers():
    stack = algorithm("stackbands")
    for offerer in (stack.provider(), stack.parameterDefinition("OUTPUT")):
        pairs = offerer.supportedOutputRasterLayerFormatAndExtensions()
        assert [extension for _, extension in pairs] == offerer.supportedOutputRasterLayerExtensions()
        assert pairs[0] == ("GTiff", "tif")
    assert pairs[-1] == ("VRT", "vrt")


def test_only_the_stack_is_offered_as_a_virtual_raster():
    filters = {name: algorithm(name) for name in ("stackbands", "despeckle")}
    offered = {name: "*.vrt" in one.parameterDefinition("OUTPUT").createFileFilter() for name, one in filters.items()}
    assert offered == {"stackbands": True, "despeckle": False}


def test_messages_give_the_label_and_then_the_scripts_name(tmp_path):
    with pytest.raises(QgsProcessingException, match=r"^“Window side in pixels” \(WINDOW\) is 4, but"):
        run("despeckle", INPUT=write_raster(tmp_path / "a.tif", np.ones((9, 9))), WINDOW=4, OUTPUT="TEMPORARY_OUTPUT")
    warnings = run("classify", **landscape.scene(tmp_path), MASK_VALUES="3").warnings
    assert "“Mask values to leave out” (MASK_VALUES) has no effect, because “Mask of pixels" in warnings
    own = "“MASK” in /data/INPUT/MASK.tif, as “Method” (METHOD) or METHOD=4, is one of: DEPTH, SEED."
    assert with_labels(algorithm("classify"), own) == own


def test_objects_lie_over_their_mask_its_score_and_its_image_in_whatever_order_they_load(tmp_path, project):
    path = str(write_raster(tmp_path / "a.tif", np.ones((4, 4))))
    drawn_as = {"objects": styles.outlines, "mask": styles.mask(""), "score": styles.score(0, 1), "image": id}
    for order in itertools.permutations(drawn_as):
        project.removeAllMapLayers()
        drawn(project, "earlier", "")
        context = QgsProcessingContext()
        context.setProject(project)
        for name in order:
            layer = QgsVectorLayer("Polygon", name, "memory") if name == "objects" else QgsRasterLayer(path, name)
            project.layerTreeRoot().insertLayer(0, project.addMapLayer(layer, False))
            drawn_as[name](layer)
            move_into_order(layer, context)
        assert [node.name() for node in project.layerTreeRoot().children()] == [*drawn_as, "earlier"]


def lightness(layer, background):
    """Down the middle of the layer, drawn over one colour."""
    settings = QgsMapSettings()
    settings.setLayers([layer])
    settings.setOutputSize(QSize(40, 40))
    settings.setExtent(layer.extent())
    settings.setBackgroundColor(QColor(background))
    job = QgsMapRendererSequentialJob(settings)
    job.start()
    job.waitForFinished()
    return np.array([job.renderedImage().pixelColor(20, row).lightness() for row in range(40)])


def test_the_image_shows_through_a_mask_and_a_boundary_shows_on_any_colour(tmp_path):
    mask = QgsRasterLayer(str(write_raster(tmp_path / "mask.tif", np.ones((4, 4), np.uint8))))
    styles.mask("Target")(mask)
    assert lightness(mask, "white")[20] - lightness(mask, "black")[20] > 128
    line = QgsVectorLayer(str(write_features(tmp_path / "line.gpkg", [("LINESTRING (0 0, 9 9)", 1)])))
    styles.outlines(line)
    assert all(np.ptp(lightness(line, colour)) > 180 for colour in ("white", "black", "#ff2d55"))
