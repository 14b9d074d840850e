"""`noisewise.core.arrays` against the toolbox, run with the dialogs' own defaults."""

import numpy as np
import pytest
from qgis.core import QgsApplication

from noisewise.core import api, arrays
from support import jobs, ships, thermal
from support.files import ROOT, read_features, read_raster, write_raster
from support.toolbox import run

NO_CRS = {"transform": None, "crs": None}
pytestmark = pytest.mark.filterwarnings("ignore::noisewise.core.api.NoisewiseWarning")


def as_the_dialog(algorithm, folder, image, **given):
    parameters = QgsApplication.processingRegistry().algorithmById(f"noisewise:{algorithm}").parameterDefinitions()
    preselected = {
        p.name(): p.guiDefaultValueOverride() for p in parameters if isinstance(p.guiDefaultValueOverride(), int)
    }
    return run(algorithm, INPUT=write_raster(folder / "image.tif", image, **NO_CRS), **preselected | given)


def training_labels(truth):
    labels = np.zeros(truth.shape, int)
    for part in (np.s_[:24], np.s_[40:56], np.s_[72:]):
        labels[part] = truth[part]
    return labels


@pytest.mark.parametrize(
    ("function", "algorithm", "kind", "output"),
    [
        (arrays.despeckle, "despeckle", jobs.RADAR, "OUTPUT"),
        (arrays.detect_edges, "detectedges", jobs.RADAR, "OUTPUT"),
        (arrays.segment_regions, "segmentregions", jobs.RADAR, "OUTPUT_LABELS"),
        (arrays.detect_targets, "detecttargets", jobs.SEA, "OUTPUT"),
        (arrays.detect_anomalies, "detectanomalies", jobs.BANDS, "OUTPUT"),
    ],
)
def test_an_image_gives_what_the_toolbox_does(tmp_path, function, algorithm, kind, output):
    image = np.squeeze(jobs.scene(kind)[0]).copy()
    image[..., 5:9, 20:40] = np.nan
    outputs = {"OUTPUT": "memory:", output: tmp_path / "out.tif"}
    expected, found = read_raster(as_the_dialog(algorithm, tmp_path, image, **outputs)[output]), function(image)
    assert found.shape == (96, 96) and len(np.unique(found)) > 1
    np.testing.assert_array_equal(found, expected == 1 if found.dtype == bool else expected)
    assert not np.nan_to_num(found[5:9, 20:40]).any()


@pytest.mark.parametrize(
    ("function", "algorithm", "kind"),
    [(arrays.classify, "classify", jobs.LAND), (arrays.segment_texture, "segmenttexture", jobs.TEXTURES)],
)
def test_labels_give_what_the_toolbox_does(tmp_path, function, algorithm, kind):
    image, truth = jobs.scene(kind)
    labels = training_labels(truth)
    files = {
        "TRAINING_RASTER": write_raster(tmp_path / "l.tif", labels.astype("u1"), 0, **NO_CRS),
        "OUTPUT": tmp_path / "m.tif",
    }
    expected = as_the_dialog(algorithm, tmp_path, image, **files, OUTPUT_CONFIDENCE=tmp_path / "c.tif")
    classes, confidence = function(image, labels, return_confidence=True)
    np.testing.assert_array_equal(classes, read_raster(expected["OUTPUT"]))
    np.testing.assert_array_equal(confidence, read_raster(expected["OUTPUT_CONFIDENCE"]))
    assert np.mean(classes == truth) > 0.8


def test_a_label_filter_removes_a_speck_and_leaves_unlabelled_pixels():
    classes = np.full((20, 30), 700)
    classes[5, 5], classes[10:12, 10:12] = 3, 0
    np.testing.assert_array_equal(arrays.filter_classes(classes, method="Majority", windows=3), 700 * (classes > 0))


def test_objects_come_as_records(tmp_path):
    radar = ships.focused(ships.fleet((200, 200), [(100, 80, 30, 5, 60)]), looks=4)
    (ship,) = arrays.detect_ships(radar, pixel_size=5)
    assert [ship[name] for name in ("row", "column", "bearing")] == pytest.approx([100, 80, 60], abs=3)
    assert ship["length"] == pytest.approx(150, rel=0.15) and ship["units"] == "m"
    frame = thermal.sky((100, 120)) - 60 * thermal.blobs((100, 120), [(40.5, 70.5)])
    (expected,) = read_features(
        as_the_dialog("detectthermal", tmp_path, frame, POLARITY=1, OUTPUT=tmp_path / "o.gpkg")["OUTPUT"]
    )
    (found,) = arrays.detect_thermal(frame, polarity="cold")
    assert {name: found[name] for name in found.dtype.names}.items() <= expected.items()
    assert len(arrays.detect_thermal(frame)) == 0


def test_masked_values_of_any_type_and_order_are_nodata():
    image = jobs.scene(jobs.RADAR)[0][0]
    missing = np.zeros(image.shape, bool)
    missing[30:50, 10:20] = True
    expected = arrays.despeckle(np.where(missing, np.nan, image), method="lee")
    for kind in ("u2", ">i4", "i8", "f8"):
        masked = np.ma.array(np.asfortranarray(np.where(missing, 60_000, image).astype(kind)), mask=missing)
        np.testing.assert_array_equal(arrays.despeckle(masked, method="lee"), expected)
    assert arrays.despeckle(image[None], method="lee").shape == (1, 96, 96)


def test_a_data_array_comes_back_with_its_coordinates():
    import xarray

    values = jobs.scene(jobs.LAND)[0].astype("u2")
    values[:, 0, 0] = 9999
    coords = {"band": [2, 3, 4], "y": np.arange(96) * -10.0, "x": np.arange(96) * 10.0, "spatial_ref": 0}
    image = xarray.DataArray(values, coords, ("band", "y", "x"), attrs={"_FillValue": 9999})
    classes = arrays.classify(image, training_labels(jobs.scene(jobs.LAND)[1]), method="gaussian")
    assert classes.dims == ("y", "x") and classes.x.equals(image.x) and "spatial_ref" in classes.coords
    assert classes.sel(x=0, y=0) == 0 and classes.sel(x=10, y=0) > 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda image: arrays.despeckle(image, widow=5), "no option “widow”. Its options are method, window"),
        (lambda image: arrays.despeckle(image, method="median"), "Choose one of: lee, kuan"),
        (lambda image: arrays.despeckle(image, window="5"), "must be a number"),
        (lambda image: arrays.detect_targets(image, guard=8), "odd"),
        (lambda image: arrays.despeckle("image.tif"), "use noisewise.core.api"),
        (lambda image: arrays.despeckle(np.dstack([image] * 3)), "moveaxis"),
        (lambda image: arrays.classify(image, image[1:].astype(int)), r"\(95, 96\) rows and columns"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises((TypeError, api.NoisewiseError), match=message):
        call(jobs.scene(jobs.RADAR)[0][0])


def test_the_manuals_notebook_example_plots_its_map(tmp_path, monkeypatch):
    example = (ROOT / "help/python.md").read_text().split("```python")[1].split("```")[0].strip()
    monkeypatch.setenv("MPLBACKEND", "agg")
    exec(example, names := {})
    (shown,) = names["plt"].gca().get_images()
    assert len(example.splitlines()) < 10 and np.mean(shown.get_array() == names["truth"]) > 0.95
    names["plt"].close()
