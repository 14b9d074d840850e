"""The review of the training areas, the suggested places, and the warnings that lead a report."""

import re

import numpy as np
import pytest
from osgeo import gdal, ogr

from noisewise.core.shared.confusion.interval import clustered_interval
from support import landscape
from support.files import TRANSFORM, box, read_features, read_json, read_raster, write_features, write_raster
from support.toolbox import run

AUTOMATIC = {"METHOD": 4, "TREES": 6}


def many_areas(folder, wrong=None):
    """Five areas a class, the eighth of which is forest."""
    areas = [[box(row, 30 * k + 12, 6, 6), landscape.NAMES[k]] for k in range(3) for row in range(2, 60, 12)]
    areas[7][1] = wrong or areas[7][1]
    return write_features(folder / "many.gpkg", areas)


@pytest.mark.parametrize(
    ("algorithm", "options"),
    [("classify", AUTOMATIC), ("classify", {}), ("segmenttexture", {"METHOD": 1, "WINDOW": 3, "SMOOTHING": 3})],
)
def test_a_wrong_label_comes_first_and_is_named_and_right_ones_are_not(tmp_path, algorithm, options):
    given = landscape.scene(tmp_path) | options | {"OUTPUT_REVIEW": tmp_path / "review.gpkg"}
    results = run(algorithm, **given | {"TRAINING": many_areas(tmp_path, "water")}, OUTPUT_REPORT=tmp_path / "a.html")
    first, *others = read_features(tmp_path / "review.gpkg")
    assert (first["class"], first["suggested"], first["feature_id"], first["source_fid"]) == ("water", "forest", 8, 8)
    assert first["agreement"] < 0.1 and len(others) == 14
    assert first["geometry"].Equals(ogr.CreateGeometryFromWkt(box(26, 42, 6, 6)))
    assert [each["agreement"] for each in others] == sorted(each["agreement"] for each in others)
    assert "feature 8 is labelled “water” but looks like “forest”" in results.warnings
    assert "looks mislabelled" in (tmp_path / "a.html").read_text()

    (tmp_path / "right").mkdir()
    assert not run(algorithm, **given | {"TRAINING": many_areas(tmp_path / "right")}).warnings
    reviewed = read_features(tmp_path / "review.gpkg")
    assert min(each["agreement"] for each in reviewed) > 0.9 and not any(each["suggested"] for each in reviewed)


def test_automatic_names_a_wrong_label_even_with_no_report(tmp_path):
    given = landscape.scene(tmp_path) | {"TRAINING": many_areas(tmp_path, "water")}
    assert "feature 8 is labelled “water”" in run("classify", **given, **AUTOMATIC).warnings


def test_a_review_keeps_the_layers_fields_and_its_untested_features_and_can_train_again(tmp_path):
    store = ogr.Open(training := many_areas(tmp_path), 1)
    layer = store.GetLayer()
    layer.CreateField(ogr.FieldDefn("seen", ogr.OFTDate))
    store.ExecuteSQL("UPDATE many SET seen = '2024-05-17'")
    store.ExecuteSQL("UPDATE many SET class = NULL WHERE fid = 1")
    del layer, store
    given = {"INPUT": landscape.scene(tmp_path)["INPUT"], "CLASS_FIELD": "class", "OUTPUT_MODEL": tmp_path / "m.json"}
    run("trainclassifier", **given, TRAINING=training, OUTPUT_REVIEW=tmp_path / "a.gpkg")
    run("trainclassifier", **given, TRAINING=tmp_path / "a.gpkg", OUTPUT_REVIEW=tmp_path / "b.gpkg")
    for name in ("a.gpkg", "b.gpkg"):
        *tested, unlabelled = read_features(tmp_path / name)
        assert len(tested) == 14 and {each["seen"] for each in tested} == {"2024/05/17"}
        assert unlabelled["class"] is None and unlabelled["agreement"] is None


def test_a_training_raster_is_reviewed_block_by_block(tmp_path):
    labels = np.where((np.indices((60, 90)) % 12 < 6).all(axis=0), landscape.TRUTH, 0).astype(np.uint8)
    labels[24:30, 36:42] = 3
    given = landscape.scene(tmp_path) | {
        "TRAINING": None,
        "TRAINING_RASTER": write_raster(tmp_path / "t.tif", labels, 0),
    }
    run("classify", **given, CONTEXT=0, OUTPUT_REVIEW=tmp_path / "review.gpkg")
    first = read_features(tmp_path / "review.gpkg")[0]
    assert (first["class"], first["suggested"], first["pixels"]) == ("3", "2", 36)
    assert first["geometry"].SymDifference(ogr.CreateGeometryFromWkt(box(24, 36, 6, 6))).IsEmpty()


def test_suggestions_point_at_a_cover_that_nobody_drew_and_at_nothing_else(tmp_path):
    given = landscape.scene(tmp_path) | AUTOMATIC | {"OUTPUT_SUGGESTIONS": tmp_path / "points.gpkg"}
    run("classify", **given)
    assert not read_features(tmp_path / "points.gpkg")
    values = landscape.pixels()
    values[0, 15:23, 2:28] += 100
    run("classify", **given | {"INPUT": write_raster(tmp_path / "b.tif", values)})
    points = read_features(tmp_path / "points.gpkg")
    assert points
    for point in points:
        column, row = gdal.ApplyGeoTransform(gdal.InvGeoTransform(TRANSFORM), *point["geometry"].GetPoint_2D())
        assert 15 < row < 23 and 2 < column < 28 and point["confidence"] < 0.5
        assert point["class"] == "crop" and point["runner_up"] in ("forest", "water")


def test_training_under_a_mask_is_counted(tmp_path):
    cloud = np.zeros((60, 90), np.uint8)
    cloud[:40, :30] = 1
    results = run("classify", **landscape.scene(tmp_path), MASK=write_raster(tmp_path / "cloud.tif", cloud))
    assert re.search("22% of the training pixels .* under the mask.* 67% of “crop”", results.warnings)


def test_confused_failed_and_vanished_classes_are_named_and_three_warnings_lead(tmp_path):
    """“copse” is drawn in the forest, and is rare."""
    areas = [*landscape.areas(), (box(16, 33, 2, 2), "copse"), (box(37, 55, 2, 2), "copse"), (None, "crop")]
    given = landscape.scene(tmp_path) | {"TRAINING": write_features(tmp_path / "t.gpkg", [*areas, (areas[0][0], None)])}
    results = run("classify", **given, METHOD=1, PRIORS=1, CONTEXT=3, OUTPUT_REPORT=tmp_path / "a.html")
    assert "no pixel of the map is “copse”" in results.warnings and "“copse” (0% found)" in results.warnings
    assert "100% of “copse” was taken for “forest”" in results.warnings
    leading, rest = (tmp_path / "a.html").read_text().split("Read with care")[1].split("</ul>", 1)
    assert leading.count("<li>") == 3 and "Further warnings" in rest
    assert "was taken for" not in leading and "“copse” was taken for" in rest


def test_a_region_unlike_the_training_areas_is_warned_of_and_has_low_confidence(tmp_path):
    values = np.concatenate([landscape.pixels(), landscape.pixels(seed=1)[::-1]], axis=2)
    results = run(
        "classify", **landscape.scene(tmp_path, values=values), **AUTOMATIC, OUTPUT_CONFIDENCE=tmp_path / "c.tif"
    )
    confidence = read_raster(tmp_path / "c.tif")
    assert "unlike the training areas" in results.warnings and 0.15 < results["UNFAMILIAR_SHARE"] <= 0.51
    assert confidence[:, 120:150].mean() < 0.1 and confidence[:, :90].mean() > 0.9


def test_the_interval_counts_areas_and_holds_the_truth(tmp_path):
    generator, covered = np.random.default_rng(0), []
    for _ in range(300):
        sizes = generator.integers(20, 400, 12)
        right = generator.random(sizes.sum()) < np.repeat(generator.beta(1.6, 0.4, 12), sizes)
        low, high = clustered_interval(np.repeat(np.arange(12), sizes), right, np.ones(sizes.sum()))
        covered.append((low <= 0.8 <= high, high - low))
    assert np.mean(covered, axis=0)[0] > 0.93 and np.mean(covered, axis=0)[1] < 0.55
    # With one pixel to an area it is Clopper and Pearson's, which is 0.708 to 0.873 for 80 of 100.
    assert clustered_interval(np.arange(100), np.arange(100) < 80, np.ones(100)) == (0.7, 0.88)

    results = run("classify", **landscape.scene(tmp_path), OUTPUT_JSON=tmp_path / "a.json")
    interval = [results["ACCURACY_LOW"], results["ACCURACY_HIGH"]]
    assert read_json(tmp_path / "a.json")["overall_accuracy_interval_95"] == interval
    assert results["OVERALL_ACCURACY"] == 1 and 0.6 < interval[0] < 0.75 and "95% interval" in results.notes


def test_a_clump_of_points_is_no_more_evidence_than_the_polygon_round_it(tmp_path):
    centres = [
        (r + row + 0.5, c + column + 0.5, k) for r, c, k in landscape.CORNERS for row, column in np.ndindex(3, 2)
    ]
    points = [
        ("POINT ({} {})".format(*gdal.ApplyGeoTransform(TRANSFORM, c, r)), landscape.NAMES[k]) for r, c, k in centres
    ]
    given = landscape.scene(tmp_path)
    as_points = run("classify", **given, VALIDATION=write_features(tmp_path / "v.gpkg", points))
    assert as_points["ACCURACY_LOW"] == run("classify", **given, VALIDATION=given["TRAINING"])["ACCURACY_LOW"]


def test_an_untested_class_widens_the_interval_and_a_dissolved_one_is_tested_by_its_parts(tmp_path):
    given = landscape.scene(tmp_path) | {"OUTPUT_JSON": tmp_path / "a.json"}
    areas = [(box(4, 5, 30, 20), "crop"), *landscape.areas()[3:]]
    results = run("classify", **given | {"TRAINING": write_features(tmp_path / "one.gpkg", areas)})
    assert "leaves out “crop”" in results.notes and results["ACCURACY_LOW"] < 0.5

    parts = [", ".join(wkt[8:] for wkt, own in landscape.areas() if own == name) for name in landscape.NAMES]
    dissolved = [(f"MULTIPOLYGON ({own})", name) for own, name in zip(parts, landscape.NAMES, strict=True)]
    results = run("classify", **given | {"TRAINING": write_features(tmp_path / "all.gpkg", dissolved)})
    assert results["OVERALL_ACCURACY"] == 1 and not results.warnings


def test_fields_that_clash_are_kept_and_mixed_shapes_fit_a_temporary_layer(tmp_path):
    areas = [*landscape.areas(), ("POINT (500155 3999805)", "crop")]
    training = write_features(tmp_path / "t.gpkg", areas, field="suggested")
    given = landscape.scene(tmp_path) | {"TRAINING": training, "CLASS_FIELD": "suggested"}
    results = run("classify", **given, OUTPUT_REVIEW="TEMPORARY_OUTPUT")
    features = list(results.context.getMapLayer(results["OUTPUT_REVIEW"]).getFeatures())
    assert sorted(each["source_suggested"] for each in features) == sorted(label for _, label in areas)
    assert all(each["agreement"] == 1 and each.hasGeometry() for each in features)
