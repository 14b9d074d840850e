"""A classification claims nothing that is not in the data: null tests, and a model on images unlike its own."""

import json

import numpy as np
import pytest
from osgeo import gdal
from scipy import ndimage

from support import landscape
from support.files import ROOT, box, read_json, read_raster, write_features, write_raster
from support.toolbox import run

AREAS = [(box(8 + 40 * row, 8 + 40 * column, 16, 16), (row + column) % 3 + 1) for row, column in np.ndindex(4, 4)]
white_and_smooth = pytest.mark.parametrize("blur", [0, 5], ids=["white", "smooth"])


def nothing(blur, bands=3, seed=0):
    return ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal((bands, 160, 160)), (0, blur, blur))


@white_and_smooth
@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        ("classify", {"OUTPUT": "map.tif"}),
        ("classify", {"OUTPUT": "map.tif", "METHOD": 2, "TREES": 8, "OUTPUT_JSON": "a.json"}),
        ("classify", {"OUTPUT": "map.tif", "METHOD": 4, "TREES": 8, "OUTPUT_JSON": "a.json"}),
        ("trainclassifier", {"OUTPUT_MODEL": "model.json", "METHOD": 1, "OUTPUT_JSON": "a.json"}),
        ("segmenttexture", {"OUTPUT": "map.tif", "METHOD": 1, "BANDS": [1]}),
        ("noisestudy", {"OUTPUT_JSON": "a.json", "SIGMAS": "0.1"}),
    ],
)
def test_classes_that_differ_in_nothing_are_said_to(tmp_path, blur, algorithm, options):
    given = {name: tmp_path / value if name.startswith("OUTPUT") else value for name, value in options.items()}
    given |= {"INPUT": write_raster(tmp_path / "a.tif", nothing(blur)), "CLASS_FIELD": "class"}
    results = run(algorithm, **given, TRAINING=write_features(tmp_path / "a.gpkg", AREAS))
    assert "chance" in results.warnings
    if algorithm != "noisestudy" and "OUTPUT_JSON" in given:  # the others give no accuracy
        assert results["OVERALL_ACCURACY"] < 0.6


@white_and_smooth
@pytest.mark.parametrize(("algorithm", "bands"), [("classify", 3), ("segmenttexture", 1)])
def test_more_of_the_same_noise_is_not_called_unfamiliar(tmp_path, blur, algorithm, bands):
    first, second = (write_raster(tmp_path / f"{seed}.tif", 10 + nothing(blur, bands, seed)) for seed in (0, 1))
    given = {"TRAINING": write_features(tmp_path / "a.gpkg", AREAS), "CLASS_FIELD": "class", "METHOD": 1}
    run(algorithm, INPUT=first, **given, OUTPUT=tmp_path / "a.tif", OUTPUT_MODEL=tmp_path / "m.json")
    results = run("applyclassifier", INPUT=second, MODEL=tmp_path / "m.json", OUTPUT=tmp_path / "b.tif")
    assert results["UNFAMILIAR_SHARE"] < 0.05 and not results.warnings


@white_and_smooth
def test_a_map_unrelated_to_its_reference_is_said_to_be(tmp_path, blur):
    unrelated = write_raster(tmp_path / "a.tif", nothing(blur).argmax(axis=0).astype(np.uint8) + 1)
    reference = write_features(tmp_path / "a.gpkg", AREAS)
    assert "chance" in run("assessaccuracy", INPUT=unrelated, REFERENCE=reference, CLASS_FIELD="class").warnings


@pytest.mark.parametrize("blur", [0, 5, 20])
def test_a_reference_rasters_pixels_are_no_independent_trials(tmp_path, blur):
    def assess(mapped, reference):
        paths = [
            write_raster(tmp_path / f"{n}.tif", (v > 0).astype("u1") + 1) for n, v in enumerate((mapped, reference))
        ]
        return run("assessaccuracy", INPUT=paths[0], REFERENCE_RASTER=paths[1]).warnings

    for seed in range(10):
        first, second = (plane - np.median(plane) for plane in nothing(blur, 2, seed))
        assert "chance" in assess(first, second), seed
    assert not assess(first + 0.3 * second, first)


def test_a_reference_that_only_touches_the_training_areas_is_no_independent_test(tmp_path):
    squares = [
        (box(r, c + 80 * k, 12, 12), k + 1, (r + c) // 12 % 2) for k in (0, 1) for r in (0, 12, 24) for c in (0, 12, 24)
    ]
    training, touching = ([(wkt, k) for wkt, k, own in squares if own == side] for side in (0, 1))
    given = {"INPUT": write_raster(tmp_path / "a.tif", nothing(5)), "CLASS_FIELD": "class"}
    run("classify", **given, TRAINING=write_features(tmp_path / "t.gpkg", training), OUTPUT=tmp_path / "map.tif")
    for name, areas in (("touching", touching), ("far", [(box(100, 80 * k, 30, 30), k + 1) for k in (0, 1)])):
        reference = write_features(tmp_path / f"{name}.gpkg", areas)
        warned = run("assessaccuracy", **given | {"INPUT": tmp_path / "map.tif"}, REFERENCE=reference).warnings
        assert ("no independent test" in warned) == (name == "touching")


@pytest.mark.parametrize("extension", ["nc", "gpkg", "img"])
def test_a_map_keeps_its_training_record_and_class_names_in_other_formats(tmp_path, extension):
    scene = landscape.scene(tmp_path) | {"OUTPUT": tmp_path / f"map.{extension}"}
    results = run(
        "assessaccuracy", INPUT=run("classify", **scene)["OUTPUT"], REFERENCE=scene["TRAINING"], CLASS_FIELD="class"
    )
    assert "areas that trained" in results.warnings and "matched by code" not in results.warnings


@pytest.mark.parametrize("sigma", [6, 40])
def test_real_classes_earn_no_doubt_even_in_heavy_noise(tmp_path, sigma):
    assert not run("classify", **landscape.scene(tmp_path, sigma), OUTPUT_JSON=tmp_path / "a.json").warnings


@pytest.mark.parametrize("form", ["raster", "touching polygons"])
def test_pieces_of_one_area_are_called_no_independent_test(tmp_path, form):
    given = landscape.scene(tmp_path)
    if form == "raster":
        given |= {"TRAINING": None, "TRAINING_RASTER": write_raster(tmp_path / "t.tif", landscape.TRUTH)}
    else:
        pieces = [(box(row, 30 * k + 10, 10, 10), k) for k in range(3) for row in range(0, 60, 10)]
        given["TRAINING"] = write_features(tmp_path / "t.gpkg", pieces)
    results = run("classify", **given, OUTPUT_JSON=tmp_path / "a.json", OUTPUT_REPORT=tmp_path / "a.html")
    folds = read_json(tmp_path / "a.json")["cross_validation"]
    assert "no independent test" in results.warnings and "no independent test" in (tmp_path / "a.html").read_text()
    assert len(folds["single_area_classes"]) == 3 and folds["buffer_pixels"] == 11


def test_a_class_map_given_as_the_image(tmp_path):
    scene = landscape.scene(tmp_path)
    ours, bare = run("classify", **scene)["OUTPUT"], write_raster(tmp_path / "bare.tif", landscape.TRUTH * 10.0)
    for source in (ours, bare):
        assert "class map" in run("classify", **scene | {"INPUT": source, "OUTPUT": tmp_path / "b.tif"}).warnings
    assert "class map" in run("removebackground", INPUT=ours, OUTPUT=tmp_path / "b.tif").warnings
    assert not run("classify", **scene, BANDS=[3]).warnings
    painted = write_raster(tmp_path / "painted.tif", landscape.pixels(sigma=0))
    assert "class map" in run("classify", **scene | {"INPUT": painted}).warnings


def test_one_area_for_each_class_on_noise_is_doubted_too(tmp_path):
    areas = write_features(tmp_path / "a.gpkg", AREAS[:3])
    given = {"INPUT": write_raster(tmp_path / "a.tif", nothing(0)), "CLASS_FIELD": "class"}
    assert "chance" in run("classify", **given, TRAINING=areas, OUTPUT=tmp_path / "map.tif").warnings


def test_validation_beside_the_training_areas_is_no_independent_test(tmp_path):
    scene = landscape.scene(tmp_path)
    scene["TRAINING"] = write_features(tmp_path / "t.gpkg", landscape.areas()[::3])
    for row in (16, 44):
        checks = write_features(
            tmp_path / f"{row}.gpkg", [(box(row, 30 * k + 10, 8, 8), n) for k, n in enumerate(landscape.NAMES)]
        )
        assert ("no independent test" in run("classify", **scene, VALIDATION=checks).warnings) == (row == 16)


def test_a_little_haze_is_a_shift_of_level(tmp_path):
    values, model = landscape.pixels() + np.float32(500), tmp_path / "m.json"
    run("classify", **landscape.scene(tmp_path, values=values), OUTPUT_MODEL=model)
    hazy = write_raster(tmp_path / "hazy.tif", values + 12)
    assert "haze" in run("applyclassifier", INPUT=hazy, MODEL=model, OUTPUT=tmp_path / "b.tif").warnings


def test_a_class_field_that_is_a_feature_id(tmp_path):
    scene = landscape.scene(tmp_path)
    scene["TRAINING"] = write_features(
        tmp_path / "ids.gpkg", [(wkt, n) for n, (wkt, _) in enumerate(landscape.areas())]
    )
    assert "looks like a feature id" in run("classify", **scene).warnings
    repeated = [(wkt, max(n, 1)) for n, (wkt, _) in enumerate(landscape.areas())]
    scene["TRAINING"] = write_features(tmp_path / "repeated.gpkg", repeated)
    assert "looks like a feature id" in run("classify", **scene).warnings
    scene["TRAINING"] = write_features(tmp_path / "few.gpkg", landscape.areas((1, 2, 3))[::3])
    assert not run("classify", **scene).warnings


def test_a_map_assessed_where_it_was_trained_even_after_saving_filtering_and_warping(tmp_path):
    scene = landscape.scene(tmp_path)
    run("classify", **scene, OUTPUT_MODEL=tmp_path / "m.json")
    run("applyclassifier", INPUT=scene["INPUT"], MODEL=tmp_path / "m.json", OUTPUT=tmp_path / "applied.tif")
    run("filterclasses", INPUT=tmp_path / "applied.tif", OUTPUT=tmp_path / "filtered.tif")
    gdal.Warp(str(tmp_path / "warped.tif"), str(tmp_path / "filtered.tif"), dstSRS="EPSG:32630").FlushCache()
    elsewhere = [(box(15, 30 * k + 5, 8, 20), name) for k, name in enumerate(landscape.NAMES)]
    for name in ("map.tif", "filtered.tif", "warped.tif"):
        for number, (areas, share) in enumerate(((landscape.areas()[::3], 100), (elsewhere, 0))):
            reference = write_features(tmp_path / f"{name}{number}.gpkg", areas)
            warned = run("assessaccuracy", INPUT=tmp_path / name, REFERENCE=reference, CLASS_FIELD="class").warnings
            assert ("in the areas that trained" in warned) == bool(share)


def cloudy(values):
    values[:, 20:40, :45] = 3000
    return values


CHANGES = {
    "cloud": (cloudy, "Cloud"),
    "an offset of 1000": (lambda values: values + 1000, "offset of Sentinel-2"),
    "darker": (lambda values: values * 0.55, "unlike the image that trained"),
    "brighter in one band": (lambda values: values * np.array([1, 1.8, 1])[:, None, None], "band 2"),
}


@pytest.mark.parametrize("first_format", [False, True], ids=["today's file", "a first file"])
@pytest.mark.parametrize(
    ("algorithm", "options"),
    [
        *(("classify", {"METHOD": method, "TREES": 4}) for method in (0, 1, 2)),
        *(("segmenttexture", {"METHOD": method, "WINDOW": 3, "SMOOTHING": 5}) for method in (1, 2)),
    ],
)
def test_a_model_knows_when_an_image_is_unlike_its_own(tmp_path, algorithm, options, first_format):
    model, values = tmp_path / "m.json", landscape.pixels() * 10.0
    run(algorithm, **landscape.scene(tmp_path, values=values), **options, OUTPUT_MODEL=model)
    if first_format:
        members = {key: item for key, item in read_json(model).items() if key not in ("unfamiliar_share", "trained_at")}
        members["rule"].pop("mixtures" if "templates" in members["rule"] else "outline", None)
        members["rule"].pop("traits", None)
        model.write_text(json.dumps(members))

    def apply(image):
        path = write_raster(tmp_path / "other.tif", image)
        return run("applyclassifier", INPUT=path, MODEL=model, OUTPUT=tmp_path / "b.tif")

    for like in (values, landscape.pixels(seed=1) * 10.0, values[:, :, :28], values[:, :, 62:]):
        results = apply(like)
        assert not results.warnings and results["UNFAMILIAR_SHARE"] < 0.01
    for name, (change, cause) in CHANGES.items():
        results = apply(change(values.copy()))
        assert cause in results.warnings and "unlike every class" in results.warnings, name
        assert name != "cloud" or results["UNFAMILIAR_SHARE"] == pytest.approx(1 / 6, abs=0.03)


@pytest.mark.parametrize("method", ["gaussian", "johnson_sb", "random_forest"])
def test_the_released_model_files_know_it_too(tmp_path, method):
    model = ROOT / f"tests/fixtures/classifier-v1-{method}.json"
    for gain, warns in ((1, False), (1.7, True)):
        image = write_raster(tmp_path / "a.tif", landscape.pixels() * np.float32(gain))
        results = run("applyclassifier", INPUT=image, MODEL=model, OUTPUT=tmp_path / "b.tif")
        assert ("unlike the image" in results.warnings) == warns


def test_the_forest_rejects_cloud(tmp_path):
    values = cloudy(landscape.pixels() * 10.0)
    scene = landscape.scene(tmp_path, values=values)
    scene["TRAINING"] = write_features(tmp_path / "t.gpkg", [a for n, a in enumerate(landscape.areas()) if n % 3 != 1])
    mapped = read_raster(run("classify", **scene, METHOD=2, TREES=8, REJECT=0.01)["OUTPUT"])
    np.testing.assert_array_equal(mapped == 254, values[0] == 3000)


def test_a_real_model_is_quiet_on_its_own_scene_with_noise_and_warns_in_another_season(data, tmp_path):
    folder, model = data / "optical/chiapas_etm", tmp_path / "m.json"
    run(
        "trainclassifier",
        INPUT=folder / "image.tif",
        TRAINING=folder / "training.gpkg",
        CLASS_FIELD="class",
        OUTPUT_MODEL=model,
    )
    noisy = run("addnoise", INPUT=folder / "image.tif", SIGMA=400, OUTPUT=tmp_path / "noisy.tif")["OUTPUT"]
    for image, warns in ((folder / "image.tif", False), (noisy, False), (folder / "image_2002.tif", True)):
        assert bool(run("applyclassifier", INPUT=image, MODEL=model, OUTPUT=tmp_path / "a.tif").warnings) == warns


@pytest.mark.parametrize(("marker", "dtype"), [(65535, np.uint16), (-9999, np.int16), (-9999, np.float32)])
def test_stray_marked_pixels_do_not_spoil_their_class(tmp_path, marker, dtype):
    rows, columns = np.indices((160, 160)) // 40
    values = (1000 + 60 * ((rows + columns) % 3) + 40 * nothing(0)).astype(dtype)
    given = {"TRAINING": write_features(tmp_path / "a.gpkg", AREAS), "CLASS_FIELD": "class", "CONTEXT": 0}
    clean = run("classify", INPUT=write_raster(tmp_path / "a.tif", values), **given, OUTPUT=tmp_path / "clean.tif")
    values[:, 10, 10], values[:, 12, 12] = marker, 32767
    odd = run("classify", INPUT=write_raster(tmp_path / "b.tif", values), **given, OUTPUT=tmp_path / "odd.tif")
    assert str(marker) in odd.warnings and not clean.warnings
    assert np.mean(read_raster(odd["OUTPUT"]) == read_raster(clean["OUTPUT"])) > 0.99


def test_a_small_saturated_class_is_kept(tmp_path):
    values = (1000 + 40 * nothing(0)).astype(np.uint16)
    values[0, 20:28, 20:28] = 65535
    areas = write_features(tmp_path / "a.gpkg", [(box(20, 20, 8, 8), 2), (box(40, 40, 120, 120), 1)])
    image = write_raster(tmp_path / "a.tif", values)
    made = run("classify", INPUT=image, TRAINING=areas, CLASS_FIELD="class", OUTPUT=tmp_path / "map.tif")
    np.testing.assert_array_equal(read_raster(made["OUTPUT"]) == 2, values[0] == 65535)
