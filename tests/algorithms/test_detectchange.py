"""Change that was drawn here, pairs that hold none, and the real pairs."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException
from scipy import ndimage

from support import change as c
from support.change import FOREST, GRASS, SOIL, WATER, detect, kappa, named
from support.files import TRANSFORM, box, pdf_pages, read_features, read_json, read_raster, write_features, write_raster
from support.toolbox import run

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


@pytest.mark.parametrize("width", [40, 12])
def test_land_beside_a_wide_sea_is_not_change(tmp_path, width):
    covers = np.where(np.arange(240) < width, COVERS, WATER)
    season = ndimage.gaussian_filter(np.random.default_rng(5).normal(size=(4, 240, 240)), (0, 3, 3)) * (covers != WATER)
    after = c.optical(covers, TEXTURE, 1, 1) * (1 + 0.5 * season).astype(np.float32)
    assert detect(tmp_path, c.optical(covers, TEXTURE, 1), after).changed[covers != WATER].mean() < 0.01


def chiapas(data):
    """The two real dates, with the later one's cloud as NaN."""
    before, after, cloud = (
        read_raster(data / f"optical/chiapas_etm/{name}.tif") for name in ("image", "image_2002", "fmask_2002")
    )
    return before[:6].astype("f4"), np.where(cloud == 0, after[:6], np.nan).astype("f4")


def test_a_real_island_is_mapped_as_it_is_without_its_sea(tmp_path, data):
    dates, sea = chiapas(data), np.array([400, 350, 200, 100, 50, 40])[:, None, None]
    wide = (sea + np.random.default_rng(0).normal(0, 15, (2, 6, 1000, 1000))).astype("f4")
    wide[..., :250, :250] = dates
    alone, made = detect(tmp_path, *dates).changed, detect(tmp_path, *wide).changed
    assert made.sum() < 1.3 * alone.sum() and kappa(made[:250, :250], alone) > 0.7


def test_wide_clearings_between_real_dates_are_found(tmp_path, data):
    before, after = chiapas(data)
    is_clear, (old, new) = np.isfinite(after[0]), ((own[3] - own[2]) / (own[3] + own[2]) for own in (before, after))
    truth, bare = c.blobs(is_clear & (old > np.median(old)), 0.2, True), after[:, new < np.nanquantile(new, 0.05)]
    after[:, truth] = np.random.default_rng(0).choice(bare, truth.sum(), axis=1)
    assert truth[is_clear].mean() > 0.25 and detect(tmp_path, before, after).changed[truth].mean() > 0.65


def test_the_threshold_of_real_radar_dates_falls_steadily_as_a_flood_widens(tmp_path, data):
    before, after = read_raster(data / "sar/s1_single_look_sar2sar/lely_5dates_amp.tif")[:2]
    floods = [c.blobs(np.zeros(before.shape), share, 0) for share in (0, 0.01, 0.1, 0.3)]
    maps = [detect(tmp_path, before, np.where(own, 0.316 * after, after)).changed for own in floods]
    none, rare, *_ = (found[~own].mean() for found, own in zip(maps, floods, strict=True))
    assert none < 0.005 and rare == pytest.approx(none, abs=0.002)
    assert min(kappa(found, own) for found, own in zip(maps[2:], floods[2:], strict=True)) > 0.78


@pytest.mark.parametrize(("name", "row", "column"), [("madeirinha", 34, 343), ("yellow_river_a", 145, 40)])
def test_parts_of_the_real_pairs_where_30_percent_changed(tmp_path, data, name, row, column):
    before, after, truth = (
        read_raster(data / f"change/{name}/{part}.tif")[row : row + 100, column : column + 100].copy()
        for part in ("before", "after", "truth")
    )
    assert kappa(detect(tmp_path, before, after).changed, truth == 1) > 0.7


def test_radar_with_no_unchanged_majority_is_warned_of(tmp_path):
    power, gains = (
        c.backscatter(COVERS, TEXTURE),
        10 ** (0.6 * c.ground(seed=3)[1].repeat(6, 0).repeat(6, 1)[:240, :240]),
    )
    made = detect(tmp_path, c.speckled(power, 4.4, 0), c.speckled(power * gains, 4.4, 1), KIND=c.RADAR)
    assert "Use images of a wider area" in made.warnings


@pytest.mark.parametrize("width", [60, 900])
@pytest.mark.parametrize("order", [1, -1])
def test_wind_on_a_sea_of_any_width_is_no_flood(tmp_path, width, order):
    covers, texture = np.pad(COVERS, ((0, 0), (0, width)), constant_values=WATER), np.pad(TEXTURE, ((0, 0), (0, width)))
    truth = c.blobs(covers, 0.02, (FOREST, GRASS))
    windy = c.backscatter(covers, texture) * np.where(covers == WATER, 10**0.5, 1)
    calm = c.backscatter(np.where(truth, WATER, covers), texture)
    made = detect(tmp_path, *[c.speckled(windy, 10, 0), c.speckled(calm, 10, 1)][::order])
    assert made.changed[covers == WATER].mean() < 0.002 and kappa(made.changed, truth) > 0.9


def test_texture_is_told_from_speckle_by_being_shared(tmp_path):
    generator = np.random.default_rng(0)
    power = c.backscatter(COVERS, TEXTURE)
    rough, season = c.speckled(1000 * power, 8, 0), generator.normal(1, 0.05, COVERS.shape).astype("f4")
    for shift in (0, 4):
        assert "judged to be optical" in detect(tmp_path, rough, shifted(rough * season, shift, 0)).notes
    colours = [c.speckled(power, 8, seed) * generator.normal(1, 0.1, (3, 240, 240)).astype("f4") for seed in (0, 1)]
    assert "judged to be optical" in detect(tmp_path, *colours).notes
    decibels = [60 + 10 * np.log10(c.speckled(power, 4.4, seed)) for seed in (0, 1)]
    assert "judged to be radar" in detect(tmp_path, *decibels).notes


def test_the_area_of_strong_and_ragged_change_is_not_inflated(tmp_path):
    truth = c.blobs(COVERS * 0 + (TEXTURE > -0.8), 0.05, 1)
    before = c.optical(COVERS, TEXTURE, 0.5)
    after = np.where(truth, np.float32(400), c.optical(COVERS, TEXTURE, 0.5, 1))
    assert detect(tmp_path, before, after).changed.sum() == pytest.approx(truth.sum(), rel=0.04)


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
    assert "compared: " in made.notes and made["CHANGED_AREA"] == pytest.approx(truth.sum() / 100, rel=0.04)
    if order == 1 or "xRes" in warp:
        assert gdal.Open(made["OUTPUT"]).GetGeoTransform() == TRANSFORM
    else:
        back = {
            "dstSRS": gdal.Open(str(tmp_path / "a.tif")).GetProjection(),
            "outputBounds": (5e5, 3997600, 502400, 4e6),
        }
        made.map = gdal.Warp("", made["OUTPUT"], format="MEM", width=240, height=240, **back).ReadAsArray()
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
    assert f"{made['CHANGED_AREA']:.1f} ha changed" in page and "Only one date shows 45.0 ha" in made.notes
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
        kappas[kind].append((made := c.real_pair(name, tmp_path)).kappa)
        assert ("judged to be radar" in made.notes) == (kind == c.RADAR)
    assert np.mean(kappas[c.OPTICAL]) >= 0.84 and np.mean(kappas[c.RADAR]) >= 0.85 and min(kappas[c.RADAR]) >= 0.75


@pytest.mark.parametrize("flooded", [20, 70])
def test_fields_beside_a_bright_town_are_no_water(tmp_path, flooded):
    rows, columns = np.indices((300, 300))
    town = -2 + 12 * ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(rows.shape), 1)
    ground, is_flood = np.where(columns < 70, town, -11), (abs(rows - 150) < flooded) & (abs(columns - 200) < flooded)
    dates = [
        write_raster(tmp_path / f"{seed}.tif", c.speckled(10 ** (own / 10), 4, seed))
        for seed, own in enumerate((ground, np.where(is_flood, -20, ground)))
    ]
    codes = read_raster(
        run("detectchange", BEFORE=dates[0], AFTER=dates[1], KIND=2, OUTPUT=tmp_path / "a.tif")["OUTPUT"]
    )
    assert (codes[is_flood] == 1).mean() > 0.9 and codes[~is_flood].astype(bool).mean() < 0.003
