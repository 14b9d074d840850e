"""Sentinel-1 on a map: terrain correction and flattening, against geometry and scattering worked in plain NumPy."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, osr
from qgis.core import QgsProcessingException
from scipy import ndimage

from noisewise.core import api
from noisewise.core.data.geo.window import Window
from noisewise.core.shared.speckle.speckle import Speckle, speckle_field
from support.files import ROOT, band_items, files_in, read_raster, write_raster
from support.grd import BETA, Land, Pass, convert, earth_fixed, listed, real_product
from support.jobs import outcome
from support.toolbox import Log, run

ASCENDING = Pass()
GAMMA = {"BACKSCATTER": 1, "DEM_HEIGHTS": 1}
STEP = 40  # of a ramp, in numbers for each pixel


def hills(east, north):
    return 300 + 150 * np.sin(east / 400) * np.cos(north / 500)


def flat(east, north):
    return np.full(np.shape(east), 120.0)


def opened(folder, product, name="out", **parameters):
    results = run("stackbands", PRODUCT=product, OUTPUT=folder / f"{name}.tif", **parameters)
    return read_raster(results["OUTPUT"]), results


def ramps(folder, orbit):
    """A product whose VV counts its lines, and whose VH counts its samples."""
    lines, samples = np.indices((orbit.size,) * 2)
    return orbit.write(folder / "ramps.SAFE", {"VV": 10_000 + STEP * lines, "VH": 10_000 + STEP * samples})


def positions(values, orbit, samples):
    gains = np.interp(samples, np.arange(orbit.size), orbit.sigma_gains())
    return (np.sqrt(values) * gains - 10_000) / STEP


def scattered(folder, orbit, land, name="S1A_20220304.SAFE", **options):
    return orbit.write(folder / name, {"VV": BETA * 10 * np.sqrt(land.beta_nought(orbit, **options))})


def decibels(ratio):
    return 10 * np.log10(ratio / 100)  # the simulated numbers are ten times too large, so that rounding is small


def range_direction(orbit, land):
    """The unit vector east and north in which the ground range grows."""
    east, north = np.array([[0.0, 100, 0], [0, 0, 100]])
    samples = orbit.look(Land(land.centre, flat).places(east, north))[1]
    return (samples[1:] - samples[0]) / np.hypot(*(samples[1:] - samples[0]))


@pytest.mark.parametrize(
    "orbit",
    [ASCENDING, Pass(mode="S3", phase=215, off_nadir=22), Pass(mode="EW", phase=100, off_nadir=18), Pass(node=183.9)],
    ids=["IW", "stripmap, southern and descending", "EW, polar and steep", "across 180°"],
)
def test_every_pixel_over_mountains_comes_from_its_range_and_doppler(tmp_path, orbit):
    land = Land(tuple(orbit.centre), hills, 100 * orbit.spacing)
    values, results = opened(tmp_path, ramps(tmp_path, orbit), DEM=land.dem(tmp_path / "dem.tif", 20), DEM_HEIGHTS=1)
    lines, samples, _ = orbit.look(land.places(*land.centres(results["OUTPUT"])))
    assert values.shape == (2, 200, 200) and not results.warnings
    np.testing.assert_allclose(positions(values, orbit, samples), [lines, samples], atol=0.1)


@pytest.mark.parametrize("start", ["S1A", "S1B"])
def test_the_points_of_a_real_geolocation_grid_land_at_their_places(tmp_path, data, start):
    product = real_product(data, start, tmp_path)
    annotation = next(product.glob("annotation/*-vv-*.xml"))
    annotation.write_text(
        annotation.read_text().replace("Lines>1000<", "Lines>16676<").replace("Samples>1000<", "Samples>26144<")
    )
    grid = tmp_path / "grid.xml"
    grid.write_text(annotation.read_text().partition("<geolocationGrid>")[2])
    points = np.array(listed(grid, "line", "pixel", "longitude", "latitude", "height"))[..., 0].T
    chosen = points[(points[:, 0] % points[:, 0].max() > 0) & (points[:, 1] % points[:, 1].max() > 0)][::25]
    size, options = (points[:, 1::-1].max(axis=0).astype(int) + 1).tolist(), ["TILED=YES", "SPARSE_OK=YES"]
    image = gdal.GetDriverByName("GTiff").Create(
        str(next(product.glob("measurement/*-vv-*"))), *size, 1, gdal.GDT_UInt16, options
    )
    spot = np.rint(1 + 3000 * np.exp(-(np.hypot(*np.ogrid[-20:21, -20:21]) ** 2) / 8))
    for line, pixel in chosen[:, :2].astype(int).tolist():
        image.WriteArray(spot, pixel - 20, line - 20)
    del image
    for _, _, longitude, latitude, height in chosen:
        land = Land((longitude, latitude), lambda east, north, height=height: np.full(east.shape, height), 120)
        values, results = opened(tmp_path, product, BAND_NAMES="VV", DEM=land.dem(tmp_path / "dem.tif"), DEM_HEIGHTS=1)
        found = [np.average(each, weights=values) for each in land.centres(results["OUTPUT"])]
        assert np.hypot(*(found + land.origin - convert("WGS84", land.crs, longitude, latitude)[:2])) < 6


@pytest.mark.parametrize("orbit", [Pass(off_nadir=27.5), Pass(phase=135, off_nadir=40)], ids=["near", "far"])
@pytest.mark.parametrize(("turn", "slope"), [(0, 0), (0, 25), (180, 25), (50, 25), (90, 15)])
def test_even_ground_has_one_gamma_nought_on_any_slope(tmp_path, orbit, turn, slope):
    way = complex(*range_direction(orbit, Land(tuple(orbit.centre), flat))) * np.exp(1j * np.radians(turn))
    rise = np.tan(np.radians(slope))
    land = Land(tuple(orbit.centre), lambda east, north: 300 + rise * (east * way.real + north * way.imag), 600)
    product, given = scattered(tmp_path, orbit, land), {"DEM": land.dem(tmp_path / "dem.tif", 30), "DEM_HEIGHTS": 1}
    gamma, results = opened(tmp_path, product, **given, BACKSCATTER=1, OUTPUT_GEOMETRY=tmp_path / "geometry.tif")
    inner = np.s_[..., 25:-25, 25:-25]
    assert np.isfinite(gamma).mean() > 0.995 and np.abs(decibels(gamma[inner] / 0.1)).max() < 0.1
    angles, codes = read_raster(results["OUTPUT_GEOMETRY"])
    places = land.places(*land.centres(results["OUTPUT"]))
    normals, sight = np.cross(np.gradient(places, axis=0), np.gradient(places, axis=1)), orbit.look(places)[2]
    cosines = (normals * sight).sum(-1) / np.linalg.norm(normals, axis=-1) / np.linalg.norm(sight, axis=-1)
    assert np.nanmax(np.abs(angles - np.degrees(np.arccos(cosines)))) < 0.05 and np.nanmax(codes) == 0
    sigma = opened(tmp_path, product, "sigma", **given)[0]
    misfit = np.abs(10 * np.log10(sigma / np.cos(orbit.incidence(orbit.size / 2)) / gamma))[inner].max()
    assert misfit < 0.02 if not slope else misfit > 1 or turn == 90


def test_gamma_nought_of_flat_rome_is_sigma_nought_over_the_cosine(tmp_path, data):
    product = real_product(data, "S1B", tmp_path)
    path = str(next(product.glob("measurement/*")))
    image = gdal.GetDriverByName("GTiff").Create(path, 26102, 16705, 1, gdal.GDT_UInt16, ["TILED=YES", "SPARSE_OK=YES"])
    image.WriteArray(np.full((1000, 1000), 200), 21_600, 7600)
    del image
    dem = Land((12.5, 42.0), flat, 500).dem(tmp_path / "dem.tif", 30)
    gamma, results = opened(tmp_path, product, DEM=dem, BACKSCATTER=1, OUTPUT_GEOMETRY=tmp_path / "geometry.tif")
    sigma, angles = opened(tmp_path, product, "sigma", DEM=dem)[0], read_raster(results["OUTPUT_GEOMETRY"])[0]
    assert 43 < np.nanmean(angles) < 45 and np.isfinite(sigma).all() and "VV only" in results.warnings
    assert np.nanmax(np.abs(10 * np.log10(gamma * np.cos(np.radians(angles)) / sigma))) < 0.05


@pytest.mark.parametrize("resolution", [0, 30, 80])
def test_hills_are_flattened_at_any_pixel_size(tmp_path, resolution):
    land = Land(tuple(ASCENDING.centre), hills, 960)
    given = {"DEM": land.dem(tmp_path / "dem.tif", 2 if resolution == 30 else 30), "RESOLUTION": resolution}
    gamma, results = opened(tmp_path, scattered(tmp_path, ASCENDING, land), **given, **GAMMA)
    left, width, _, top, *_ = gdal.Open(results["OUTPUT"]).GetGeoTransform()
    assert width == (resolution or 10) and left % width == top % width == 0
    assert np.abs(decibels(gamma[3:-3, 3:-3] / 0.1)).max() < 0.15


def ridge(orbit, height=300.0, slope=65.0):
    way, run_ = range_direction(orbit, Land(tuple(orbit.centre), flat)), np.tan(np.radians(slope))
    land = Land(tuple(orbit.centre), lambda e, n: np.maximum(height - run_ * np.abs(e * way[0] + n * way[1]), 0), 1000)
    return land, way


def test_layover_and_shadow_lie_where_a_ridge_throws_them(tmp_path):
    (land, way), angle = ridge(ASCENDING), ASCENDING.incidence(200)
    product, dem = ramps(tmp_path, ASCENDING), land.dem(tmp_path / "dem.tif", 5)
    values, results = opened(tmp_path, product, DEM=dem, **GAMMA, OUTPUT_GEOMETRY=tmp_path / "geometry.tif")
    codes, (east, north) = read_raster(results["OUTPUT_GEOMETRY"])[1], land.centres(results["OUTPUT"])
    across, first, last = east * way[0] + north * way[1], -300 / np.tan(angle), 300 * np.tan(angle)
    is_clear = (np.abs(across[..., None] - [first, 0, 140, last]).min(axis=-1) > 25) & (np.hypot(east, north) < 900)
    np.testing.assert_array_equal(
        codes[is_clear], np.select([across < first, across < 0, across < last], [0, 1, 2])[is_clear]
    )
    np.testing.assert_array_equal(np.isnan(values[0]), codes != 0)
    assert np.isfinite(opened(tmp_path, product, "sigma", DEM=dem, DEM_HEIGHTS=1)[0]).all()
    # The ridge lies outside this extent, and still covers it.
    x, y = land.origin - 280 * way
    part = opened(tmp_path, product, "part", DEM=dem, **GAMMA, EXTENT=f"{x - 400},{x},{y - 100},{y + 100}")[0]
    assert 0.1 < np.isnan(part).mean() < 0.5


def geoid_height(longitude, latitude):
    source, target = osr.SpatialReference(), osr.SpatialReference()
    source.ImportFromEPSG(4979), target.SetFromUserInput("EPSG:4326+5773")
    return -osr.CoordinateTransformation(source, target).TransformPoint(latitude, longitude, 0)[2]


def saved_dems(folder, land):
    """The same terrain as people have it. Each form gives its `gdal.Warp` and `gdal.Translate` options."""
    geoid, plain = geoid_height(*land.centre), land.dem(folder / "plain.tif")
    if not geoid:
        pytest.skip("PROJ lacks the grid of EGM96: install proj-data")
    assert 30 < geoid < 60
    lower = f"-scale 0 1 {-geoid} {1 - geoid}"
    return plain, {
        "degrees, above the geoid": ("-t_srs EPSG:4326", lower),
        "EGM96 in its CRS": ("-t_srs EPSG:4326", f"{lower} -a_srs EPSG:4326+5773"),
        "ellipsoidal in its CRS": ("-t_srs EPSG:4326", "-a_srs EPSG:4979"),
        "scaled, in another projection": (
            "-t_srs EPSG:3035",
            f"-ot Int16 -scale 0 1 0 20 -a_scale 0.05 -a_offset {-geoid}",
        ),
        "feet": ("", f"-scale 0 0.3048 {-geoid / 0.3048} {1 - geoid / 0.3048}"),
    }


@pytest.mark.parametrize("form", range(5))
def test_a_dem_gives_the_same_places_however_it_is_saved(tmp_path, form):
    land = Land(tuple(ASCENDING.centre), hills, 800)
    plain, forms = saved_dems(tmp_path, land)
    name, (warp, translate) = list(forms.items())[form]
    warped = gdal.Warp("", plain, options=f"-of MEM -r cubic -et 0 -dstnodata nan {warp}")
    dem = gdal.Translate(
        str(tmp_path / "рельеф.tif"), warped, options=translate + " -a_nodata 0" * ("Int16" in translate)
    )
    dem.GetRasterBand(1).SetUnitType("ft" * (name == "feet"))
    del dem
    values, results = opened(tmp_path, ramps(tmp_path, ASCENDING), DEM=tmp_path / "рельеф.tif")
    east, north = land.centres(results["OUTPUT"])
    lines, samples, _ = ASCENDING.look(land.places(east, north))
    inner = np.maximum(abs(east), abs(north)) < 750
    np.testing.assert_allclose(
        positions(values, ASCENDING, samples)[:, inner], [lines[inner], samples[inner]], atol=0.1
    )
    assert "geoid" not in results.warnings


WITHOUT_GRIDS = """
import os, sys
from noisewise.core.api import Progress, StackOptions, stack_bands
progress = Progress()
stack_bands(sys.argv[1], sys.argv[2], StackOptions(dem=sys.argv[3]), progress)
print(progress.warning_codes, progress.warnings, flush=True)
os._exit(0)
"""


def test_a_missing_geoid_grid_is_named_with_its_error_and_its_remedy(tmp_path):
    database = next(path for folder in osr.GetPROJSearchPaths() if (path := Path(folder, "proj.db")).exists())
    (bare := tmp_path / "proj").mkdir()
    shutil.copy(database, bare)
    environment = os.environ | {"PROJ_DATA": str(bare), "PROJ_LIB": str(bare), "PROJ_NETWORK": "OFF"}
    dem = Land(tuple(ASCENDING.centre), flat, 300).dem(tmp_path / "dem.tif")
    command = [sys.executable, "-c", WITHOUT_GRIDS, ramps(tmp_path, ASCENDING), tmp_path / "out.tif", dem]
    printed = subprocess.run(command, env=environment, capture_output=True, text=True, check=True, cwd=ROOT).stdout
    assert "['geoid_missing']" in printed and "106 m" in printed and "projsync" in printed


def test_voids_are_nodata_and_counted_and_spoil_nothing_else(tmp_path):
    land = Land(tuple(ASCENDING.centre), hills, 900)
    product, whole = scattered(tmp_path, ASCENDING, land), land.dem(tmp_path / "whole.tif", 30)
    holed = gdal.Translate(str(tmp_path / "holed.tif"), whole)
    holed.WriteArray(np.full((6, 12), -32768), 20, 20)  # with no tag
    del holed
    values, results = opened(tmp_path, product, DEM=tmp_path / "holed.tif", **GAMMA)
    is_void = np.zeros(values.shape, bool)
    is_void[60:78, 60:96] = True
    assert "2% of the area" in results.warnings and "Fill" in results.warnings
    assert np.isnan(values[is_void]).all() and np.isfinite(values[~ndimage.binary_dilation(is_void)]).mean() > 0.999
    assert np.nanmax(np.abs(decibels(values / 0.1))[3:-3, 3:-3]) < 0.5


def test_dates_and_passes_share_one_grid_and_a_wide_dem_adds_nothing(tmp_path):
    land, other = Land(tuple(ASCENDING.centre), hills, 900), descending_over(ASCENDING)
    dem, grids = land.dem(tmp_path / "dem.tif", 30), []
    for number, orbit in enumerate((ASCENDING, other)):
        values, results = opened(tmp_path, ramps(tmp_path / str(number), orbit), str(number), DEM=dem)
        dataset = gdal.Open(results["OUTPUT"])
        grids.append((values.shape, dataset.GetGeoTransform(), dataset.GetSpatialRef().GetAuthorityCode(None)))
    assert grids[0] == grids[1] and grids[0][2] == land.crs[5:]
    world = write_raster(
        tmp_path / "world.tif", np.full((180, 360), 700, "i2"), None, (-180, 1, 0, 90, 0, -1), "EPSG:4326"
    )
    values = opened(tmp_path, tmp_path / "0/ramps.SAFE", DEM=world)[0]
    assert np.isfinite(values[0]).sum() == pytest.approx(400**2, rel=0.02) and max(values.shape) < 600


def descending_over(orbit):
    """The other pass over the same centre."""
    other = Pass(phase=133.6)
    other = Pass(phase=other.phase + (other.centre[1] - orbit.centre[1]) * 1.02)
    other = Pass(phase=other.phase + (other.centre[1] - orbit.centre[1]) * 1.02)
    return Pass(phase=other.phase, node=other.node + orbit.centre[0] - other.centre[0])


def test_a_composite_of_both_passes_fills_what_each_cannot_see(tmp_path):
    folder = tmp_path / "downloads"
    land = Land(tuple(ASCENDING.centre), lambda e, n: np.maximum(200 - 0.95 * np.abs(e), 0), 700)
    products = [
        scattered(folder, orbit, land, f"S1A_IW_GRDH_202203{day}T050607.SAFE")
        for day, orbit in (("04", ASCENDING), ("09", descending_over(ASCENDING)))
    ]
    Pass(node=21).write(folder / "S1A_IW_GRDH_20220311T050607.SAFE", {"VV": np.ones((400, 400))})
    given = {"DEM": land.dem(tmp_path / "dem.tif"), **GAMMA}
    alone = [
        opened(tmp_path, each, str(n), **given, OUTPUT_GEOMETRY=tmp_path / f"g{n}.tif")[0]
        for n, each in enumerate(products)
    ]
    outputs = {"OUTPUT": tmp_path / "both.tif", "OUTPUT_GEOMETRY": tmp_path / "geometry.tif"}
    results = run("composite", FOLDER=folder, METHOD=4, DECIBELS=True, **given, **outputs)
    expected = np.ma.masked_invalid(alone).mean(axis=0).filled(np.nan)
    np.testing.assert_allclose(read_raster(results["OUTPUT"]), 10 * np.log10(np.maximum(expected, 1e-5)), atol=1e-3)
    assert np.isnan(alone[0]).mean() > 0.1 and np.isnan(expected).mean() < 0.05
    geometries = np.array([read_raster(tmp_path / f"g{n}.tif") for n in range(2)])
    angles, codes = read_raster(results["OUTPUT_GEOMETRY"])
    np.testing.assert_array_equal(codes, np.fmin(*geometries[:, 1]))
    np.testing.assert_allclose(angles[2:-2, 2:-2], geometries[:, 0, 2:-2, 2:-2].mean(axis=0), atol=1e-3)
    assert "do not touch the DEM: 1" in results.notes
    assert band_items(results["OUTPUT"])["unit"] == "dB"


@pytest.mark.parametrize("crs", ["EPSG:32633", "EPSG:4326", "EPSG:3035"])
def test_with_a_crs_alone_the_image_lies_where_its_control_points_say(tmp_path, crs):
    values, results = opened(tmp_path, ramps(tmp_path, ASCENDING), CRS=crs)
    dataset, (rows, columns) = gdal.Open(results["OUTPUT"]), np.nonzero(np.isfinite(values[0]))
    left, width, _, top, _, height = dataset.GetGeoTransform()
    degrees = convert(crs, "WGS84", left + (columns[::37] + 0.5) * width, top + (rows[::37] + 0.5) * height)
    lines, samples, _ = ASCENDING.look(earth_fixed(*degrees.T))
    found = positions(values[:, rows[::37], columns[::37]], ASCENDING, samples)
    np.testing.assert_allclose(found, np.clip([lines, samples], 0, 399), atol=0.1)
    assert not dataset.GetGCPCount() and "QGIS will draw" not in results.notes


def test_the_log_says_how_far_off_qgis_draws_radar_geometry(tmp_path, data):
    assert "QGIS will draw" not in opened(tmp_path, ramps(tmp_path, ASCENDING))[1].notes
    results = opened(tmp_path, next((data / "products").glob("S1A*")))[1]
    metres = float(re.search(r"QGIS will draw this image up to (\d+) m", results.notes)[1])
    assert 250 < metres < 450 and "CRS" in results.notes


@pytest.mark.parametrize("given", [{}, {"RESOLUTION": 50}, {"RESOLUTION": 70, "DEM": None, "BACKSCATTER": 0}], ids=str)
def test_any_tile_size_gives_the_same_result(tmp_path, monkeypatch, given):
    land = ridge(ASCENDING)[0]
    numbers = np.random.default_rng(0).integers(1, 300, (400, 400))
    product = ASCENDING.write(tmp_path / "a.SAFE", {"VV": numbers}, noise=900)
    given = {"DEM": land.dem(tmp_path / "dem.tif", 30), **GAMMA, "REMOVE_NOISE": True, **given}
    given |= {"OUTPUT_GEOMETRY": tmp_path / "geometry.tif"} if given["DEM"] else {}
    found = []
    for tile in (500, 23):
        monkeypatch.setenv("NOISEWISE_TILE", str(tile))
        results = opened(tmp_path, product, **given)[1]
        found.append((outcome(results), band_items(results["OUTPUT"])))
    np.testing.assert_equal(*found)


def test_what_cannot_be_done_is_refused_with_its_remedy(tmp_path):
    product, land = ramps(tmp_path, ASCENDING), Land(tuple(ASCENDING.centre), flat, 300)
    dem, out = land.dem(tmp_path / "dem.tif"), tmp_path / "out"
    elsewhere = Land((5.0, 50.0), flat, 300).dem(tmp_path / "elsewhere.tif")
    empty = Land(land.centre, lambda east, north: east * np.nan, 300).dem(tmp_path / "empty.tif")
    unplaced = write_raster(tmp_path / "unplaced.tif", np.ones((9, 9)), crs=None)

    def refusal(feedback=None, **given):
        with pytest.raises(QgsProcessingException) as caught:
            run("stackbands", feedback, **{"PRODUCT": product, "OUTPUT": out / "a.tif", **given})
        assert not out.exists() or not files_in(out)
        return str(caught.value)

    assert "“elsewhere” does not overlap" in refusal(DEM=elsewhere)
    assert "“empty” has heights" in refusal(DEM=empty)
    assert "“unplaced” has no CRS" in refusal(DEM=unplaced)
    assert "needs the terrain" in refusal(BACKSCATTER=1) and "needs the terrain" in refusal(
        OUTPUT_GEOMETRY=out / "g.tif"
    )
    assert "copies no pixels" in refusal(DEM=dem, OUTPUT=out / "a.vrt")
    assert "also an input" in refusal(DEM=dem, OUTPUT=dem)
    assert "CRS cannot be" in refusal(CRS="EPSG:99999")
    log = Log()
    log.progressChanged.connect(lambda percent: percent > 30 and log.cancel())
    assert "Cancelled" in refusal(log, DEM=dem)
    for annotation in product.parent.glob("annotation/*.xml"):
        annotation.write_text(annotation.read_text().replace("orbitList", "other"))
    assert "no usable orbit" in refusal(DEM=dem)
    assert "DEM has no effect" in run("stackbands", LAYERS=[dem], DEM=dem, OUTPUT=out / "b.tif").warnings


@pytest.mark.parametrize("names", ["VV,VH", "VH"])
def test_two_downloads_and_a_dem_give_the_flood_and_neither_slopes_nor_the_lake(tmp_path, names):
    def is_flood(east, north):
        return np.hypot(east - 300, north + 300) < 400

    land, dates = Land(tuple(ASCENDING.centre), hills, 1200), []
    given = {"DEM": land.dem(tmp_path / "dem.tif", 30), "REMOVE_NOISE": True, "BAND_NAMES": names, **GAMMA}
    for date, orbit in enumerate((ASCENDING, Pass(node=20.003))):
        wet = land.beta_nought(orbit, lambda e, n, date=date: (n > 700) | (is_flood(e, n) & bool(date)))
        dry, numbers = np.maximum(land.beta_nought(orbit, lambda e, n: 1) - wet, 0), {}
        for seed, (name, levels) in enumerate({"VV": (0.1, 0.006), "VH": (0.02, 0.0007)}.items(), 2 * date):
            speckle = speckle_field(Window(0, 0, 400, 400), Speckle(4.4, 0.45, 0.45), seed)
            numbers[name] = np.sqrt((BETA**2 * (levels[0] * dry + levels[1] * wet) + orbit.noise(1500)) * speckle)
        dates.append(
            opened(tmp_path, orbit.write(tmp_path / f"{date}.SAFE", numbers, 1500), str(date), **given)[1]["OUTPUT"]
        )
    results = run("detectchange", BEFORE=dates[0], AFTER=dates[1], OUTPUT=tmp_path / "change.tif")
    codes, truth = read_raster(results["OUTPUT"]), is_flood(*land.centres(results["OUTPUT"]))
    assert (
        (codes[truth] == 1).mean() > 0.93
        and np.isin(codes[~truth], (1, 2)).mean() < 0.005
        and "negative" not in results.warnings
    )
    sigma = opened(tmp_path, tmp_path / "1.SAFE", "sigma", **given | {"BACKSCATTER": 0})[1]["OUTPUT"]
    assert (
        "slopes show as change" in run("detectchange", BEFORE=dates[0], AFTER=sigma, OUTPUT=tmp_path / "b.tif").warnings
    )


def test_layover_in_rough_mountains_has_no_holes(tmp_path):
    def rough(east, north):
        return 600 + 400 * np.sin(east / 230 + np.sin(north / 170)) + 40 * np.sin(north / 45) * np.sin(east / 60)

    land = Land(tuple(ASCENDING.centre), rough, 900)
    given = {"DEM": land.dem(tmp_path / "dem.tif"), **GAMMA, "OUTPUT_GEOMETRY": tmp_path / "geometry.tif"}
    results = opened(tmp_path, ramps(tmp_path, ASCENDING), **given)[1]
    (east, north), way = land.centres(results["OUTPUT"]), 5 * range_direction(ASCENDING, land)
    slopes = (rough(east + way[0], north + way[1]) - rough(east - way[0], north - way[1])) / 10
    is_steep = (slopes > 1.1 * np.tan(ASCENDING.incidence(200))) & (np.maximum(abs(east), abs(north)) < 850)
    codes = read_raster(results["OUTPUT_GEOMETRY"])[1][is_steep]
    assert len(codes) > 5000 and (codes > 0).mean() > 0.9995


def test_what_a_product_or_a_dem_leaves_uncertain_is_warned_of(tmp_path, data):
    assert (
        "heights from 131 to 1,388 m"
        in opened(tmp_path, next((data / "products").glob("S1A*")), CRS="EPSG:32632")[1].warnings
    )
    dem, product = Land(tuple(ASCENDING.centre), flat, 300).dem(tmp_path / "dem.tif"), ramps(tmp_path, ASCENDING)
    gdal.Warp(str(tmp_path / "feet.tif"), dem, dstSRS="+proj=utm +zone=33 +datum=WGS84 +units=us-ft").FlushCache()
    assert "multiply them by 0.3048" in opened(tmp_path, product, DEM=tmp_path / "feet.tif")[1].warnings
    assert not opened(tmp_path, product, CRS="EPSG:32633")[1].warnings


def test_python_takes_a_choice_by_its_name(tmp_path):
    dem, product = Land(tuple(ASCENDING.centre), flat, 300).dem(tmp_path / "dem.tif"), ramps(tmp_path, ASCENDING)
    options = api.StackOptions(dem=dem, backscatter="gamma", dem_heights="ellipsoid")
    api.stack_bands(product, tmp_path / "a.tif", options)
    api.composite(product, tmp_path / "b.tif", api.CompositeOptions(stack=options))
    for name in "ab":
        np.testing.assert_equal(
            read_raster(str(tmp_path / f"{name}.tif")), opened(tmp_path, product, DEM=dem, **GAMMA)[0]
        )
    with pytest.raises(api.NoisewiseError, match="Choose one of: sigma, gamma"):
        api.stack_bands(product, tmp_path / "a.tif", api.StackOptions(backscatter="beta"))
