"""Transitions between class maps, and their areas from a sample with a buffer stratum."""

import csv

import numpy as np
import pytest
from osgeo import gdal, ogr
from qgis.core import QgsProcessingException
from scipy import ndimage, stats

from support import change as c, landscape
from support.files import pdf_pages, read_features, read_json, read_raster, write_raster
from support.toolbox import run

NAMES = "forest", "=pasture", "soil", "water"
COVERS, TEXTURE = c.ground()
LOSS = c.blobs(COVERS, 0.06, c.FOREST)
LATER = np.where(LOSS, c.GRASS, COVERS)


def class_map(path, covers, names=NAMES, order=(0, 1, 2, 3), **options):
    """Cover n gets the code `order[n]`."""
    dataset = gdal.Open(write_raster(path, np.array(order, np.uint8)[covers], 255, **options), gdal.GA_Update)
    dataset.GetRasterBand(1).SetCategoryNames([names[order.index(code)] for code in range(4)] if names else [])
    return str(path)


def compare(folder, before, after, **options):
    made = run(
        "comparemaps", BEFORE=before, AFTER=after, OUTPUT=folder / "c.tif", OUTPUT_JSON=folder / "c.json", **options
    )
    made.map, made.figures = read_raster(made["OUTPUT"]), read_json(made["OUTPUT_JSON"])
    return made


def test_classes_are_matched_by_name_and_the_matrix_has_the_earlier_in_its_rows(tmp_path):
    before = class_map(tmp_path / "a.tif", COVERS)
    finer = LATER.repeat(2, 0).repeat(2, 1)
    after = class_map(tmp_path / "b.tif", finer, order=(2, 0, 3, 1), transform=(5e5, 5, 0, 4e6, 0, -5))
    made = compare(tmp_path, before, after, OUTPUT_TABLE=tmp_path / "a.csv", OUTPUT_REPORT=tmp_path / "a.pdf")
    np.testing.assert_array_equal(made.map, 100 * (COVERS + 1) + LATER + 1)
    expected = np.bincount((4 * COVERS + LATER).ravel()).reshape(4, 4) / 100
    header, *rows = csv.reader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines())
    np.testing.assert_allclose([made.figures["matrix"], np.array(rows)[:, 1:].astype(float)], [expected] * 2)
    assert header[1:3] == ["forest", "'=pasture"] and made["CHANGED_AREA"] == pytest.approx(LOSS.sum() / 100)
    assert [each["name"] for each in made.figures["areas"]][:2] == ["stable forest", "forest → =pasture"]
    assert "largest transition is forest → =pasture, 34.6 ha" in pdf_pages(tmp_path / "a.pdf")[0] and not made.warnings


def test_equal_maps_agree_and_specks_can_be_merged(tmp_path):
    before = class_map(tmp_path / "a.tif", COVERS)
    assert "agree everywhere" in compare(tmp_path, before, before).notes
    specks = np.where(np.random.default_rng(0).random(COVERS.shape) < 0.02, c.SOIL, COVERS)
    made = compare(tmp_path, before, class_map(tmp_path / "b.tif", specks), MIN_AREA=0.1)
    assert made["CHANGED_AREA"] == 0 and np.sum(made.figures["matrix"]) == pytest.approx(576)


def test_the_change_that_errors_give_is_predicted_and_warned_of(tmp_path):
    generator = np.random.default_rng(0)
    wrong = (generator.random((2, *COVERS.shape)) < 0.1) * generator.integers(1, 4, (2, *COVERS.shape))
    before, after = (class_map(tmp_path / f"{n}.tif", (COVERS + own) % 4) for n, own in enumerate(wrong))
    made = compare(tmp_path, before, after, BEFORE_ACCURACY=0.9, AFTER_ACCURACY=0.895)
    assert made.figures["share_of_errors"] == pytest.approx(made["CHANGED_AREA"] / 576, abs=0.008)
    assert made.figures["warning_codes"] == ["change_within_errors"]
    assert not compare(tmp_path, before, after, BEFORE_ACCURACY=0.99, AFTER_ACCURACY=0.99).warnings


def test_a_classified_map_brings_its_own_accuracy(tmp_path):
    maps = []
    for name in "ab":
        (folder := tmp_path / name).mkdir()
        maps.append(run("classify", **landscape.scene(folder, 60), CONTEXT=0, OUTPUT_JSON=folder / "a.json"))
    known = compare(tmp_path, *(each["OUTPUT"] for each in maps)).figures["accuracies"]
    assert known == pytest.approx([each["OVERALL_ACCURACY"] for each in maps], abs=1e-4) and max(known) < 0.99


def test_other_names_are_warned_of_or_refused(tmp_path):
    before = class_map(tmp_path / "a.tif", COVERS)
    renamed = class_map(tmp_path / "b.tif", COVERS, ("woods", *NAMES[1:]))
    assert "only “b” has “woods”" in compare(tmp_path, before, renamed).warnings
    assert "matched by code" in compare(tmp_path, before, class_map(tmp_path / "d.tif", COVERS, ())).warnings
    with pytest.raises(QgsProcessingException, match="the same names in both"):
        compare(tmp_path, before, class_map(tmp_path / "e.tif", COVERS, "wxyz"))


def test_maps_that_cannot_be_compared_are_warned_of(tmp_path):
    def codes(before, after):
        return compare(tmp_path, before, after).figures["warning_codes"]

    named, plain = class_map(tmp_path / "a.tif", COVERS), class_map(tmp_path / "b.tif", COVERS, ())
    assert codes(plain, class_map(tmp_path / "d.tif", LATER, ())) == []
    assert codes(plain, class_map(tmp_path / "e.tif", LATER, (), (0, 1, 3, 2))) == ["codes_differ"]
    clusters = [f"cluster {number}" for number in range(4)]
    pair = (class_map(tmp_path / f"k{n}.tif", own, clusters) for n, own in enumerate((COVERS, LATER)))
    assert codes(*pair) == ["codes_differ"]
    merged = class_map(tmp_path / "f.tif", np.where(COVERS == c.SOIL, c.GRASS, COVERS))
    assert codes(named, merged) == codes(merged, named) == ["class_on_one_date"]
    coarse = class_map(tmp_path / "g.tif", COVERS[1::3, 1::3], transform=(5e5, 30, 0, 4e6, 0, -30))
    assert codes(named, coarse) == ["pixel_sizes_differ"]
    cut = [write_raster(tmp_path / f"z{n}.tif", ((COVERS + 1) * (np.arange(240) >= n)).astype("u1")) for n in (5, 40)]
    assert set(codes(*cut)) == {"zero_is_a_class"}


def test_a_few_pixels_of_one_date_are_not_rounded_to_none(tmp_path):
    values = COVERS.astype(np.uint8)
    before, values[0, 0] = write_raster(tmp_path / "a.tif", values, 255), 255
    assert "Under 0.1% of the mapped" in compare(tmp_path, before, write_raster(tmp_path / "b.tif", values, 255)).notes


def estimated_loss(folder, change, truth, code, **options):
    """The value, low and high of the area of `code`, from a sample that is labelled with `truth`."""
    points = run("samplepoints", INPUT=change, COUNT=600, OUTPUT=folder / "p.gpkg", REPLACE=True, **options)["OUTPUT"]
    store = ogr.Open(points, True)
    (layer := store.GetLayer()).StartTransaction()
    for point in layer:
        point["reference"] = int(truth[int((4e6 - point["y"]) / 10), int((point["x"] - 5e5) / 10)])
        layer.SetFeature(point)
    layer.CommitTransaction()
    del layer, store
    made = run("assessaccuracy", INPUT=change, REFERENCE=points, OUTPUT_JSON=folder / "a.json")
    assert "nan" not in made.notes.replace(".", " ").split()
    assert "sample_" not in " ".join(read_json(made["OUTPUT_JSON"])["warning_codes"]).replace("heavy_sample_", "")
    (own,) = (each for each in read_json(made["OUTPUT_JSON"])["area_adjusted"]["classes"] if each["code"] == code)
    return dict(zip(("value", "low", "high"), (own["area"], *own["area_interval_95"]), strict=True))


def test_a_buffer_stratum_holds_the_pixels_near_change_and_steadies_the_estimate(tmp_path):
    """The map misses a rim of one pixel around each clearing."""
    mapped = np.where(ndimage.binary_erosion(LOSS), c.GRASS, COVERS)
    change = compare(tmp_path, class_map(tmp_path / "a.tif", COVERS), class_map(tmp_path / "b.tif", mapped))
    truth = 100 * (COVERS + 1) + LATER + 1
    plain, buffered = (
        [estimated_loss(tmp_path, change["OUTPUT"], truth, 102, BUFFER=metres, SEED=seed) for seed in range(8)]
        for metres in (0, 20)
    )
    errors = [np.array([each["value"] for each in own]) - LOSS.sum() / 100 for own in (plain, buffered)]
    assert np.sqrt(np.mean(errors[1] ** 2)) < 0.6 * np.sqrt(np.mean(errors[0] ** 2))
    assert sum(each["low"] <= LOSS.sum() / 100 <= each["high"] for each in buffered) >= 7
    is_near = ndimage.distance_transform_edt(change.map != 102) <= 2
    for point in read_features(tmp_path / "p.gpkg"):
        at = int((4e6 - point["y"]) / 10), int((point["x"] - 5e5) / 10)
        assert point["stratum_px"] == ((change.map == change.map[at]) & (is_near == is_near[at])).sum()


def test_detected_change_can_be_sampled_with_a_buffer_but_a_plain_map_needs_its_classes(tmp_path):
    made = c.detect(tmp_path, c.optical(COVERS, TEXTURE), c.optical(COVERS + 2 * LOSS, TEXTURE, seed=1))
    area = estimated_loss(tmp_path, made["OUTPUT"], 2 * LOSS, 2, BUFFER=30)
    assert area["low"] <= LOSS.sum() / 100 <= area["high"] < 1.5 * area["low"]
    # The class of change has one stratum, whatever the buffer, so its interval is Wilson's.
    figures = read_json(tmp_path / "a.json")
    right, points = figures["confusion_matrix"]["counts"][2][2], sum(figures["confusion_matrix"]["counts"][2])
    wilson = stats.binomtest(right, points).proportion_ci(method="wilson")
    assert figures["area_adjusted"]["classes"][2]["users_accuracy_interval_95"] == pytest.approx(wilson, abs=1e-4)
    given = {"INPUT": class_map(tmp_path / "a.tif", COVERS), "BUFFER": 30, "OUTPUT": tmp_path / "q.gpkg"}
    with pytest.raises(QgsProcessingException, match="BUFFER_AROUND"):
        run("samplepoints", **given)
    assert "forest within the buffer" in run("samplepoints", **given, BUFFER_AROUND="3").notes


def test_a_map_of_no_change_can_be_assessed(tmp_path):
    made = c.detect(tmp_path, c.optical(COVERS, TEXTURE), c.optical(COVERS, TEXTURE, seed=1))
    assert estimated_loss(tmp_path, made["OUTPUT"], 0 * COVERS, 1)["value"] == 0
