"""`noisewise.core.api`, and the module paths that programs already import."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, ogr

from noisewise.core import api
from noisewise.core.released_paths import FOLDERS, MODULES
from support import landscape
from support.files import CRS, read_features, read_json, read_raster


def classified(scene, features):
    options = api.TrainingOptions(), api.MappingOptions(), api.Progress()
    api.classify(api.Source(scene["INPUT"]), features, api.Products(scene["OUTPUT"]), *options)
    return read_raster(scene["OUTPUT"])


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.geojson", "a.kml"])
def test_features_of_any_format_and_crs_give_the_same_map(tmp_path, name):
    scene = landscape.scene(tmp_path)
    gdal.VectorTranslate(str(tmp_path / name), scene["TRAINING"], dstSRS="EPSG:4326").FlushCache()
    np.testing.assert_array_equal(classified(scene, api.read_features(tmp_path / name, "class")), landscape.TRUTH)


def test_points_from_a_csv_with_semicolons_and_a_byte_order_mark(tmp_path):
    rows = [f"{500_005 + 10 * c};{3_999_995 - 10 * r};{c // 30 + 1}" for r in range(0, 60, 7) for c in range(3, 90, 6)]
    (tmp_path / "a.csv").write_text("\r\n".join(["X;Y;Class", *rows]), encoding="utf-8-sig")
    features = api.read_features(tmp_path / "a.csv", "class", crs=CRS)
    np.testing.assert_array_equal(classified(landscape.scene(tmp_path), features), landscape.TRUTH)


def test_what_cannot_be_read_is_refused_with_the_choices(tmp_path):
    path = landscape.scene(tmp_path)["TRAINING"]
    gdal.VectorTranslate(str(tmp_path / "two.gpkg"), path, layerName="first").FlushCache()
    gdal.VectorTranslate(str(tmp_path / "two.gpkg"), path, layerName="second", accessMode="update").FlushCache()
    assert len(api.read_features(tmp_path / "two.gpkg", layer="second").geometries) == 9
    for arguments, message in [
        ((path, "kind"), "Choose one of: class"),
        ((path, "class", "", "", "EPSG:0"), "EPSG:0|Cannot read"),
        ((tmp_path / "two.gpkg",), "first, second"),
        ((tmp_path / "image.tif",), "Cannot read"),
    ]:
        with pytest.raises(api.NoisewiseError, match=message):
            api.read_features(*arguments)


def test_the_older_paths_lead_to_the_same_objects():
    assert all(
        importlib.import_module(f"noisewise.core.{old}")
        for old in (*FOLDERS, *MODULES, "combined.applying", "shared.despeckle.workflow")
    )
    from noisewise.core import errors
    from noisewise.core.classify.options import TrainingOptions
    from noisewise.core.raster import sources

    assert (errors.NoisewiseError, TrainingOptions, sources.Source) == (
        api.NoisewiseError,
        api.TrainingOptions,
        api.Source,
    )
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("noisewise.core.classify.nothing")


def test_paths_alone_are_enough_and_warnings_carry_their_code(tmp_path):
    scene = landscape.scene(tmp_path)
    result = api.classify(Path(scene["INPUT"]), api.read_features(scene["TRAINING"], "class"), tmp_path / "map.tif")
    assert np.mean(read_raster(tmp_path / "map.tif") == landscape.TRUTH) > 0.99
    assert "Automatic" in repr(result) and len(repr(result)) < 600
    with pytest.warns(api.NoisewiseWarning) as raised:
        api.estimate_noise(tmp_path / "map.tif", json=tmp_path / "noise.json")
    assert [warning.message.code for warning in raised] == read_json(tmp_path / "noise.json")["warning_codes"]
    assert raised[0].message.code == "input_is_class_map" and raised[0].filename == __file__


@pytest.mark.parametrize("name", ["a.gpkg", "a.fgb", "a.shp", "a.geojson"])
def test_features_are_written_in_their_order_and_place(tmp_path, name):
    api.simulate_scene(api.SceneOptions(size=64), tmp_path / "image.tif", tmp_path / "truth.tif")
    points = api.sample_points(tmp_path / "truth.tif", api.SampleOptions(count=40, min_per_class=5)).points
    api.write_features(points, tmp_path / name)
    gdal.VectorTranslate(str(tmp_path / "back.gpkg"), str(tmp_path / name), dstSRS=points.crs).FlushCache()
    for found, wkb, row in zip(read_features(tmp_path / "back.gpkg"), points.geometries, points.rows, strict=True):
        assert found["geometry"].Distance(ogr.CreateGeometryFromWkb(wkb)) < 0.01
        assert [found[field] or None for field, _ in points.fields] == [value or None for value in row]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: api.despeckle("a.tif"), "needs the argument “output”"),
        (lambda: api.despeckle(np.ones((9, 9)), "b.tif"), "must be Source, not ndarray. For arrays"),
        (lambda: api.despeckle("a.tif", "b.tif", api.Progress()), "must be DespeckleOptions, not Progress"),
        (lambda: api.despeckle("a.tif", "b.tif", window=5), "It takes source, output, options"),
        (lambda: api.classify("a.tif", "areas.gpkg", "b.tif"), r"read_features\(path, field\)"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    with pytest.raises(TypeError, match=message):
        call()
