import os
from collections import Counter

import numpy as np
import pytest
from osgeo import gdal, ogr
from qgis.core import QgsProcessingException, QgsVectorLayer
from qgis.gui import QgsAttributeForm, QgsGui
from qgis.PyQt.QtWidgets import QComboBox, QLabel

from noisewise.core.methods.accuracy.areas import adjust_by_strata, adjust_for_area
from support import sample_trials
from support.files import box, read_features, read_json, read_raster, write_features, write_raster
from support.toolbox import run

NAMES = ["forest", "<b>water</b>", "town", "crops"]
SHARES = sample_trials.MAPS["Four classes, 85% right"]


def named_map(path, values):
    dataset = gdal.Open(write_raster(path, values, 0), gdal.GA_Update)
    dataset.GetRasterBand(1).SetCategoryNames(["", *NAMES])
    return str(path)


def draw(folder, source, **options):
    results = run("samplepoints", INPUT=source, OUTPUT=folder / "points.gpkg", **options)
    return read_features(results["OUTPUT"]), results


def pixel_of(geometry):
    return int((4_000_000 - geometry.GetY()) // 10), int((geometry.GetX() - 500_000) // 10)


def label(path, truth):
    store = ogr.Open(str(path), 1)
    layer = store.GetLayer()
    layer.StartTransaction()
    for feature in list(layer):
        feature["reference"] = int(truth[pixel_of(feature.geometry())])
        layer.SetFeature(feature)
    layer.CommitTransaction()


def test_the_size_is_that_of_olofssons_example(tmp_path):
    mapped = np.repeat(np.uint8([1, 2, 3, 4]), [200, 150, 3200, 6450]).reshape(100, 100)
    source = write_raster(tmp_path / "map.tif", mapped)
    points, results = draw(tmp_path, source, EXPECTED_ACCURACY="0.7 0.6 0.9 0.95")
    assert len(points) == 641 and results.warnings == ""
    assert Counter(point["map_class"] for point in points) == {1: 50, 2: 50, 3: 179, 4: 362}
    assert len({pixel_of(point["geometry"]) for point in points}) == 641
    assert all(mapped[pixel_of(p["geometry"])] == p["map_class"] and p["reference"] is None for p in points)
    assert abs(np.corrcoef(range(641), [point["map_class"] for point in points])[0, 1]) < 0.12
    other, _ = draw(tmp_path, source, EXPECTED_ACCURACY="0.7 0.6 0.9 0.95", SEED=2)
    assert len({pixel_of(p["geometry"]) for p in points} & {pixel_of(p["geometry"]) for p in other}) < 100


def test_counts_at_their_limits(tmp_path):
    source = write_raster(tmp_path / "map.tif", np.repeat(np.uint8([0, 1, 2, 3]), [97, 3, 100, 200]).reshape(20, 20), 0)
    for count, expected in ((63, [3, 30, 30]), (243, [3, 80, 160]), (0, [3, 100, 200])):
        points, results = draw(tmp_path, source, COUNT=count)
        assert Counter(point["map_class"] for point in points) == dict(enumerate(expected, 1))
        assert bool(results.warnings) == (count != 243)
    for options, message in (
        ({"COUNT": 5}, "at least 6"),
        ({"STANDARD_ERROR": 1}, "0.01"),
        ({"EXPECTED_ACCURACY": "0.8 0.9"}, "3 classes"),
    ):
        with pytest.raises(QgsProcessingException, match=message):
            draw(tmp_path, source, **options)


def test_points_are_even_on_the_ground_where_pixels_are_not(tmp_path):
    source = write_raster(
        tmp_path / "map.tif", np.ones((300, 300), np.uint8), None, (0, 0.3, 0, 90, 0, -0.3), "EPSG:4326"
    )
    points, _ = draw(tmp_path, source, COUNT=1500)
    assert np.mean([point["geometry"].GetY() < 30 for point in points]) == pytest.approx(0.5, abs=0.04)


@pytest.mark.parametrize(
    "output",
    ["points.gpkg", "points.shp", "all.gpkg|layername=points", "all.sqlite|layername=points", "TEMPORARY_OUTPUT"],
)
def test_the_form_offers_the_classes_and_hides_the_maps_answer(tmp_path, output):
    source = named_map(tmp_path / "map.tif", next(sample_trials.map_and_truth(SHARES, 40)))
    for _ in range(2):  # the second run replaces the first's style
        results = run("samplepoints", INPUT=source, COUNT=200, OUTPUT=tmp_path / output if "." in output else output)
    layer = QgsVectorLayer(results["OUTPUT"]) if "." in output else results.context.getMapLayer(results["OUTPUT"])
    if not QgsGui.editorWidgetRegistry().factories():
        QgsGui.editorWidgetRegistry().initEditors()
    layer.startEditing()
    form = QgsAttributeForm(layer, next(layer.getFeatures()))
    (choices,) = [box for box in form.findChildren(QComboBox) if box.objectName() == "reference"]
    assert [choices.itemText(index) for index in range(choices.count())] == ["(not labelled)", *NAMES]
    assert choices.currentIndex() == 0 and "map_class" not in [each.text() for each in form.findChildren(QLabel)]
    assert [column.name for column in layer.attributeTableConfig().columns() if not column.hidden] == [
        "point",
        "reference",
    ]
    choices.setCurrentIndex(3)
    assert form.save() and layer.commitChanges() and next(layer.getFeatures())["reference"] == 3


def test_a_sample_added_to_a_geopackage_leaves_the_users_styles(tmp_path):
    path, source = (
        write_features(tmp_path / "all.gpkg", [(box(0, 0, 5, 5), "a")]),
        write_raster(tmp_path / "m.tif", HALVES),
    )
    output = f"{path}|layername=points"
    for saved_first in (f"{path}|layername=all", output):
        QgsVectorLayer(saved_first).saveStyleToDatabase("mine", "", True, "")
        run("samplepoints", INPUT=source, COUNT=100, OUTPUT=output)
    store = ogr.Open(path)
    styles = [(row["f_table_name"], row["styleName"], row["useAsDefault"]) for row in store.GetLayer("layer_styles")]
    assert styles == [("all", "mine", True), ("points", "mine", False), ("points", "Noisewise points", True)]
    assert QgsVectorLayer(output).displayExpression() == '"point"'


def test_assessaccuracy_takes_the_sample_as_it_is(tmp_path):
    mapped, truth = sample_trials.map_and_truth(SHARES, 100)
    source = named_map(tmp_path / "map.tif", mapped)
    given = {"REFERENCE": draw(tmp_path, source)[1]["OUTPUT"], "OUTPUT_JSON": tmp_path / "figures.json"}
    with pytest.raises(QgsProcessingException, match="labelled yet"):
        run("assessaccuracy", INPUT=source, **given)
    label(given["REFERENCE"], truth)
    results = run("assessaccuracy", INPUT=source, **given)
    assert results.warnings == "" and results["OVERALL_ACCURACY"] == pytest.approx(0.85, abs=0.03)
    assert read_json(given["OUTPUT_JSON"])["pixels"] == 1275


def adjusted(folder, source, points):
    results = run("assessaccuracy", INPUT=source, REFERENCE=points, OUTPUT_JSON=folder / "a.json")
    return read_json(folder / "a.json")["area_adjusted"], results.warnings


def test_a_sample_weighs_another_map_by_the_strata_that_it_was_drawn_from(tmp_path):
    first = np.where(np.arange(10_000) < 1000, 2, 1).astype(np.uint8).reshape(100, 100)
    second = 1 + (np.indices(first.shape)[1] < 50).astype(np.uint8)
    label(
        points := draw(tmp_path, write_raster(tmp_path / "first.tif", first), COUNT=600, MIN_PER_CLASS=300)[1][
            "OUTPUT"
        ],
        first,
    )
    figures, warnings = adjusted(tmp_path, write_raster(tmp_path / "second.tif", second), points)
    # Half of the points are of class 2, and a tenth of the ground.
    assert figures["classes"][1]["area"] == pytest.approx(10, abs=0.3) and "bias" not in warnings
    wider = write_raster(tmp_path / "wider.tif", np.hstack([second, second]))
    assert "stand for 50% of this map" in adjusted(tmp_path, wider, points)[1]
    finer = write_raster(tmp_path / "finer.tif", first.repeat(2, 0).repeat(2, 1), None, (500_000, 5, 0, 4e6, 0, -5))
    figures, warnings = adjusted(tmp_path, finer, points)
    assert figures["classes"][1]["area"] == pytest.approx(10, rel=1e-3) and "other pixels" in warnings
    ogr.Open(points, 1).ExecuteSQL("ALTER TABLE points DROP COLUMN stratum_px")
    assert "are biased" in adjusted(tmp_path, tmp_path / "second.tif", points)[1]


def test_merged_samples_keep_their_weights_and_added_points_have_none(tmp_path):
    source, columns = write_raster(tmp_path / "map.tif", np.ones((100, 100), np.uint8)), np.indices((100, 100))[1]
    truth, merged = 1 + (columns < 20), str(tmp_path / "merged.gpkg")

    def merge(points):
        mode = "append" if os.path.exists(merged) else None
        gdal.VectorTranslate(merged, points, options=["-unsetFid"], accessMode=mode, layers=["points"])
        label(merged, truth)
        figures, warnings = adjusted(tmp_path, source, merged)
        return figures["classes"][-1]["area"], warnings

    for part, count in ((2, 50), (2, 80), (1, 200)):  # the second draw repeats the points of the first
        mask = write_raster(tmp_path / "mask.tif", np.uint8(truth == part))
        area, warnings = merge(draw(tmp_path, source, MASK=mask, COUNT=count)[1]["OUTPUT"])
    assert area == pytest.approx(20, rel=1e-3) and "of this map" not in warnings
    chosen = [(f"POINT ({500_005 + 10 * n} 3999995)", 2) for n in range(20)]
    (tmp_path / "own").mkdir()
    area, warnings = merge(write_features(tmp_path / "own/points.gpkg", chosen, field="reference"))
    assert area == pytest.approx(20, rel=1e-3) and "20 points" in warnings
    assert "stand for 200% of this map" in merge(draw(tmp_path, source, COUNT=50)[1]["OUTPUT"])[1]


@pytest.mark.parametrize(
    "shares", [SHARES, sample_trials.MAPS["A class of 1%, a third of it missed"]], ids=["common", "rare"]
)
def test_the_intervals_hold_the_true_areas_95_times_in_100(tmp_path, shares):
    def assess(mapped, strata, truth):
        counts = np.zeros((len(shares), len(shares)), int)
        np.add.at(counts, (strata - 1, truth - 1), 1)
        return adjust_for_area(counts, np.bincount(mapped.ravel())[1:]).areas

    held = sample_trials.coverage(tmp_path, shares, 200, assess)
    assert held.min() >= 0.92 and held.mean() <= 0.98


def test_a_map_of_32_bits_with_rejected_pixels_knows_its_own_sample(tmp_path):
    truth = np.repeat([[-1, 0, 1]], 30, axis=1).repeat(60, axis=0).astype(np.int16)
    given = {
        "INPUT": write_raster(tmp_path / "a.tif", np.random.default_rng(0).normal(3 * truth, 1)),
        "TRAINING_RASTER": write_raster(tmp_path / "labels.tif", truth),
    }
    maps = [
        run("classify", **given, METHOD=1, CONTEXT=0, REJECT=reject, OUTPUT=tmp_path / f"{reject}.tif")["OUTPUT"]
        for reject in (0.9, 0.6)
    ]
    assert read_raster(maps[0]).max() == 2**31 - 2
    label(points := draw(tmp_path, maps[0])[1]["OUTPUT"], truth)
    own, other = (run("assessaccuracy", INPUT=path, REFERENCE=points).notes for path in maps)
    assert "another map" not in own and "another map" in other


HALVES = np.repeat(np.uint8([1, 2]), 5000).reshape(100, 100)


@pytest.mark.parametrize("name", ["points.gpkg", "points.shp", "points.geojson", "points.csv"])
def test_a_sample_is_drawn_again_only_while_it_holds_no_labels(tmp_path, name):
    given = {"INPUT": write_raster(tmp_path / "map.tif", HALVES), "COUNT": 100, "OUTPUT": tmp_path / name}
    for _ in range(2):
        run("samplepoints", **given)
    layer = QgsVectorLayer(str(tmp_path / name))
    first = next(layer.getFeatures())
    assert (float(first["x"]) - 500_005) % 10 == 0 and int(first["stratum_px"]) == 5000
    layer.dataProvider().changeAttributeValues({first.id(): {layer.fields().lookupField("reference"): 2}})
    del layer
    with pytest.raises(QgsProcessingException, match="1 labelled point.*REPLACE"):
        run("samplepoints", **given)
    with pytest.raises(QgsProcessingException, match="1 labelled point.*another name.$"):
        run("segmentregions", INPUT=given["INPUT"], OUTPUT=given["OUTPUT"])
    assert float(next(QgsVectorLayer(str(tmp_path / name)).getFeatures())["reference"]) == 2
    run("samplepoints", **given, REPLACE=True)


def test_a_sample_of_a_part_speaks_for_that_part_alone(tmp_path):
    source, east = write_raster(tmp_path / "map.tif", HALVES), np.indices(HALVES.shape)[1] >= 50
    mask = write_raster(tmp_path / "east.tif", east.astype(np.uint8))

    def assessed(**options):
        given = {"INPUT": source, "REFERENCE": tmp_path / "points.gpkg", "OUTPUT_JSON": tmp_path / "a.json"}
        warnings = run("assessaccuracy", **given, **options).warnings
        return read_json(tmp_path / "a.json")["area_adjusted"]["classes"][0], warnings

    label(draw(tmp_path, source, COUNT=200, MASK=mask)[1]["OUTPUT"], HALVES)
    (part, warnings), (same, quiet) = assessed(), assessed(MASK=mask)
    assert (
        part["area"] == same["area"] == pytest.approx(25, rel=1e-3) and "only 50% of this map" in warnings and not quiet
    )
    # No point was wrong, which is no certainty.
    assert part["area_margin_95"] > 0 and part["area_interval_95"][0] < part["area"] < part["area_interval_95"][1]
    label(draw(tmp_path, source, COUNT=200, REPLACE=True)[1]["OUTPUT"], HALVES)
    part, warnings = assessed(MASK=mask)
    assert part["area"] == pytest.approx(25, rel=1e-3) and "drawn from only" not in warnings


def test_the_clouded_area_of_a_map_is_stated(tmp_path):
    source = write_raster(tmp_path / "map.tif", HALVES * (np.arange(100) < 70), 0)
    _points, results = draw(tmp_path, source, COUNT=100)
    label(results["OUTPUT"], HALVES)
    for notes in (results.notes, run("assessaccuracy", INPUT=source, REFERENCE=results["OUTPUT"]).notes):
        assert "30.0% of “map” (30" in notes


def test_a_point_that_would_move_a_rare_class_greatly_is_warned_of(tmp_path):
    mapped = np.where(np.arange(10_000) < 100, 2, 1).astype(np.uint8).reshape(100, 100)
    source = write_raster(tmp_path / "map.tif", mapped)
    label(points := draw(tmp_path, source, COUNT=150)[1]["OUTPUT"], mapped)
    assert "change the area of “2”" in run("assessaccuracy", INPUT=source, REFERENCE=points).warnings


def test_stopping_early_is_fair_but_choosing_among_the_points_is_not(tmp_path):
    source, truth = write_raster(tmp_path / "map.tif", HALVES), np.where(np.arange(100) < 25, 2, HALVES)
    label(points := draw(tmp_path, source, COUNT=300)[1]["OUTPUT"], truth)
    assert not adjusted(tmp_path, source, f"{points}|subset=point <= 200")[1]
    assert "deleted or filtered out" in adjusted(tmp_path, source, f"{points}|subset=x < 500500")[1]
    assert (
        "measures no accuracy"
        in run("assessaccuracy", INPUT=source, REFERENCE=points, CLASS_FIELD="map_class").warnings
    )


def test_strata_that_are_the_maps_classes_give_olofssons_estimates_either_way():
    counts, areas = np.array([[66, 0, 5], [1, 55, 8], [2, 1, 153]]), np.array([200.0, 150, 3200])
    ours, theirs = (
        adjust_by_strata(np.eye(3, dtype=int)[..., None] * counts, areas, 3550),
        adjust_for_area(counts, areas),
    )
    for name in ("overall", "users", "producers", "areas"):
        first, second = getattr(ours, name), getattr(theirs, name)
        np.testing.assert_allclose([first.value, first.margin], [second.value, second.margin])


def test_the_intervals_hold_for_strata_that_subdivide_the_classes():
    generator, held = np.random.default_rng(0), []
    rows, areas, changed = np.array([0, 0, 1]), np.array([9000.0, 600, 400]), np.array([0.004, 0.3, 0.9])
    cells = np.eye(2)[rows].T @ (areas[:, None] * np.column_stack([1 - changed, changed]))
    true = np.hstack([cells.sum(axis=0), cells.diagonal() / cells.sum(axis=1), cells.diagonal() / cells.sum(axis=0)])
    for hits in generator.binomial(100, changed, (400, 3)):
        counts = np.eye(2, dtype=int)[rows, :, None] * np.column_stack([100 - hits, hits])[:, None]
        found = adjust_by_strata(counts, areas, areas.sum(), rows)
        estimates = found.areas, found.users, found.producers
        held.append((np.hstack([e.low for e in estimates]) <= true) & (true <= np.hstack([e.high for e in estimates])))
    assert np.mean(held, axis=0).min() >= 0.92


def test_the_intervals_hold_for_another_map_too():
    generator, held = np.random.default_rng(0), []
    truth, guess = generator.choice(3, (2, 20_000), p=[0.7, 0.28, 0.02])
    first, second = np.where(generator.random((2, 20_000)) < 0.1, guess, truth)
    strata, right = [np.flatnonzero(first == code) for code in range(3)], np.bincount(truth[second == truth])
    true = np.hstack(
        [np.bincount(truth), right / np.bincount(second), right / np.bincount(truth), right.sum() / 20_000]
    )
    for _ in range(200):
        points, counts = np.concatenate([generator.choice(each, 100) for each in strata]), np.zeros((3, 3, 3), int)
        np.add.at(counts, (first[points], second[points], truth[points]), 1)
        found = adjust_by_strata(counts, np.bincount(first), 20_000)
        estimates = found.areas, found.users, found.producers, found.overall
        held.append((np.hstack([e.low for e in estimates]) <= true) & (true <= np.hstack([e.high for e in estimates])))
    assert np.mean(held, axis=0).min() >= 0.92 and np.mean(held, axis=0)[:3].mean() < 0.99
