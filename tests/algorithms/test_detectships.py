"""Ships that were drawn here, seas that hold none, and the real scenes."""

import base64
import io
import re

import numpy as np
import pytest
from osgeo import gdal
from PIL import Image
from qgis.core import QgsProcessingException
from scipy import ndimage

from support import clutter as c, ships as s
from support.files import box, read_features, read_json, read_raster, write_features, write_raster
from support.toolbox import run

SHAPE = 480, 480
BOATS = [(60 + 120 * row, 60 + 120 * column, 10, 3, 25 * (row + column)) for row, column in np.ndindex(4, 4)]
NO_CRS = {"transform": None, "crs": None}


def speckled(power, seed=0):
    return (power * np.random.default_rng(seed).gamma(4.4, 1 / 4.4, power.shape)).astype(np.float32)


def assert_each_once(result, ships):
    assert [len(s.near(result.ships, row, column, 3)) for row, column, *_ in ships] == [1] * len(ships)
    assert result["COUNT"] == len(ships)


@pytest.mark.parametrize("looks", [1, 4])
def test_length_and_bearing_are_the_hulls_without_its_sidelobes(tmp_path, looks):
    sizes = zip((22, 30, 44, 120, 60, 25), (0, 90, 33, 118, 171, 62), strict=True)
    ships = [(120 + 240 * (i // 3), 120 + 240 * (i % 3), size, size / 6, to) for i, (size, to) in enumerate(sizes)]
    bridges = [
        (y - 0.3 * n * np.cos(np.radians(b)), x + 0.3 * n * np.sin(np.radians(b)), 42) for y, x, n, _, b in ships
    ]
    image = s.focused(s.fleet((480, 720), ships), bridges, looks)
    # The sidelobes of the shortest stand 10 dB above the sea over more than its length.
    assert np.ptp(np.flatnonzero(np.abs(image[int(bridges[0][0]), :240]) ** (2 if looks == 1 else 1) > 10)) > 22
    result = s.detect(image, tmp_path)
    assert_each_once(result, ships)
    for row, column, length, _, bearing in ships:
        (ship,) = s.near(result.ships, row, column, 3)
        assert ship["length"] == pytest.approx(10 * length, rel=0.15) and s.turn_between(ship["bearing"], bearing) < 5
        assert ship["geometry"].GetArea() == pytest.approx(ship["length"] * ship["width"], rel=0.01)


def test_sidelobes_that_a_map_projection_has_turned(tmp_path):
    image = s.focused(s.fleet((400, 400), [(200, 200, 30, 5, 60)]), [(196, 207, 50)], 4)
    (ship,) = s.detect(ndimage.rotate(image, 12, reshape=False, order=0, cval=np.nan), tmp_path).ships
    assert ship["length"] == pytest.approx(300, rel=0.15) and s.turn_between(ship["bearing"], 48) < 5


def test_a_tanker_of_400_pixels_and_boats_in_one_scene(tmp_path):
    ships = [(300, 300, 400, 64, 35), (100, 100, 4, 2, 0), (330, 370, 4, 2, 90)]
    path = write_raster(tmp_path / "a.tif", speckled(s.fleet((600, 600), ships, 16)), **NO_CRS)
    result = s.detect(path, tmp_path, OUTPUT_LAND=tmp_path / "land.tif")
    assert_each_once(result, ships)
    (tanker,) = s.near(result.ships, 300, 300, 3)
    assert (tanker["length"], tanker["width"], tanker["bearing"]) == pytest.approx((400, 64, 35), rel=0.04)
    assert tanker["units"] == "pixels" and not read_raster(result["OUTPUT_LAND"]).any()


def test_sizes_and_bearings_are_on_the_ground_in_oblong_pixels(tmp_path):
    """At 60° north a pixel of 0.0002° by 0.0002° is 11.16 m by 22.28 m."""
    power = s.fleet((400, 200), [(200, 100, 36, 6, 45)])[::2]
    path = write_raster(tmp_path / "a.tif", speckled(power), None, (5, 2e-4, 0, 60.02, 0, -2e-4), "EPSG:4326")
    (ship,) = s.detect(path, tmp_path).ships
    assert ship["length"] == pytest.approx(36 * 11.15, rel=0.1) and s.turn_between(ship["bearing"], 45) < 3
    assert (ship["x"], ship["y"]) == pytest.approx((5.02, 60), abs=2e-4)


@pytest.mark.parametrize("model", [1, 2, 3, 6])
def test_an_empty_sea_has_no_ships_and_no_land(tmp_path, model):
    result = s.detect(c.clutter(model, (800, 800), model), tmp_path, OUTPUT_LAND=tmp_path / "land.tif")
    assert result["COUNT"] == 0 and result.ships == [] and not read_raster(result["OUTPUT_LAND"]).any()


def seas():
    y, x = np.mgrid[: SHAPE[0], : SHAPE[1]]
    return {
        "front": np.where(x + 0.2 * y + 15 * np.sin(y / 50) > 285, 8, 1),
        "swell": 1 + 0.6 * np.sin((x + 0.5 * y) / 5),
        "high swell": 1 + 0.8 * np.sin((x + 0.5 * y) / 3.6),
        "internal waves": 1 + 5 * np.exp(-((np.hypot(x + 100, y - 300) % 70 - 30) ** 2) / 18),
        "patches": 10 ** (0.15 * c.smooth_noise(SHAPE, 25)),
        "border": np.where(x + y < 70, np.nan, 1),
        "zeros": np.where(x < 30, 0, 1),
    }


@pytest.mark.parametrize("name", seas())
def test_weather_and_borders_neither_make_ships_nor_hide_them(tmp_path, name):
    assert_each_once(s.detect(speckled(s.fleet(SHAPE, BOATS, 17, seas()[name])), tmp_path), BOATS)


def test_every_form_of_one_scene_gives_the_same_ships(tmp_path):
    field = s.focused(s.fleet(SHAPE, BOATS, 22))
    amplitude = np.abs(field)
    forms = [field, amplitude, 1e-4 * amplitude**2, 20 * np.log10(amplitude) - 20, np.rint(90 * amplitude).astype("u2")]
    found = [s.detect(form, tmp_path) for form in (*forms, np.minimum(30 * amplitude, 255).astype("u1"))]
    for result in found:
        assert_each_once(result, BOATS)
    lengths = [sorted(ship["length"] for ship in result.ships) for result in found[:4]]
    np.testing.assert_allclose(lengths[1:], lengths[:1] * 3, rtol=1e-3)
    assert "8-bit quicklook" in found[-1].notes


def test_a_ship_in_either_polarisation_is_found_and_the_angle_is_set_aside(tmp_path):
    bands = [10 * np.log10(speckled(s.fleet(SHAPE, BOATS[n::2], 16), n)) - 12 * (n + 1) for n in range(2)]
    angle = np.broadcast_to(np.linspace(30, 31, SHAPE[1], dtype=np.float32), SHAPE)
    result = s.detect(np.array([*bands, angle]), tmp_path)
    assert_each_once(result, BOATS)
    assert "band 3" in result.notes
    assert_each_once(s.detect(tmp_path / "radar.tif", tmp_path, BANDS=[2]), BOATS[1::2])


@pytest.mark.parametrize(("length", "width", "down", "across"), [(6, 3, 24, 24), (40, 8, 60, 22)])
def test_a_close_fleet_is_no_land(tmp_path, length, width, down, across):
    ships = [(y, x, length, width, 5) for y in range(140, 340, down) for x in range(140, 340, across)]
    assert_each_once(s.detect(speckled(s.fleet(SHAPE, ships, 20)), tmp_path), ships)


def test_an_anchorage_full_of_sidelobes_and_look_alikes_keeps_its_ships(tmp_path):
    generator, power = np.random.default_rng(1), np.ones(SHAPE)
    places = [(y, x, generator.uniform(8, 30)) for y in range(100, 400, 40) for x in range(100, 400, 40)]
    ships = [(y, x, length, max(length / 6, 2), generator.normal(40, 10)) for y, x, length in places]
    for ship in ships:
        power[s.hull(SHAPE, *ship)] = 10 ** generator.uniform(1.8, 3.2)
    assert_each_once(s.detect(s.focused(power, looks=4), tmp_path), ships)


def test_an_anchorage_beside_a_town(tmp_path):
    assert s.f1([s.anchorage_counts(0, tmp_path)]) >= 0.85


def test_interference_in_one_polarisation_hides_no_ship(tmp_path):
    dashes = np.square(ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((2, *SHAPE)), (0, 1, 9))).mean(
        0
    )
    power = s.fleet(SHAPE, BOATS, 20)
    assert_each_once(s.detect(speckled(np.array([power, power + 4 * dashes / dashes.mean()])), tmp_path), BOATS)


def test_a_small_island_is_land_and_holds_no_ship(tmp_path):
    island = s.hull(SHAPE, 240, 240, 200, 60, 30)
    result = s.detect(speckled(np.where(island, s.land_power(SHAPE), 1)), tmp_path, OUTPUT_LAND=tmp_path / "land.tif")
    land = read_raster(result["OUTPUT_LAND"])
    assert result.ships == [] and land[island].mean() > 0.8 and land[~island].mean() < 0.01


def test_a_coastline_is_trusted_but_a_wind_farms_outline_is_none(tmp_path):
    """The ship at (300, 360) lies in a floe that looks like an island."""
    power, boats = (
        s.fleet(SHAPE, [(100, 360, 12, 3, 0), (400, 205, 30, 6, 0)], 24),
        [(100, 360), (400, 205), (300, 360)],
    )
    power[:, :200], power[250:350, 310:410] = s.land_power((SHAPE[0], 200)), s.land_power((100, 100), 1).clip(0, 30)
    power[s.hull(SHAPE, 300, 360, 24, 5, 40)] = 5000
    found = {}
    for name, polygon in (("coast", box(0, 0, SHAPE[0], 200)), ("farm", box(0, 420, 60, 60))):
        exclude = write_features(tmp_path / f"{name}.gpkg", [(polygon, name)] * 40)
        found[name] = s.detect(speckled(power), tmp_path, EXCLUDE=exclude, OUTPUT_LAND=tmp_path / f"{name}.tif")
    assert_each_once(found["coast"], boats)
    assert [ship["row"] for ship in found["coast"].ships if ship["moored"]] == [pytest.approx(400, abs=2)]
    assert (
        not read_raster(tmp_path / "coast.tif")[:, 200:].any()
        and read_raster(tmp_path / "farm.tif")[:, :200].mean() > 0.97
    )
    assert "is taken as the coastline" in found["coast"].notes and "not taken as a coastline" in found["farm"].notes


def test_boats_close_to_a_bright_shore_are_found(tmp_path):
    boats = [(row, 224, 12, 3, row) for row in range(60, 480, 120)]
    power = s.fleet(SHAPE, boats, 18)
    power[:, :200] = s.land_power((SHAPE[0], 200))
    assert_each_once(s.detect(speckled(power), tmp_path), boats)


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_the_ratio_of_two_polarisations_is_set_aside(tmp_path, order):
    first, second = (np.abs(s.focused(s.fleet(SHAPE, BOATS, 22), seed=seed)) ** 2 for seed in range(2))
    result = s.detect(np.array([first, second / 10, 10 * first / second])[order], tmp_path)
    assert_each_once(result, BOATS)
    assert f"band {order.index(2) + 1} added" in result.notes


def test_grey_ships_in_a_dark_picture_are_found_and_a_clipped_sea_is_reported(tmp_path):
    amplitude = np.sqrt(speckled(s.fleet(SHAPE, BOATS, 26)))
    result = s.detect(np.rint(4 * amplitude).astype("u1"), tmp_path)
    assert_each_once(result, BOATS)
    assert "near white" not in result.warnings
    clipped = np.interp(amplitude, np.quantile(amplitude, (0.02, 0.98)), (0, 255)).astype("u1")
    assert "near white" in s.detect(clipped, tmp_path).warnings


def test_land_is_found_and_a_ship_at_its_quay_too(tmp_path):
    ships = [boat for boat in BOATS if boat[1] > 200]
    power = s.fleet(SHAPE, ships, 18)
    power[:, :200] = s.land_power((SHAPE[0], 200))
    power[s.hull(SHAPE, 240, 205, 40, 10, 0)] = 1000
    result = s.detect(speckled(power), tmp_path, OUTPUT_LAND=tmp_path / "land.tif", OUTPUT_MASK=tmp_path / "mask.tif")
    assert_each_once(result, [*ships, (240, 205)])
    assert [ship["row"] for ship in result.ships if ship["moored"]] == [pytest.approx(240, abs=2)]
    land, mask = read_raster(result["OUTPUT_LAND"]), read_raster(result["OUTPUT_MASK"])
    assert land[:, :200].mean() > 0.97 and not land[:, 230:].any() and not (land & mask).any()
    assert ndimage.label(mask, c.EIGHT_WAY)[1] == 9 and mask[225:255, 202:208].all()

    all_water = s.detect(tmp_path / "radar.tif", tmp_path, FIND_LAND=False, OUTPUT_LAND=tmp_path / "none.tif")
    assert all_water["COUNT"] >= 9 and not read_raster(tmp_path / "none.tif").any()
    coast = write_features(tmp_path / "coast.gpkg", [(box(0, 0, SHAPE[0], 230), "land")])
    assert_each_once(s.detect(tmp_path / "radar.tif", tmp_path, FIND_LAND=False, EXCLUDE=coast), ships)


def test_a_mole_and_a_round_island_are_no_ships(tmp_path):
    power = s.fleet(SHAPE, [(240, 120, 300, 4, 20)], 18)
    power[np.hypot(*np.ogrid[-240:240, -350:130]) < 20] = 60
    assert s.detect(write_raster(tmp_path / "a.tif", speckled(power), **NO_CRS), tmp_path).ships == []


def test_ghosts_are_no_ships_but_a_faint_ship_off_the_track_is(tmp_path):
    ship, faint, ghosts = (560, 100, 30, 6, 40), (560, 260, 30, 6, 40), [(y, 100, 30, 6, 40) for y in (60, 1060)]
    image = speckled(s.fleet((1120, 320), [ship], 36) * s.fleet((1120, 320), [faint, *ghosts], 15))
    assert_each_once(s.detect(image, tmp_path), [ship, faint, *ghosts])  # the track of a mapped image is not known
    corners = [gdal.GCP(5e5 + 10 * x, 4e6 - 10 * y, 0, x, y) for x in (0, 320) for y in (0, 1120)]
    swath = str(tmp_path / "swath.tif")
    gdal.Translate(
        swath, write_raster(tmp_path / "a.tif", image, **NO_CRS), GCPs=corners, outputSRS="EPSG:32631"
    ).FlushCache()
    result = s.detect(swath, tmp_path)
    assert_each_once(result, [ship, faint])
    assert s.detect(swath, tmp_path, EXTENT="500000,503200,3998000,4000000 [EPSG:32631]").ships == []
    assert "of brighter ships: 2." in result.notes and s.detect(swath, tmp_path, MIN_CONFIDENCE=0.1)["COUNT"] == 4


def test_a_far_brighter_ship_elsewhere_changes_nothing(tmp_path):
    power = s.fleet((480, 900), BOATS, 15)
    alone = s.detect(speckled(power), tmp_path).ships
    power[s.hull(power.shape, 240, 800, 30, 6, 70)] = 1e5
    others = [ship for ship in s.detect(speckled(power), tmp_path).ships if ship["column"] < 700]
    assert len(alone) == len(BOATS) and [(o["row"], o["confidence"]) for o in others] == [
        (ship["row"], ship["confidence"]) for ship in alone
    ]


def test_the_limits_choose_among_the_simulated_ships_and_the_report_shows_them(tmp_path, monkeypatch):
    made = run("simulatescene", SCENE=5, SIZE=400, OUTPUT=tmp_path / "a.tif", OUTPUT_TRUTH=tmp_path / "truth.tif")
    truth = read_raster(made["OUTPUT_TRUTH"])
    labels, count = ndimage.label(truth, c.EIGHT_WAY)
    reports = {"OUTPUT_REPORT": tmp_path / "report.html", "OUTPUT_JSON": tmp_path / "ships.json"}
    result = s.detect(made["OUTPUT"], tmp_path, **reports)
    assert_each_once(result, ndimage.center_of_mass(truth, labels, range(1, count + 1)))
    assert reports["OUTPUT_REPORT"].read_text().count("<img") == 2
    listed = read_json(reports["OUTPUT_JSON"])["ships"]
    assert [ship["length"] for ship in listed] == pytest.approx([ship["length"] for ship in result.ships])

    def places(ships):
        return [(ship["row"], ship["confidence"]) for ship in ships]

    between = [ship for ship in result.ships if 70 <= ship["length"] <= 250]
    assert 0 < len(between) < count
    assert places(s.detect(made["OUTPUT"], tmp_path, MIN_LENGTH=70, MAX_LENGTH=250).ships) == places(between)
    assert places(s.detect(made["OUTPUT"], tmp_path, MAX_OBJECTS=3).ships) == places(result.ships[:3])
    monkeypatch.setenv("NOISEWISE_TILE", "41")
    assert places(s.detect(made["OUTPUT"], tmp_path).ships) == places(result.ships)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((5, 64, 64), {}, "at most 4"),
        ((10, 300), {}, "too small"),
        ((64, 64), {"MIN_LENGTH": 9, "MAX_LENGTH": 5}, "less"),
    ],
)
def test_refusals(tmp_path, shape, options, message):
    with pytest.raises(QgsProcessingException, match=message):
        s.detect(speckled(np.ones(shape)), tmp_path, **options)


@pytest.mark.parametrize("name", ["dn_as_published.tif", "dn_gcps.tif", "sigma0_db_utm31n.tif"])
def test_each_large_ship_of_the_north_sea_is_found_once(tmp_path, data, name):
    once, large, others = s.north_sea_counts(name, tmp_path)
    assert once == large >= 15 and others < 10
    assert not any(ship["moored"] for ship in read_features(tmp_path / "ships.gpkg"))


def test_boats_put_into_the_north_sea_are_found(tmp_path, data):
    image, centres = s.with_boats()
    ships = s.detect(image, tmp_path).ships
    assert np.mean([len(s.near(ships, *centre, 3)) == 1 for centre in centres]) >= 0.9


def test_a_sample_of_the_labelled_pictures(tmp_path, data):
    assert s.f1([s.ssdd_counts(*picture, tmp_path) for picture in list(s.ssdd_boxes().items())[5::8]]) >= 0.83


def test_the_overview_shows_only_the_extent(tmp_path):
    power = s.fleet(SHAPE, [boat for boat in BOATS if boat[1] > 200], 18)
    power[:, :200] = s.land_power((SHAPE[0], 200))
    report, extent = tmp_path / "report.html", "502400,504800,3995200,4000000"
    assert s.detect(speckled(power), tmp_path, EXTENT=extent, OUTPUT_REPORT=report)["COUNT"] == 8
    png = base64.b64decode(re.search('base64,([^"]+)', report.read_text())[1])
    sheet = np.array(Image.open(io.BytesIO(png))).astype(int)
    assert len(sheet) > 1.8 * sheet.shape[1]
    assert np.mean(sheet[..., 0] > sheet[..., 2] + 30) < 0.01  # land is brown
