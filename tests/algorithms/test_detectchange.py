"""Change that was drawn here, pairs that hold none, and the real pairs."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException
from scipy import ndimage

from support import change as c
from support.change import FOREST, GRASS, SOIL, WATER, detect, kappa, named
from support.files import TRANSFORM, box, pdf_pages, read_features, read_json, read_raster, write_features, write_raster

COVERS, TEXTURE = c.ground()
GAINS, HAZE = np.array([[0.7, 0.8, 1.3, 0.6], [40, 25, 12, 5]], np.float32)[..., None, None]


def cleared(share=0.05, sigma=3):
    truth = c.blobs(COVERS, share, FOREST)
    return c.optical(COVERS, TEXTURE, sigma), c.optical(np.where(truth, SOIL, COVERS), TEXTURE, sigma, 1), truth


def shifted(values, down, across, order=1):
    return ndimage.shift(values, (0,) * (values.ndim - 2) + (down, across), order=order, mode="nearest")


@pytest.mark.parametrize("share", [0.01, 0.1, 0.3])
@pytest.mark.parametrize("sigma", [3, 40])
def test_a_clearing_of_any_size_is_one_fall_through_gain_and_haze(tmp_path, share, sigma):
    before, after, truth = cleared(share, sigma)
    made = detect(tmp_path, named(tmp_path / "a.tif", before), named(tmp_path / "b.tif", GAINS * after + HAZE))
    assert kappa(made.map == 1, truth) > (0.97 if sigma == 3 else 0.85) and not made.warnings
    assert made["CHANGED_AREA"] == pytest.approx(made.changed.sum() / 100) and "NDVI fell" in made.notes


def test_without_band_names_the_direction_is_that_of_brightness(tmp_path):
    before, after, truth = cleared()
    assert kappa(detect(tmp_path, before, after).map == 2, truth) > 0.97
    assert kappa(detect(tmp_path, after, before).map == 1, truth) > 0.97


@pytest.mark.parametrize("share", [0.01, 0.3])
@pytest.mark.parametrize("looks", [(1, 4.4), (4.4, 4.4)])
def test_a_flood_is_a_fall_and_permanent_water_is_unchanged_under_wind(tmp_path, share, looks):
    truth = c.blobs(COVERS, share, (FOREST, GRASS))
    after = 2 * c.backscatter(np.where(truth, WATER, COVERS), TEXTURE) * np.where(COVERS == WATER, 2.5, 1)
    made = detect(tmp_path, c.speckled(c.backscatter(COVERS, TEXTURE), looks[0], 0), c.speckled(after, looks[1], 1))
    assert kappa(made.map == 1, truth) > 0.85 and made.changed[COVERS == WATER].mean() < 0.02
    assert "judged to be radar" in made.notes


def test_each_date_may_have_its_own_radar_scale(tmp_path):
    truth = c.blobs(COVERS, 0.1, FOREST)
    before, after = (
        c.speckled(c.backscatter(own, TEXTURE), 4.4, n) for n, own in enumerate((COVERS, COVERS + 3 * truth))
    )
    expected = detect(tmp_path, before, after).map
    assert (detect(tmp_path, 10 * np.log10(before), 300 * after).map != expected).mean() < 0.001


@pytest.mark.parametrize("shift", [(0, 0), (0.5, 0.5), (1, -0.7)])
@pytest.mark.parametrize("sigma", [0, 3, 40])
@pytest.mark.parametrize("bands", [1, 4])
def test_two_optical_copies_have_no_change(tmp_path, shift, sigma, bands):
    after = shifted(c.optical(COVERS, TEXTURE, 0), *shift) + np.random.default_rng(1).normal(0, sigma, (4, 240, 240))
    made = detect(tmp_path, c.optical(COVERS, TEXTURE, sigma)[-bands:], (GAINS * after + HAZE)[-bands:].astype("f4"))
    assert made.changed.mean() < 0.002 and "shift" not in made.warnings


@pytest.mark.parametrize("shift", [0, 0.5])
@pytest.mark.parametrize("looks", [(1, 1), (1, 10), (4.4, 4.4)])
@pytest.mark.parametrize("correlation", [0, 1])
def test_two_speckled_copies_have_no_change(tmp_path, shift, looks, correlation):
    power = c.backscatter(COVERS, TEXTURE)
    before, after = (
        ndimage.gaussian_filter(c.speckled(own, look, seed), correlation)
        for seed, (own, look) in enumerate(zip((power, 3 * shifted(power, shift, shift)), looks, strict=True))
    )
    assert detect(tmp_path, before, after, KIND=c.RADAR).changed.mean() < 0.002


def test_plain_noise_and_equal_images_have_no_change(tmp_path):
    first, second = np.random.default_rng(0).normal(100, 10, (2, 3, 200, 200)).astype(np.float32)
    made = detect(tmp_path, first, second)
    assert made.changed.mean() < 0.002 and "share too little detail" in made.warnings
    for same in (first, np.full((50, 50), 7, np.uint8)):
        assert "No change was found" in detect(tmp_path, same, same).notes


def test_a_misregistration_that_varies_over_the_scene_is_no_change(tmp_path):
    rows, columns = np.indices(COVERS.shape)
    moved = [rows + np.sin(columns / 35), columns + np.cos(columns / 35)]
    after = np.array(
        [ndimage.map_coordinates(band, moved, order=1, mode="nearest") for band in c.optical(COVERS, TEXTURE)]
    )
    assert detect(tmp_path, c.optical(COVERS, TEXTURE, seed=1), after).changed.mean() < 0.002


def test_land_beside_a_wide_sea_is_not_all_change(tmp_path):
    covers = np.where(np.arange(240) < 40, COVERS, WATER)
    season = ndimage.gaussian_filter(np.random.default_rng(5).normal(size=(4, 240, 240)), (0, 3, 3)) * (covers != WATER)
    after = c.optical(covers, TEXTURE, 1, 1) * (1 + 0.5 * season).astype(np.float32)
    assert detect(tmp_path, c.optical(covers, TEXTURE, 1), after).changed[covers != WATER].mean() < 0.1


def test_a_larger_shift_is_measured_undone_and_warned_of(tmp_path):
    before, after, truth = cleared()
    made = detect(tmp_path, before, shifted(after, -3.3, 5), OUTPUT_JSON=tmp_path / "a.json")
    figures = read_json(tmp_path / "a.json")
    assert figures["shift"] == pytest.approx((-3.3, 5), abs=0.15) and figures["warning_codes"] == [
        "dates_misregistered"
    ]
    assert kappa(made.changed[made.map < 255], truth[made.map < 255]) > 0.95


@pytest.mark.parametrize("warp", [{"xRes": 30, "yRes": 30, "resampleAlg": "average"}, {"dstSRS": "EPSG:4326"}], ids=str)
@pytest.mark.parametrize("order", [1, -1])
def test_other_grids_and_bands(tmp_path, warp, order):
    before, after, truth = cleared(0.1)
    other = named(tmp_path / "b.tif", after[::-1][:3].copy(), c.BANDS[::-1][:3])
    gdal.Warp(str(tmp_path / "warped.tif"), other, dstNodata=np.nan, **{"resampleAlg": "bilinear", **warp}).FlushCache()
    made = detect(tmp_path, *[named(tmp_path / "a.tif", before), tmp_path / "warped.tif"][::order])
    assert "compared: " in made.notes and made["CHANGED_AREA"] == pytest.approx(truth.sum() / 100, rel=0.2)
    if order == 1 or "xRes" in warp:
        assert gdal.Open(made["OUTPUT"]).GetGeoTransform() == TRANSFORM
        assert kappa(made.map == (1 if order == 1 else 2), truth) > 0.88


def test_cloud_is_hidden_ground_and_the_report_and_the_polygons_agree_with_the_map(tmp_path, monkeypatch):
    before, after, truth = cleared(0.1)
    cloud = np.zeros(COVERS.shape, np.uint8)
    cloud[20:60, 100:200], after[:, 20:60, 100:200] = 9, 900
    given = {
        "AFTER_MASK": write_raster(tmp_path / "cloud.tif", cloud),
        "MASK_VALUES": "9",
        "EXCLUDE": write_features(tmp_path / "out.gpkg", [(box(200, 0, 10, 50), 1)]),
        "MIN_AREA": 0.5,
    }
    given |= {
        f"OUTPUT_{n}": tmp_path / f"a.{e}" for n, e in (("POLYGONS", "gpkg"), ("SCORE", "tif"), ("REPORT", "pdf"))
    }
    made = detect(tmp_path, before, after, **given)
    scores, polygons = read_raster(tmp_path / "a.tif"), read_features(tmp_path / "a.gpkg")
    assert (made.map == 255).sum() == 4500 and np.array_equal(np.isnan(scores), made.map == 255) and not made.warnings
    assert kappa(made.changed, truth & (made.map < 255)) > 0.95 and min(each["area"] for each in polygons) >= 0.5
    assert sum(each["geometry"].GetArea() for each in polygons) / 1e4 == pytest.approx(made["CHANGED_AREA"])
    page = pdf_pages(tmp_path / "a.pdf")[0]
    assert f"{made['CHANGED_AREA']:.1f} ha changed" in page and "hid 45.0 ha" in made.notes
    monkeypatch.setenv("NOISEWISE_TILE", "37")
    np.testing.assert_array_equal(detect(tmp_path, before, after, **given).map, made.map)
    np.testing.assert_array_equal(read_raster(tmp_path / "a.tif"), scores)
    part = detect(tmp_path, before, after, **given, EXTENT="500300,501000,3998000,3999000")
    np.testing.assert_array_equal(read_raster(part["OUTPUT_SCORE"]), scores[100:200, 30:100])


def test_sensitivity_moves_the_threshold(tmp_path):
    before, after, _ = cleared(sigma=60)
    areas = [detect(tmp_path, before, after, SENSITIVITY=each)["CHANGED_AREA"] for each in (0.5, 1, 2)]
    assert areas[0] < areas[1] < areas[2]


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (("VV",), {}, "is radar and"),
        ((), {}, "Choose them in"),
        (("nir",), {"transform": (9e5, 10, 0, 4e6, 0, -10)}, "does not overlap"),
        (("nir",), {"transform": (5e5, 100, 0, 4e6, 0, -100)}, "6 times at most"),
        (("nir",), {"nodata": 1}, "no valid pixels"),
    ],
)
def test_refusals(tmp_path, names, options, message):
    before = named(tmp_path / "a.tif", c.optical(COVERS, TEXTURE))
    with pytest.raises(QgsProcessingException, match=message):
        detect(tmp_path, before, named(tmp_path / "b.tif", np.ones((240, 240), np.float32), names, **options))
    assert not (tmp_path / "change.tif").exists()


def test_the_real_pairs(tmp_path, data):
    kappas = {c.OPTICAL: [], c.RADAR: []}
    for name, kind in c.PAIRS.items():
        kappas[kind].append(c.real_pair(name, tmp_path).kappa)
    assert np.mean(kappas[c.OPTICAL]) >= 0.84 and np.mean(kappas[c.RADAR]) >= 0.85 and min(kappas[c.RADAR]) >= 0.75
