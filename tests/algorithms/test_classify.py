import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem, QgsProcessingException, QgsRasterLayer, QgsRasterRange
from scipy import special, stats

from support import landscape
from support.files import box, files_in, read_json, read_raster, write_features, write_raster
from support.suite import suite_cases
from support.toolbox import run


@pytest.mark.parametrize(("priors", "weights"), [(0, (1, 1, 1)), (1, (1500, 300, 300))])
def test_gaussian_per_pixel_is_textbook_maximum_likelihood(tmp_path, priors, weights):
    values = landscape.pixels(30) + np.random.default_rng(1).random((3, 60, 90))
    labels = np.zeros_like(landscape.TRUTH)
    labels[:50, :30], labels[:10] = 1, landscape.TRUTH[:10]
    result = run(
        "classify",
        INPUT=write_raster(tmp_path / "image.tif", values),
        TRAINING_RASTER=write_raster(tmp_path / "labels.tif", labels, nodata=0),
        METHOD=1,
        CONTEXT=0,
        PRIORS=priors,
        OUTPUT=tmp_path / "map.tif",
        OUTPUT_CONFIDENCE=tmp_path / "confidence.tif",
    )
    members = [values[:, labels == code] for code in (1, 2, 3)]
    scores = [stats.multivariate_normal(x.mean(axis=1), np.cov(x)).logpdf(values.transpose(1, 2, 0)) for x in members]
    posterior = special.softmax(scores + np.log(weights)[:, None, None], axis=0)
    np.testing.assert_array_equal(read_raster(result["OUTPUT"]), posterior.argmax(axis=0) + 1)
    np.testing.assert_allclose(read_raster(result["OUTPUT_CONFIDENCE"]), posterior.max(axis=0), atol=1e-3)


@pytest.mark.parametrize("options", [{"METHOD": 0}, {"FIT": 1}, {"METHOD": 1}, {"METHOD": 2}])
def test_context_recovers_the_scene_from_heavy_noise(tmp_path, options):
    parameters = landscape.scene(tmp_path, sigma=40)
    assert (read_raster(run("classify", **parameters, **options)["OUTPUT"]) == landscape.TRUTH).mean() > 0.97
    if options != {"METHOD": 2}:
        assert (
            read_raster(run("classify", **parameters, **options, CONTEXT=0)["OUTPUT"]) == landscape.TRUTH
        ).mean() < 0.85


def test_rejection_marks_what_is_unlike_every_class(tmp_path):
    values = landscape.pixels()
    values[:, 16:22, 5:25] = 250
    parameters = landscape.scene(tmp_path, values=values)
    result = run("classify", **parameters, REJECT=0.01, OUTPUT_CONFIDENCE=tmp_path / "confidence.tif")
    rejected = read_raster(result["OUTPUT"]) == 254
    np.testing.assert_array_equal(rejected, values[0] == 250)
    np.testing.assert_array_equal(rejected, read_raster(result["OUTPUT_CONFIDENCE"]) < 0.01)
    layer = QgsRasterLayer(result["OUTPUT"])
    assert layer.renderer().classes()[-1].label == "Rejected"
    assert np.isin(read_raster(run("classify", **parameters)["OUTPUT"]), (1, 2, 3)).all()


def test_the_map_carries_its_legend_in_the_file_alone(tmp_path):
    made = run("classify", **landscape.scene(tmp_path))["OUTPUT"]
    assert gdal.Open(made).ReadAsArray().dtype == np.uint8
    alone = shutil.copy(made, tmp_path / "alone.tif")
    for path in (made, run("filterclasses", INPUT=alone, OUTPUT=tmp_path / "filtered.tif")["OUTPUT"]):
        layer = QgsRasterLayer(path)
        legend = [(entry.value, entry.label, entry.color.name()) for entry in layer.renderer().classes()]
        assert legend == [(1, "crop", "#e8c34a"), (2, "forest", "#22703c"), (3, "water", "#3a7cc4")]


def test_the_report_agrees_with_the_map_and_stands_alone(tmp_path):
    parameters = landscape.scene(tmp_path, sigma=45)
    checks = write_features(
        tmp_path / "checks.gpkg", [(box(15, 30 * k, 8, 30), n) for k, n in enumerate(landscape.NAMES)]
    )
    reports = {"OUTPUT_REPORT": tmp_path / "report.html", "OUTPUT_JSON": tmp_path / "report.json"}
    result = run("classify", **parameters, VALIDATION=checks, CONTEXT=0.3, **reports)
    mapped, figures = read_raster(result["OUTPUT"]), read_json(result["OUTPUT_JSON"])
    accuracy = (mapped == landscape.TRUTH)[15:23].mean()
    assert 0.7 < accuracy < 1
    assert result["OVERALL_ACCURACY"] == figures["overall_accuracy"] == pytest.approx(accuracy)
    assert [area["hectares"] for area in figures["areas"]] == pytest.approx(np.bincount(mapped.ravel())[1:] / 100)
    assert figures["cross_validation"]["pixels"] == 900
    assert ["crop", "forest"] in [pair["classes"] for pair in figures["inseparable_classes"]]
    page = Path(result["OUTPUT_REPORT"]).read_text()
    assert f"{accuracy:.1%}" in page
    assert re.findall(r'(?:src|href)="(.{15})', page) == ["data:image/png;"] * 4


def test_cross_validation_is_not_fooled_by_polygons_that_share_nothing(tmp_path):
    generator = np.random.default_rng(0)
    values = np.kron(generator.normal(0, 30, (4, 6, 6)), np.ones((12, 12))) + generator.normal(0, 1, (4, 72, 72))
    areas = [(box(12 * row + 3, 12 * column + 3, 6, 6), (row + column) % 2) for row, column in np.ndindex(6, 6)]
    training = write_features(tmp_path / "areas.gpkg", areas)
    given = {"INPUT": write_raster(tmp_path / "image.tif", values), "TRAINING": training, "CLASS_FIELD": "class"}
    result = run(
        "classify",
        **given,
        METHOD=2,
        TREES=10,
        VALIDATION=training,
        OUTPUT=tmp_path / "m.tif",
        OUTPUT_JSON=tmp_path / "r.json",
    )
    assert result["OVERALL_ACCURACY"] > 0.99 and "also trained the model" in result.warnings
    assert read_json(result["OUTPUT_JSON"])["cross_validation"]["overall_accuracy"] < 0.75


def test_the_contest_picks_the_forest_for_a_class_with_two_humps(tmp_path):
    values = np.random.default_rng(0).normal(100, 3, (2, 60, 90))
    sign = np.where(np.arange(60) // 10 % 2, 1, -1)[:, None]
    # Four humps on a line, alternating between the classes: no single-humped density can part them.
    values[:, :, :45] += 40 * sign
    values[:, :, 45:] += 40 * sign + 40
    areas = [(box(10 * row + 3, column, 4, 12), int(column > 45)) for row in range(6) for column in (3, 25, 50, 72)]
    given = {"INPUT": write_raster(tmp_path / "i.tif", values), "TRAINING": write_features(tmp_path / "t.gpkg", areas)}
    result = run(
        "classify",
        **given,
        CLASS_FIELD="class",
        METHOD=3,
        TREES=10,
        OUTPUT=tmp_path / "m.tif",
        OUTPUT_JSON=tmp_path / "r.json",
    )
    figures = read_json(result["OUTPUT_JSON"])
    assert [entry["chosen"] for entry in figures["contest"]] == [False, False, True]
    assert figures["method"] == "random_forest"


@pytest.mark.parametrize("method", [0, 1, 2])
def test_constant_and_duplicate_bands_change_nothing(tmp_path, method):
    values = landscape.pixels(30)
    parameters = landscape.scene(tmp_path, values=values)
    clean = read_raster(run("classify", **parameters, METHOD=method, TREES=8)["OUTPUT"])
    parameters["INPUT"] = write_raster(tmp_path / "more.tif", np.concatenate([values, values[:1], 0 * values[:1] + 9]))
    result = run("classify", **parameters, METHOD=method, TREES=8)
    np.testing.assert_array_equal(read_raster(result["OUTPUT"]), clean)
    assert "band 4 duplicates band 1" in result.warnings and "band 5 is constant" in result.warnings


@pytest.mark.parametrize("method", [0, 1, 2])
def test_one_point_a_class_is_enough(tmp_path, method):
    points = [(f"POINT ({500_155 + 300 * k} 3999705)", name) for k, name in enumerate(landscape.NAMES)]
    parameters = landscape.scene(tmp_path) | {"TRAINING": write_features(tmp_path / "points.gpkg", points)}
    result = run("classify", **parameters, METHOD=method, OUTPUT_REPORT=tmp_path / "report.html")
    assert (read_raster(result["OUTPUT"]) == landscape.TRUTH).mean() > 0.95
    assert "could not test" in result.warnings and ("regularised" in result.warnings or method == 2)


@pytest.mark.parametrize("bands", [[1, 3], "1,3", "1; 3"])
def test_bands_choose_within_the_image(tmp_path, bands):
    parameters = landscape.scene(tmp_path, sigma=40)
    chosen = read_raster(run("classify", **parameters, BANDS=bands)["OUTPUT"])
    parameters["INPUT"] = write_raster(tmp_path / "two.tif", landscape.pixels(40)[[0, 2]])
    np.testing.assert_array_equal(chosen, read_raster(run("classify", **parameters)["OUTPUT"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"TRAINING": None}, "either “Training areas” .TRAINING."),
        ({"CLASS_FIELD": "kind"}, "“training” has no field “kind”.*class"),
        ({"CLASS_FIELD": None}, "needs a class field"),
        ({"BANDS": [4]}, "“image” has no band 4"),
        ({"REJECT": 1.5}, "“Reject below confidence” .REJECT. is 1.5"),
        ({"TREES": 501}, "from 1 to 500"),
    ],
)
def test_refusals_leave_nothing(tmp_path, options, message):
    with pytest.raises(QgsProcessingException, match=message):
        run("classify", **landscape.scene(tmp_path) | options)
    assert not [name for name in files_in(tmp_path) if not name.startswith(("image", "training"))]


def test_roads_one_pixel_wide_survive(data, tmp_path):
    truth = read_raster(data / "simulated/roads_truth.tif")
    sample = np.where(np.random.default_rng(0).random(truth.shape) < 0.03, truth, 0).astype(np.uint8)
    labels = write_raster(tmp_path / "labels.tif", sample, 0, crs="EPSG:32633")
    mapped = read_raster(
        run("classify", INPUT=data / "simulated/roads.tif", TRAINING_RASTER=labels, OUTPUT=tmp_path / "m.tif")["OUTPUT"]
    )
    assert (mapped == truth).mean() >= 0.99
    assert (mapped[truth == 5] == 5).mean() >= 0.98


@pytest.mark.parametrize(("method", "least"), [(0, 0.84), (2, 0.86)])
def test_the_classification_suite(data, tmp_path, method, least):
    cases = [case for seed in range(3) for case in suite_cases(tmp_path, seed)]
    results = [run("classify", **case.parameters, METHOD=method, OUTPUT=tmp_path / "m.tif") for case in cases]
    assert np.mean([result["OVERALL_ACCURACY"] for result in results]) >= least


def test_a_class_wholly_on_nodata_is_dropped_by_name_and_band(data, tmp_path):
    folder = data / "optical/raleigh_etm_2000"
    stack = str(tmp_path / "stack.vrt")
    gdal.BuildVRT(stack, sorted(map(str, folder.glob("original/*.tif"))), separate=True).FlushCache()
    given = {"TRAINING": folder / "training.gpkg", "CLASS_FIELD": "label"}
    result = run("classify", INPUT=folder / "image.tif", **given, OUTPUT=tmp_path / "a.tif")
    assert re.search(r"agriculture.*dropped.*band 6 \(B7\)", result.warnings)
    mixed = run("classify", INPUT=stack, **given, OUTPUT=tmp_path / "b.tif")
    np.testing.assert_array_equal(read_raster(mixed["OUTPUT"]), read_raster(result["OUTPUT"]))


def test_two_hundred_bands_with_few_pixels(data, tmp_path):
    folder = data / "optical/indian_pines_aviris"
    truth = read_raster(folder / "reference.tif")
    rows, columns = np.indices(truth.shape)
    trains = (rows // 12 + columns // 12) % 2 == 0
    labels = write_raster(tmp_path / "labels.tif", truth * trains, 0, None, None)
    result = run("classify", INPUT=folder / "image.tif", TRAINING_RASTER=labels, OUTPUT=tmp_path / "m.tif")
    assert "regularised" in result.warnings and "24 components" in result.notes
    assert (read_raster(result["OUTPUT"]) == truth)[~trains & (truth > 0)].mean() > 0.75


def test_nodata_and_a_crs_set_on_the_layer_count(tmp_path):
    values = landscape.pixels()
    values[0, :3] = 255
    layer = QgsRasterLayer(write_raster(tmp_path / "bare.tif", values, crs=None))
    layer.setCrs(QgsCoordinateReferenceSystem("EPSG:32631"))
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(255, 255)])
    made = run("classify", **landscape.scene(tmp_path) | {"INPUT": layer})["OUTPUT"]
    np.testing.assert_array_equal(read_raster(made), np.where(values[0] == 255, 255, landscape.TRUTH))
    assert "32631" in gdal.Open(made).GetProjection()


@pytest.mark.parametrize("method", [0, 1])
@pytest.mark.parametrize("outlier", [1e9, -7.5e6, 1e25])
def test_an_outlier_of_any_size_in_a_training_area_spoils_nothing(tmp_path, method, outlier):
    values = landscape.pixels().astype(np.float32)
    values[:, 6, 12] = outlier
    result = run("classify", **landscape.scene(tmp_path, values=values), METHOD=method, CONTEXT=0)
    assert (read_raster(result["OUTPUT"]) != landscape.TRUTH).sum() <= 2
    assert "left out 1 of its pixels" in result.warnings and "duplicates" not in result.warnings


def _classify_labelled(tmp_path, values, labels, method=1):
    image, training = write_raster(tmp_path / "a.tif", np.float32(values)), tmp_path / "labels.tif"
    write_raster(training, np.uint8(labels), nodata=0)
    result = run(
        "classify", INPUT=image, TRAINING_RASTER=training, METHOD=method, CONTEXT=0, OUTPUT=tmp_path / "map.tif"
    )
    return (read_raster(result["OUTPUT"]) == labels).mean(), result.warnings


@pytest.mark.parametrize("outliers", [np.s_[0, 0], np.s_[5::8, ::8]], ids=["one in a small class", "1.5%"])
def test_outliers_are_left_out_and_named_as_they_are_stored(tmp_path, outliers):
    labels = np.repeat([[1, 2]], 60, axis=1).repeat(120, axis=0)
    labels[0, :12] = 3
    values = 1e-6 * np.random.default_rng(0).normal(8 * labels, 1, (2, 120, 120))
    values[(..., *outliers)] = -0.4
    accuracy, warnings = _classify_labelled(tmp_path, values, labels)
    assert accuracy > 0.98 and "holds -0.4, far" in warnings


def test_bright_targets_and_a_nearly_constant_band_hold_no_outliers(tmp_path):
    random, labels = np.random.default_rng(0), np.repeat([[1, 2]], 100, axis=1).repeat(200, axis=0)
    labels[50:60, 20:50] = 3
    values = 0.002 * labels**2 * random.gamma(4, 1 / 4, (3, 200, 200))
    values[:2, labels == 3] = random.lognormal(0, 1.5, (2, 300))
    values[2] = np.where(random.random(labels.shape) < 0.005, 0.9, 1 + 1e-7 * random.integers(0, 3, labels.shape))
    assert "Training left out" not in _classify_labelled(tmp_path, values, labels)[1]


@pytest.mark.parametrize("bright", [3, 3e4])
def test_a_very_bright_class_does_not_blur_the_dark_ones_gaussians(tmp_path, bright):
    labels = np.repeat([np.arange(3)], 60, axis=1).repeat(100, axis=0)
    values = np.array([0.002, 0.008, bright])[labels] * np.random.default_rng(0).gamma(4, 1 / 4, (2, *labels.shape))
    pixels = values.reshape(2, -1).T
    fits = [
        stats.multivariate_normal(x.mean(axis=0), np.cov(x.T)) for x in (values[:, labels == k].T for k in range(3))
    ]
    textbook = np.mean(np.argmax([fit.logpdf(pixels) for fit in fits], axis=0) == labels.ravel())
    assert _classify_labelled(tmp_path, values, labels + 1)[0] == pytest.approx(textbook, abs=0.005) and textbook > 0.9


@pytest.mark.parametrize("levels", [(0.002, 0.006, 3), (0.002, 0.006, 1, 3), (1e-3, 3e-3, 1e-2, 100)])
def test_a_forest_tells_dark_radar_classes_apart_beside_bright_ones(tmp_path, levels):
    labels = np.repeat([np.arange(len(levels))], 60, axis=1).repeat(100, axis=0)
    values = np.array(levels)[labels] * np.random.default_rng(0).gamma(4, 1 / 4, (2, *labels.shape))
    assert _classify_labelled(tmp_path, values, labels + 1, method=2)[0] > 0.97


@pytest.mark.parametrize("offset", [0, 100, 290, 2000])
def test_a_forest_reads_kelvins_and_heights_as_well_as_values_near_zero(tmp_path, offset):
    labels = np.repeat([np.arange(3)], 60, axis=1).repeat(100, axis=0)
    values = offset + 3 * labels + np.random.default_rng(0).normal(0, 0.7, labels.shape)
    training = np.where(np.indices(labels.shape)[0] < 6, labels + 1, 0)
    write_raster(tmp_path / "labels.tif", np.uint8(training), nodata=0)
    given = {"INPUT": write_raster(tmp_path / "a.tif", np.float32(values)), "TRAINING_RASTER": tmp_path / "labels.tif"}
    mapped = read_raster(run("classify", **given, METHOD=2, CONTEXT=0, OUTPUT=tmp_path / "map.tif")["OUTPUT"])
    assert (mapped == labels + 1).mean() > 0.97
