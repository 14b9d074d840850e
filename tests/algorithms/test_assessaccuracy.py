import csv
import re
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsCoordinateReferenceSystem, QgsDistanceArea, QgsGeometry, QgsProcessingException, QgsProject
from sklearn import metrics

from support import landscape
from support.files import box, read_json, write_features, write_raster
from support.toolbox import run


def assess(folder, mapped, reference, **georeferencing):
    result = run(
        "assessaccuracy",
        INPUT=write_raster(folder / "map.tif", mapped.astype(np.uint8), **georeferencing),
        REFERENCE_RASTER=write_raster(folder / "reference.tif", reference.astype(np.uint8), 0, **georeferencing),
        OUTPUT_JSON=folder / "figures.json",
        OUTPUT_REPORT=folder / "report.html",
        OUTPUT_MATRIX=folder / "matrix.csv",
    )
    return result, read_json(result["OUTPUT_JSON"])


def test_measures_equal_scikit_learn_and_the_matrix_lies_the_same_way_everywhere(tmp_path):
    generator = np.random.default_rng(0)
    reference = generator.choice([1, 2, 3], (40, 50), p=[0.6, 0.3, 0.1])
    mapped = np.where(generator.random(reference.shape) < 0.3, reference % 3 + 1, reference)
    result, figures = assess(tmp_path, mapped, reference)
    pair = reference.ravel(), mapped.ravel()
    assert result["OVERALL_ACCURACY"] == pytest.approx(metrics.accuracy_score(*pair))
    assert result["KAPPA"] == pytest.approx(metrics.cohen_kappa_score(*pair))
    measured = [
        [entry[name] for entry in figures["classes"]] for name in ("users_accuracy", "producers_accuracy", "f1")
    ]
    np.testing.assert_allclose(measured, metrics.precision_recall_fscore_support(*pair, average=None)[:3])

    by_map_row = metrics.confusion_matrix(*pair).T.tolist()
    assert figures["confusion_matrix"]["rows"] == "map" and figures["confusion_matrix"]["counts"] == by_map_row
    with open(result["OUTPUT_MATRIX"], encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    assert header[0].startswith("map (rows)") and [list(map(int, row[1:])) for row in rows] == by_map_row
    words = re.sub(r"<[^>]+>", " ", Path(result["OUTPUT_REPORT"]).read_text()).split()
    assert "Reference class Map class 1 2 3 Total 1 " + " ".join(map(str, by_map_row[0])) in " ".join(words)


def test_the_papers_overall_accuracy(tmp_path):
    counts, rates = (218, 437, 87, 108, 150), (0.629, 0.701, 0.933, 0.986, 0.726)
    reference = np.repeat([np.repeat(range(1, 6), counts)], 1000, axis=0)
    right = np.arange(1000)[:, None] < np.rint(1000 * np.repeat(rates, counts))
    result, _ = assess(tmp_path, np.where(right, reference, reference % 5 + 1), reference)
    assert result["OVERALL_ACCURACY"] == pytest.approx(0.740, abs=5e-4)


def test_olofssons_worked_example(tmp_path):
    sample = [[66, 0, 5, 4], [0, 55, 8, 12], [1, 0, 153, 11], [2, 1, 9, 313]]
    # A hundredth of the paper's pixels, each a hundred times as large.
    sizes = [2000, 1500, 32_000, 64_500]
    mapped = np.repeat([1, 2, 3, 4], sizes)
    reference = np.concatenate(
        [np.pad(np.repeat([1, 2, 3, 4], row), (0, size - sum(row))) for row, size in zip(sample, sizes, strict=True)]
    )
    _, figures = assess(
        tmp_path, mapped.reshape(400, -1), reference.reshape(400, -1), transform=(5e5, 300, 0, 4e6, 0, -300)
    )
    adjusted = figures["area_adjusted"]
    first = adjusted["classes"][0]
    assert adjusted["overall_accuracy"] == pytest.approx(0.9465, abs=5e-5)
    assert (first["area"], first["area_margin_95"]) == pytest.approx((21_158, 6_158), abs=0.6)
    assert (first["users_accuracy"], first["users_accuracy_margin_95"]) == pytest.approx((0.88, 0.07), abs=0.005)
    assert (first["producers_accuracy"], first["producers_accuracy_margin_95"]) == pytest.approx(
        (0.75, 0.21), abs=0.005
    )


@pytest.mark.parametrize(
    ("crs", "transform"),
    [
        ("EPSG:4326", (10, 0.1, 0, 70, 0, -0.1)),
        ("EPSG:3857", (1e6, 1000, 0, 8e6, 0, -1000)),
        ("EPSG:2263", (1e6, 10, 0, 2e5, 0, -10)),
    ],
)
def test_hectares_are_on_the_ground_in_any_crs(tmp_path, crs, transform):
    mapped = np.repeat([1, 2], 100)[:, None].repeat(20, axis=1)
    _, figures = assess(tmp_path, mapped, mapped, transform=transform, crs=crs)
    ellipsoid = QgsDistanceArea()
    ellipsoid.setSourceCrs(QgsCoordinateReferenceSystem(crs), QgsProject.instance().transformContext())
    ellipsoid.setEllipsoid("WGS84")
    halves = [QgsGeometry.fromWkt(box(row, 0, 100, 20, transform)).densifyByCount(50) for row in (0, 100)]
    expected = [ellipsoid.measureArea(half) / 1e4 for half in halves]
    assert [entry["hectares"] for entry in figures["areas"]] == pytest.approx(expected, rel=1e-3)


def test_areas_are_pixels_without_a_crs(tmp_path):
    mapped = np.repeat([1, 2], 10)[:, None].repeat(20, axis=1)
    _, figures = assess(tmp_path, mapped, mapped, transform=None, crs=None)
    assert figures["areas"][0]["hectares"] is None and figures["area_adjusted"]["area_unit"] == "pixels"


def test_names_that_match_no_class_are_refused(tmp_path):
    reference = write_features(tmp_path / "reference.gpkg", [(box(0, 0, 5, 5), "forest"), (box(9, 0, 5, 5), "water")])
    source = write_raster(tmp_path / "map.tif", np.ones((20, 20), np.uint8))
    with pytest.raises(QgsProcessingException, match="No class of “reference”.*matches"):
        run("assessaccuracy", INPUT=source, REFERENCE=reference, CLASS_FIELD="class")


def test_matching_names_with_bare_codes_is_spelt_out(tmp_path):
    named = run("classify", **landscape.scene(tmp_path))["OUTPUT"]
    result = run("assessaccuracy", INPUT=named, REFERENCE_RASTER=write_raster(tmp_path / "codes.tif", landscape.TRUTH))
    assert "matched by code: 1 = crop, 2 = forest, 3 = water" in result.warnings


def test_names_come_from_an_attribute_table(tmp_path):
    table = gdal.RasterAttributeTable()
    table.CreateColumn("Value", gdal.GFT_Integer, gdal.GFU_Generic)
    table.CreateColumn("Class", gdal.GFT_String, gdal.GFU_Name)
    for row, name in enumerate(landscape.NAMES):
        table.SetValueAsInt(row, 0, 3 - row)
        table.SetValueAsString(row, 1, name)
    dataset = gdal.Open(write_raster(tmp_path / "theirs.tif", 4 - landscape.TRUTH), gdal.GA_Update)
    dataset.GetRasterBand(1).SetDefaultRAT(table)
    del dataset
    reference = {"REFERENCE": write_features(tmp_path / "areas.gpkg", landscape.areas()), "CLASS_FIELD": "class"}
    assert run("assessaccuracy", INPUT=tmp_path / "theirs.tif", **reference)["OVERALL_ACCURACY"] == 1


def test_a_global_map_meets_a_reference_in_utm(tmp_path):
    world = write_raster(
        tmp_path / "world.tif", np.ones((180, 360), np.uint8), None, (-180, 1, 0, 90, 0, -1), "EPSG:4326"
    )
    reference = write_raster(tmp_path / "local.tif", np.ones((50, 50), np.uint8), 0, (3e5, 8000, 0, 5e6, 0, -8000))
    result = run("assessaccuracy", INPUT=world, REFERENCE_RASTER=reference, OUTPUT_JSON=tmp_path / "figures.json")
    assert 12 <= read_json(result["OUTPUT_JSON"])["pixels"] <= 24
