from itertools import product

import numpy as np
import pytest
from osgeo import gdal, ogr
from qgis.core import QgsProcessingException, QgsVectorLayer
from scipy import ndimage

from noisewise.core.shared.patches import patches
from support import landscape
from support.files import read_features, read_json, read_raster, write_raster
from support.toolbox import run

PIXEL = 0.01  # hectares


def blobs(seed, shape=(300, 120), classes=4, noise=0.15, gaps=0.02):
    generator = np.random.default_rng(seed)
    codes = ndimage.gaussian_filter(generator.normal(size=(classes, *shape)), (0, 4, 4)).argmax(axis=0) + 1
    codes = np.where(generator.random(shape) < noise, generator.integers(1, classes + 1, shape), codes)
    codes[generator.random(shape) < gaps] = codes[10:30, 10:40] = 0
    return codes.astype(np.uint8)


def polygons(folder, codes, **parameters):
    source = codes if isinstance(codes, str) else write_raster(folder / "map.tif", codes, nodata=0)
    made = run("classpolygons", INPUT=source, OUTPUT=folder / "out.gpkg", OUTPUT_MAP=folder / "out.tif", **parameters)
    made.features, made.map = read_features(made["OUTPUT"]), read_raster(made["OUTPUT_MAP"])
    return made


def assert_deliverable(made, least):
    """Valid, none too small, no gap or overlap, and the raster's own areas and pixels."""
    shapes, valid = [feature["geometry"] for feature in made.features], made.map != 255
    areas, codes = np.array([[feature["geometry"].GetArea() / 1e4, feature["code"]] for feature in made.features]).T
    assert all(shape.IsValid() and shape.GetGeometryName() == "POLYGON" for shape in shapes)
    assert areas.min() >= least - 1e-7 and made["COUNT"] == len(shapes)
    np.testing.assert_allclose(areas, [feature["area"] for feature in made.features], atol=2e-6)
    np.testing.assert_allclose(np.bincount(codes.astype(int), areas), np.bincount(made.map[valid]) * PIXEL, atol=1e-5)
    together = ogr.Geometry(ogr.wkbMultiPolygon)
    for shape in shapes:
        together.AddGeometry(shape)
    assert together.UnionCascaded().GetArea() / 1e4 == pytest.approx(valid.sum() * PIXEL, rel=1e-9)
    burnt = gdal.Translate("", made["OUTPUT_MAP"], format="MEM")
    burnt.GetRasterBand(1).Fill(255)
    store = ogr.Open(made["OUTPUT"])
    gdal.RasterizeLayer(burnt, [1], store.GetLayer(), options=["ATTRIBUTE=code"])
    np.testing.assert_array_equal(burnt.ReadAsArray(), made.map)


@pytest.mark.parametrize(("least", "smoothing"), [*product((0.03, 0.25), (0, 1)), (0, 1), (0.1, 5)])
def test_polygons_are_valid_cover_the_map_and_keep_every_area(tmp_path, least, smoothing):
    codes = blobs(1, (300, 120 if least > 0.05 else 45))
    made = polygons(tmp_path, codes, MIN_AREA=least, SMOOTHING=smoothing)
    assert_deliverable(made, least)
    np.testing.assert_array_equal(made.map == 255, codes == 0)
    for code in range(1, 5):
        parts = ndimage.label(codes == code)[0]
        assert (made.map[(np.bincount(parts.ravel()) * PIXEL >= least)[parts] & (parts > 0)] == code).all()


@pytest.mark.parametrize("seed", range(6))
def test_even_pure_noise_gives_sound_polygons(tmp_path, seed):
    codes, least = blobs(seed, (40, 50), 2 + seed % 3, noise=1, gaps=0.1 * (seed % 2)), 0.02 * (1 + seed)
    assert_deliverable(polygons(tmp_path, codes, MIN_AREA=least, SMOOTHING=seed % 3), least)


def test_with_no_minimum_and_no_smoothing_they_are_gdals_polygons(tmp_path):
    made = polygons(tmp_path, codes := blobs(2, (60, 60), gaps=0), MIN_AREA=0, SMOOTHING=0)
    sizes = [size for code in range(1, 5) for size in np.bincount(ndimage.label(codes == code)[0].ravel())[1:]]
    assert sorted(round(feature["area"] / PIXEL) for feature in made.features) == sorted(sizes)


def test_smoothing_brings_a_circle_near_its_true_outline(tmp_path):
    codes = 1 + (np.hypot(*(np.indices((60, 60)) - 29.5)) < 20).astype(np.uint8)
    rough, smooth = (polygons(tmp_path, codes, SMOOTHING=amount).features[1]["geometry"] for amount in (0, 1))
    assert smooth.Boundary().Length() < 1.01 * 2 * np.pi * 200 < 0.8 * rough.Boundary().Length()
    assert smooth.GetGeometryRef(0).GetPointCount() < rough.GetGeometryRef(0).GetPointCount() / 2


@pytest.mark.parametrize("slope", [0, 0.3, 1])
def test_a_road_of_one_pixel_stays_if_it_is_long_enough(tmp_path, slope):
    codes, rows = np.ones((600, 620), np.uint8), np.arange(600)
    codes[300:] = 2
    codes[rows, 5 + (slope * rows).astype(int)] = codes[10:30, 610] = 3
    made = polygons(tmp_path, codes, MIN_AREA=5.5)
    assert [feature["area"] for feature in made.features if feature["code"] == 3] == [pytest.approx(6)]
    assert_deliverable(made, 5.5)


@pytest.mark.parametrize("turns", range(4))
def test_a_diagonal_river_stays_though_water_is_the_commonest_class(tmp_path, turns):
    codes, along = np.ones((120, 400), np.uint8), np.arange(5, 105)
    codes[along, along] = codes[:, 120:] = 2
    made = polygons(tmp_path, np.rot90(codes, turns), MIN_AREA=0.5)
    np.testing.assert_array_equal(made.map, np.rot90(codes, turns))
    assert_deliverable(made, 0.5)


def test_a_speck_takes_the_class_of_its_longest_border_and_a_lone_island_is_told_of(tmp_path):
    codes = np.ones((20, 30), np.uint8)
    codes[:, 10:], codes[:, 20:], codes[5:7, 9:13], codes[3, 25] = 2, 0, 3, 1
    made = polygons(tmp_path, codes, MIN_AREA=0.1)
    assert (made.map[5:7, 9:13] == 2).all() and made.map[3, 25] == 255
    assert "0.01 ha" in made.warnings and "“3” by 100%" in made.warnings
    with pytest.raises(QgsProcessingException, match="No patch"):
        polygons(tmp_path, codes, MIN_AREA=100)


def test_polygons_carry_names_confidence_and_style_and_their_raster_can_be_sampled(tmp_path):
    mapped = run("classify", **landscape.scene(tmp_path), OUTPUT_CONFIDENCE=tmp_path / "sure.tif")
    ramp = write_raster(tmp_path / "ramp.tif", np.indices(landscape.TRUTH.shape)[1].astype(np.float32))
    made = polygons(tmp_path, mapped["OUTPUT"], CONFIDENCE=ramp, OUTPUT_JSON=tmp_path / "a.json")
    names, kept = (
        gdal.Info(path, format="json")["bands"][0]["categories"] for path in (mapped["OUTPUT"], made["OUTPUT_MAP"])
    )
    assert kept == names
    for feature in made.features:
        assert feature["class"] == names[feature["code"]]
        assert feature["confidence"] == pytest.approx(np.nonzero(made.map == feature["code"])[1].mean())
    layer = QgsVectorLayer(made["OUTPUT"])
    categories = layer.renderer().categories()
    assert [each.label() for each in categories] == [each["name"] for each in read_json(tmp_path / "a.json")["classes"]]
    assert read_features(run("samplepoints", INPUT=made["OUTPUT_MAP"], COUNT=60, OUTPUT=tmp_path / "p.gpkg")["OUTPUT"])
    with pytest.raises(QgsProcessingException, match="is a class map"):
        polygons(tmp_path, mapped["OUTPUT"], CONFIDENCE=mapped["OUTPUT"])


def test_areas_are_hectares_on_the_ground_in_degrees_too(tmp_path):
    source = write_raster(
        tmp_path / "a.tif", np.ones((10, 10), np.uint8), transform=(0, 1e-3, 0, 60, 0, -1e-3), crs="EPSG:4326"
    )
    assert polygons(tmp_path, source).features[0]["area"] == pytest.approx(558 * 1114 / 1e4, rel=2e-3)


def test_past_the_limit_it_is_refused_with_advice(tmp_path, monkeypatch):
    monkeypatch.setattr(patches, "MAX_RUNS", 1000)
    with pytest.raises(QgsProcessingException, match="over 1,000 times, the limit. Raise"):
        polygons(tmp_path, blobs(0), MIN_AREA=0)
