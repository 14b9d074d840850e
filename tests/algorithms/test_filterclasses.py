import numpy as np
import pytest
from qgis.core import QgsProcessingException, QgsRasterLayer
from scipy import ndimage

from support.files import files_in, read_features, read_raster, write_raster
from support.toolbox import run


@pytest.fixture
def speckled():
    return np.random.default_rng(0).choice([0, 3, 7], (90, 130)).astype(np.uint8)


def majority_by_scipy(labels, side):
    codes = np.unique(labels)
    box = np.ones((side, side))
    votes = [ndimage.convolve((labels == c) * 1.0, box, mode="constant") + 0.5 * (labels == c) for c in codes]
    return codes[np.argmax(votes, axis=0)]


@pytest.mark.parametrize("windows", ["3,5,3", "3 5 3", "3; 5; 3"])
def test_each_pass_reads_the_whole_previous_one(tmp_path, monkeypatch, speckled, windows):
    monkeypatch.setenv("NOISEWISE_TILE", "23")
    source = write_raster(tmp_path / "in.tif", speckled)
    result = run("filterclasses", INPUT=source, METHOD=1, WINDOWS=windows, OUTPUT=tmp_path / "out.tif")
    expected = majority_by_scipy(majority_by_scipy(majority_by_scipy(speckled, 3), 5), 3)
    np.testing.assert_array_equal(read_raster(result["OUTPUT"]), expected)


@pytest.mark.parametrize(("dtype", "factor"), [("float32", 1), ("uint16", 300), ("int32", -1)])
def test_any_type_of_whole_numbers_is_a_class_map(tmp_path, speckled, dtype, factor):
    labels = speckled.astype(dtype) * factor
    source = write_raster(tmp_path / "in.tif", labels.astype(dtype))
    result = run("filterclasses", INPUT=source, METHOD=1, WINDOWS="5", OUTPUT=tmp_path / "out.tif")
    np.testing.assert_array_equal(read_raster(result["OUTPUT"]), majority_by_scipy(labels, 5))


def test_class_order_is_the_same_as_renumbering(tmp_path, speckled):
    swap = np.arange(256, dtype=np.uint8)
    swap[[0, 3]] = 3, 0
    original, renumbered = write_raster(tmp_path / "a.tif", speckled), write_raster(tmp_path / "b.tif", swap[speckled])
    ordered = read_raster(
        run("filterclasses", INPUT=original, CLASS_ORDER="3 0 7", OUTPUT=tmp_path / "c.tif")["OUTPUT"]
    )
    by_code = read_raster(run("filterclasses", INPUT=renumbered, OUTPUT=tmp_path / "d.tif")["OUTPUT"])
    np.testing.assert_array_equal(ordered, swap[by_code])
    assert (ordered != read_raster(run("filterclasses", INPUT=original, OUTPUT=tmp_path / "e.tif")["OUTPUT"])).any()


def test_the_result_opens_with_the_inputs_names_and_colours(tmp_path):
    truth, areas = tmp_path / "truth.tif", tmp_path / "areas.gpkg"
    run("simulatescene", SIZE=200, OUTPUT=tmp_path / "image.tif", OUTPUT_TRUTH=truth, OUTPUT_TRAINING=areas)
    layer = QgsRasterLayer(run("filterclasses", INPUT=truth, OUTPUT=tmp_path / "out.tif")["OUTPUT"])
    legend = {entry.label: entry.color.name() for entry in layer.renderer().classes()}
    assert list(legend) == sorted({feature["class"] for feature in read_features(areas)})
    assert legend["water"] == "#3a7cc4"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"WINDOWS": "4"}, "must be odd"),
        ({"WINDOWS": "3,5 3"}, "WINDOWS.*ambiguous"),
        ({"METHOD": 2, "WINDOWS": "3"}, "side of 5"),
        ({"CLASS_ORDER": "3,7"}, "each class"),
        ({"CLASS_ORDER": "3,7,9"}, "not a class"),
    ],
)
def test_bad_options_are_refused(tmp_path, speckled, options, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("filterclasses", INPUT=write_raster(tmp_path / "in.tif", speckled), OUTPUT=tmp_path / "out.tif", **options)
    assert files_in(tmp_path) == ["in.tif"]


def test_a_continuous_raster_is_refused(tmp_path):
    source = write_raster(tmp_path / "in.tif", np.random.default_rng(0).random((50, 50)))
    with pytest.raises(QgsProcessingException, match="not whole numbers"):
        run("filterclasses", INPUT=source, OUTPUT=tmp_path / "out.tif")
