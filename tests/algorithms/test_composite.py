import warnings
import zipfile
from datetime import date

import numpy as np
import pytest
from osgeo import gdal, osr
from qgis.core import QgsProcessingException

from noisewise.core.methods.composite import placing
from support import products
from support.files import CRS, TRANSFORM, box, files_in, read_json, read_raster, write_features, write_raster
from support.toolbox import run

DAYS = "2023-01-10", "2023-01-25", "2023-02-14", "2023-04-03", "2023-04-20", "2023-04-29", "2023-07-07"
MEDIAN, MEDOID, GREENEST, NEWEST, MEAN = range(5)


def layer(path, values, names=("red", "nir"), unit="", scale=1, **options):
    write_raster(path, values, **options)
    dataset = gdal.Open(str(path), gdal.GA_Update)
    for number, name in enumerate(names[: dataset.RasterCount], 1):
        band = dataset.GetRasterBand(number)
        band.SetDescription(name)
        band.SetUnitType(unit)
        band.SetScale(scale)
    return str(path)


def cloudy_series(folder, days=DAYS, shape=(40, 50)):
    """(dates, bands, rows, columns) with NaN for cloud, and its files."""
    generator = np.random.default_rng(0)
    values = generator.uniform(0.02, 0.5, (len(days), 2, *shape)).astype(np.float32)
    values[np.broadcast_to(generator.random((len(days), 1, *shape)) < 0.4, values.shape)] = np.nan
    return values, [layer(folder / f"scene_{day}.tif", own) for day, own in zip(days, values, strict=True)]


def combine(folder, **parameters):
    results = run("composite", **{"OUTPUT": folder / "out.tif", "OUTPUT_COUNT": folder / "count.tif", **parameters})
    dataset = gdal.Open(results["OUTPUT"])
    results.names = [dataset.GetRasterBand(n + 1).GetDescription() for n in range(dataset.RasterCount)]
    results.values, results.counts = dataset.ReadAsArray(), read_raster(results["OUTPUT_COUNT"])
    results.transform = dataset.GetGeoTransform()
    return results


def refusal(folder, **parameters):
    with pytest.raises(QgsProcessingException) as raised:
        combine(folder, **parameters)
    assert not (folder / "out.tif").exists() and not [name for name in files_in(folder) if "partial" in name]
    return str(raised.value)


def nanmedian(values):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return np.nanmedian(values, axis=0) if len(values) else np.full(values.shape[1:], np.nan)


@pytest.mark.parametrize("dates", [1, 2, 3, 8, 13, 33])
def test_the_median_and_the_count_equal_numpys(tmp_path, dates):
    values, files = cloudy_series(tmp_path, [f"{2000 + n}0615" for n in range(dates)])
    made = combine(tmp_path, LAYERS=files)
    np.testing.assert_array_equal(made.values, nanmedian(values))
    np.testing.assert_array_equal(made.counts, np.isfinite(values[:, 0]).sum(axis=0))
    assert made.names == ["red", "nir"] and made["CLEAR_SHARE"] == (made.counts > 0).mean()


@pytest.mark.parametrize("method", [MEDOID, GREENEST, NEWEST, MEAN])
def test_the_other_methods_follow_their_definitions(tmp_path, method):
    values, files = cloudy_series(tmp_path)
    made, is_clear = combine(tmp_path, LAYERS=files[::-1], METHOD=method), np.isfinite(values[:, 0])
    scores = {
        MEDOID: -np.nansum(np.linalg.norm(values[:, None].astype(float) - values, axis=2), axis=1),
        GREENEST: (values[:, 1] - values[:, 0]) / (values[:, 1] + values[:, 0]),
        NEWEST: np.arange(len(values))[:, None, None],
    }
    if method == MEAN:
        expected = np.ma.masked_invalid(values).mean(axis=0).filled(np.nan)
    else:
        expected = np.take_along_axis(
            values, np.where(is_clear, scores[method], -np.inf).argmax(axis=0)[None, None], 0
        )[0]
    np.testing.assert_allclose(made.values, expected, rtol=1e-6)


def test_a_monthly_series_is_regular_and_its_gaps_are_interpolated(tmp_path):
    values, files = cloudy_series(tmp_path)
    months = np.array([int(day[5:7]) for day in DAYS])
    medians = np.array([nanmedian(values[months == month]) for month in range(1, 8)])
    plain = combine(tmp_path, LAYERS=files, PERIOD=1, FILL_GAPS=False)
    assert plain.names[:3] == ["red 2023-01", "nir 2023-01", "red 2023-02"] and len(plain.names) == 14
    np.testing.assert_array_equal(plain.values.reshape(medians.shape), medians)
    assert "none at all: 2023-03, 2023-05, 2023-06" in plain.warnings and not plain.counts[2].any()
    filled = combine(tmp_path, LAYERS=files, PERIOD=1, INDICES="ndvi")
    starts = np.array([date(2023, month, 1).toordinal() for month in range(1, 9)])
    middles, series = (starts[1:] + starts[:-1]) / 2, filled.values.reshape(7, 3, -1)
    for own, known in zip(series[:, 0].T, medians[:, 0].reshape(7, -1).T, strict=True):
        seen = np.isfinite(known)
        np.testing.assert_allclose(
            own, np.interp(middles, middles[seen], known[seen]) if seen.any() else np.nan, rtol=1e-5
        )
    np.testing.assert_allclose(series[:, 2], (series[:, 1] - series[:, 0]) / (series[:, 1] + series[:, 0]), atol=1e-6)
    quarters = combine(tmp_path, LAYERS=files, PERIOD=2, START="2023-02", END="2023-06", BAND_NAMES="nir")
    assert quarters.names == ["nir 2023-Q1", "nir 2023-Q2"] and quarters.counts[0].max() == 1


def test_filled_values_of_a_real_series_are_nearer_the_truth_than_each_dates_median(tmp_path, data):
    source = gdal.Translate(str(tmp_path / "series.tif"), str(data / "landcover/slovenia_ndvi/image.tif"))
    truth = source.ReadAsArray()
    is_hidden = np.isfinite(truth) & (np.random.default_rng(0).random(truth.shape) < 0.1)
    source.WriteArray(given := np.where(is_hidden, np.nan, truth))
    del source
    made = combine(tmp_path, LAYERS=str(tmp_path / "series.tif"), PERIOD=3)
    assert made.names[1] == "NDVI 2017-01-11" and np.isfinite(made.values).all()
    np.testing.assert_array_equal(made.values[np.isfinite(given)], given[np.isfinite(given)])
    medians = np.nanmedian(given, axis=(1, 2), keepdims=True)
    ours, theirs = ((each - truth)[is_hidden] for each in (made.values, medians))
    assert np.abs(ours).mean() < 0.8 * np.abs(theirs).mean() and ours.std() < 0.8 * theirs.std()


def test_a_hidden_field_follows_its_neighbours_green_up_and_a_hidden_lake_does_not(tmp_path):
    crops = np.array([0.2, 0.3, 0.2, 0.8, 0.3, 0.5, 0.2, 0.4])[:, None, None] * np.linspace(0.9, 1.1, 40)
    truth = np.where(np.arange(40)[:, None] < 36, crops, -0.1).astype(np.float32)
    values = truth.copy()
    values[3, :, :15] = np.nan
    files = [layer(tmp_path / f"2023-0{n + 1}-15.tif", own, ("NDVI",)) for n, own in enumerate(values)]
    errors = np.abs(combine(tmp_path, LAYERS=files, PERIOD=1).values - truth)[3]
    assert errors[:36].max() < 0.08 and errors[36:].max() < 0.12, "a straight line misses the field by 0.55"


def coordinates(transform, shape, crs, target):
    """Of each pixel's centre, (2, rows, columns) in the target CRS."""
    systems = [osr.SpatialReference(osr.GetUserInputAsWKT(each)) for each in (crs, target)]
    for system in systems:
        system.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    rows, columns = np.indices(shape).reshape(2, -1) + 0.5
    points = np.column_stack([transform[0] + columns * transform[1], transform[3] + rows * transform[5]])
    return np.array(osr.CoordinateTransformation(*systems).TransformPoints(points.tolist())).T[:2].reshape(2, *shape)


def test_tiles_in_two_utm_zones_join_without_a_seam_or_a_shift(tmp_path, monkeypatch):
    """Each pixel holds its own position in the western zone."""
    origin, files = np.array([734_000, 5_000_000])[:, None, None], []
    east = np.round(coordinates((735_000, 10, 0, 5_000_000, 0, -10), (1, 1), "EPSG:32631", "EPSG:32632").ravel(), -1)
    for crs, (x, y) in (("EPSG:32631", (734_000, 5_000_000)), ("EPSG:32632", east)):
        transform = x, 10, 0, y, 0, -10
        values = (coordinates(transform, (120, 130), crs, "EPSG:32631") - origin).astype(np.float32)
        files.append(layer(tmp_path / f"{crs[-2:]}_20230821.tif", values, ("x", "y"), transform=transform, crs=crs))
    made = combine(tmp_path, LAYERS=files)
    errors = made.values - (coordinates(made.transform, made.counts.shape, CRS, CRS) - origin)
    eastern = errors[:, :, 135:].reshape(2, -1)
    assert np.nanmax(np.abs(errors)) < 5.5 and np.abs(np.nanmean(eastern, axis=1)).max() < 0.2
    assert made.counts[20:110, :220].all() and made.counts.max() == 1 and made.counts.sum() > 26_000
    monkeypatch.setattr(placing, "_STRIP_ROWS", 32)
    monkeypatch.setattr(placing, "_COPIED_BYTES", 1)
    monkeypatch.setenv("NOISEWISE_TILE", "23")
    np.testing.assert_array_equal(combine(tmp_path, LAYERS=files).values, made.values)


def sentinel2(folder, day, baseline=5.09, level="2A", origin=products.ORIGIN, cloud=np.s_[:0], tile="T31SEA"):
    """A zipped product. `cloud` is in its 18 × 18 pixels of 20 m."""
    root = folder / "unpacked" / f"S2A_MSIL{level}_{day}T103000_{tile}.SAFE"
    products.sentinel2_metadata(root, level, baseline)
    classes = np.full((18, 18), 4, np.uint8)
    classes[cloud] = 9
    products.raster(
        products.sentinel2_tile(root, level, tile, origin) / "IMG_DATA/R20m/T_SCL_20m.jp2", classes, 20, origin
    )
    with zipfile.ZipFile(path := folder / f"{root.stem}.zip", "w") as archive:
        for file in root.rglob("*.*"):
            archive.write(file, file.relative_to(root.parent))
    return path


def test_a_folder_of_products_of_two_tiles_and_two_baselines(tmp_path):
    (downloads := tmp_path / "downloads").mkdir()
    (downloads / "notes.txt").write_text("no product")
    sentinel2(downloads, "20210601", 3.0, cloud=np.s_[:4, :4])
    sentinel2(downloads, "20210601", 3.0, origin=(500_300, 4_000_000), tile="T31SFA")
    sentinel2(downloads, "20230711", cloud=np.s_[2:6, 2:6])
    given = {"BAND_NAMES": "B02", "INDICES": "NDVI", "OUTPUT_JSON": tmp_path / "a.json"}
    made = combine(tmp_path, PRODUCTS=str(downloads), **given)
    assert made.names == ["B02", "NDVI"] and made.counts.shape == (36, 66)
    old, new = 0.21, (2100 - 1001) / 1e4
    np.testing.assert_allclose(
        made.values[0, [0, 10, 5, 20], [0, 10, 5, 0]], [new, old + 1e-3, np.nan, (old + new) / 2], 1e-6
    )
    assert made.counts[20, [0, 33, 60]].tolist() == [2, 2, 1], "the overlap of one pass's tiles counts once"
    assert made.values[1, 20, 60] == pytest.approx((2730 - 2330) / (2730 + 2330), abs=1e-6)
    assert [scene["date"] for scene in read_json(tmp_path / "a.json")["scenes"]] == ["2021-06-01"] * 2 + ["2023-07-11"]
    area = write_features(
        tmp_path / "area.gpkg", [("POLYGON ((500400 3999900, 500600 3999900, 500400 3999700, 500400 3999900))", 1)]
    )
    cut = combine(tmp_path, FOLDER=downloads, AREA=area, **given)
    assert cut.transform[::3] == (500_400, 3_999_900) and 190 <= np.isfinite(cut.values[0]).sum() <= 210
    assert "do not touch" in cut.notes and cut["CLEAR_SHARE"] == 1


@pytest.mark.parametrize("algorithm", ["composite", "stackbands"])
def test_the_cloud_buffer_is_a_distance_on_the_ground_and_reaches_in_from_outside(tmp_path, algorithm):
    product = {
        "PRODUCTS" if algorithm == "composite" else "PRODUCT": str(sentinel2(tmp_path, "20230711", cloud=np.s_[5, 5]))
    }
    given = {**product, "BAND_NAMES": "B03", "CLOUD_BUFFER": 50, "OUTPUT": tmp_path / "a.tif"}
    rows, columns = (np.maximum(np.abs(axis - 10.5) - 0.5, 0) for axis in np.indices((36, 36)))
    np.testing.assert_array_equal(read_raster(run(algorithm, **given)["OUTPUT"]) > 0, np.hypot(rows, columns) > 5)
    part = read_raster(run(algorithm, **given, EXTENT="500140,500360,3999640,4000000")["OUTPUT"])
    np.testing.assert_array_equal(part > 0, (np.hypot(rows, columns) > 5)[:, 14:])


@pytest.mark.parametrize("fault", ["cut short", "a flipped byte", "unfinished", "a short band"])
def test_one_damaged_product_among_many_is_named_before_the_work(tmp_path, monkeypatch, fault):
    paths = [sentinel2(tmp_path, day) for day in ("20230601", "20230611", "20230621")]
    content = bytearray(paths[1].read_bytes())
    if fault == "a flipped byte":
        band = next(each for each in zipfile.ZipFile(paths[1]).infolist() if "B08" in each.filename)
        content[band.header_offset + 30 + len(band.filename) + band.file_size - 5] ^= 1
    paths[1].write_bytes(content if fault in ("a flipped byte", "a short band") else content[: len(content) // 2])
    if fault == "unfinished":
        paths[1].rename(f"{paths[1]}.part")
    if fault == "a short band":
        with zipfile.ZipFile(paths[1]) as whole:
            members = {name: whole.read(name) for name in whole.namelist()}
        with zipfile.ZipFile(paths[1], "w") as archive:
            for name, own in members.items():
                archive.writestr(name, own[:-40] if "B08" in name else own)
    monkeypatch.setattr(placing.Placement, "__init__", lambda *_: pytest.fail("the work has begun"))
    assert paths[1].name in refusal(tmp_path, FOLDER=tmp_path)


def test_scenes_that_do_not_belong_together_are_refused(tmp_path):
    values = np.random.default_rng(0).uniform(0.1, 0.3, (2, 30, 30)).astype(np.float32)
    first = layer(tmp_path / "first.tif", values)
    for other, cause in [
        (layer(tmp_path / "a.tif", values, ("red", "green")), "bands differ: red, nir against red, green"),
        (layer(tmp_path / "b.tif", values[0]), "bands differ"),
        (layer(tmp_path / "c.tif", values * 1e4), "values reach about"),
        (layer(tmp_path / "d.tif", values, unit="dB"), "the unit of red"),
        (layer(tmp_path / "e.tif", values, transform=(700_000, *TRANSFORM[1:])), "far apart"),
        (layer(tmp_path / "f.tif", values, crs="EPSG:32750"), "far apart"),
        (layer(tmp_path / "g.tif", values, transform=None, crs=None), "only one of them has a CRS"),
    ]:
        message = refusal(tmp_path, LAYERS=[first, other])
        assert cause in message and f"“{other[-5]}” do not belong together" in message
    levels = [str(sentinel2(tmp_path, "20230601", level=level)) for level in ("2A", "1C")]
    assert "Level-2A and the other is Sentinel-2 Level-1C" in refusal(tmp_path, PRODUCTS=levels)
    assert "has no date" in refusal(tmp_path, LAYERS=[first], PERIOD=1)
    assert "No scene lies between" in refusal(tmp_path, PRODUCTS=levels[:1], START="2024")
    assert "cannot be “June”" in refusal(tmp_path, PRODUCTS=levels[:1], START="June")
    assert "needs the bands nir and swir2" in refusal(tmp_path, LAYERS=[first], INDICES="NBR")
    assert "No scene has a clear pixel" in refusal(tmp_path, LAYERS=[layer(tmp_path / "h.tif", values * np.nan)])
    away = write_features(tmp_path / "away.gpkg", [(box(100, 100, 5, 5), 1)])
    assert "does not overlap any scene" in refusal(tmp_path, LAYERS=[first], AREA=away)


def test_the_same_scenes_saved_in_other_ways_give_the_same_composite(tmp_path):
    values = np.random.default_rng(0).integers(200, 5000, (3, 2, 30, 30)).astype(np.uint16)
    values[0, :, :9] = values[1, :, :, :9] = 0
    files = [
        layer(tmp_path / "a.tif", values[0], nodata=0, scale=1e-4),
        layer(tmp_path / "b.tif", np.where(values[1], values[1] * 1e-4, -9999)[::-1], ("NIR", "Red")),
        layer(tmp_path / "c.tif", values[2].repeat(2, 1).repeat(2, 2), scale=1e-4, transform=(5e5, 5, 0, 4e6, 0, -5)),
    ]
    made = combine(tmp_path, LAYERS=[*files, files[0]], RESOLUTION=10)
    np.testing.assert_allclose(made.values, nanmedian(np.where(values, values * 1e-4, np.nan)), rtol=1e-6)


@pytest.mark.parametrize("units", [("dB", "dB"), ("amplitude", "amplitude"), ("dB", "intensity"), ("", "")])
def test_radar_is_combined_as_power(tmp_path, units):
    power = np.random.default_rng(0).exponential(0.05, (2, 100, 100))
    forms = {"amplitude": np.sqrt, "intensity": np.array}
    stored = [forms.get(unit, lambda each: 10 * np.log10(each)) for unit in units]
    files = [layer(tmp_path / f"{n}.tif", stored[n](power[n]).astype(np.float32), ("VV",), units[n]) for n in (0, 1)]
    for method in (MEDIAN, MEAN):
        np.testing.assert_allclose(
            combine(tmp_path, LAYERS=files, METHOD=method).values, stored[0](power.mean(0)), 1e-4, 1e-4
        )


def test_sentinel_1_products_come_onto_a_map_grid(tmp_path):
    for day, number in (("20230601", 100), ("20230613", 200)):
        products.sentinel1(tmp_path / f"S1A_EW_GRDM_{day}T060000.SAFE", np.full((60, 80), number, np.uint16))
    made = combine(tmp_path, PRODUCTS=[str(tmp_path)], METHOD=MEAN)
    assert made.names == ["HH", "HV"] and made.transform[1] == 10 and made.counts.max() == 2
    assert np.nanmedian(made.values) == pytest.approx((100**2 + 200**2) / 2 / 500.4**2, rel=2e-3)


@pytest.mark.parametrize("start", ["S2A", "LC08"])
def test_one_real_product_gives_what_stackbands_gives_and_its_date(tmp_path, data, start):
    product, indices = str(next((data / "products").glob(f"{start}*"))), {"INDICES": "NDVI, NBR, EVI"}
    made = combine(tmp_path, PRODUCTS=product, **indices, OUTPUT_REPORT=tmp_path / "a.html")
    stacked = run("stackbands", PRODUCT=product, **indices, OUTPUT=tmp_path / "stack.tif")["OUTPUT"]
    np.testing.assert_allclose(made.values, read_raster(stacked), atol=1e-6)
    nir, red = (
        made.values[made.names.index(name)] for name in (("B08", "B04") if start == "S2A" else ("SR_B5", "SR_B4"))
    )
    np.testing.assert_allclose(made.values[-3][red > 1e-4], ((nir - red) / (nir + red))[red > 1e-4], atol=1e-6)
    assert f"Imagery of {'2023-08-21' if start == 'S2A' else '2019-12-01'}" in (tmp_path / "a.html").read_text()


def flat(*levels):
    return (np.array(levels)[:, None, None] * np.random.default_rng(0).normal(1, 1e-3, (40, 50))).astype(np.float32)


@pytest.mark.parametrize("chosen", ["", "nir"])
def test_other_units_are_refused_whatever_the_order_of_the_bands(tmp_path, chosen):
    first = layer(tmp_path / "20230601.tif", flat(0.05, 0.4))
    second = layer(tmp_path / "20230701.tif", flat(4000, 500), ("nir", "red"))
    assert "Rescale them to one unit" in refusal(tmp_path, LAYERS=[first, second], BAND_NAMES=chosen)


def test_rasters_of_one_day_and_nearly_one_place_are_separate_observations(tmp_path):
    files = [
        layer(tmp_path / f"{n}_2023-05-01.tif", flat(level), transform=(TRANSFORM[0] + 10 * n, *TRANSFORM[1:]))
        for n, level in enumerate((0.9, 0.1, 0.1))
    ]
    made = combine(tmp_path, LAYERS=files)
    assert made.counts.max() == 3 and np.median(made.values) == pytest.approx(0.1, rel=0.01)
    assert "same place on the same date" in made.warnings


def test_a_monthly_series_can_be_combined_again(tmp_path):
    files = [layer(tmp_path / f"2023-0{month}-10.tif", flat(month / 10)) for month in (3, 4, 5)]
    series = combine(tmp_path, LAYERS=files, PERIOD=1, OUTPUT=tmp_path / "months.tif")["OUTPUT"]
    quarters = combine(tmp_path, LAYERS=[series], PERIOD=2, OUTPUT=tmp_path / "quarters.tif")
    assert quarters.names == ["red 2023-Q1", "red 2023-Q2"]
    np.testing.assert_allclose(quarters.values, flat(0.3, 0.45), rtol=1e-5)
    np.testing.assert_allclose(combine(tmp_path, LAYERS=[quarters["OUTPUT"]]).values, flat(0.375)[0], rtol=1e-5)


def test_indices_take_the_sensor_from_all_the_files_and_never_guess_it(tmp_path):
    oli = {f"SR_B{number}": level for number, level in enumerate((0.02, 0.03, 0.08, 0.05, 0.4, 0.2, 0.1), 1)}

    def ndvi(*files):
        made = run("stackbands", LAYERS=list(files), INDICES="NDVI", OUTPUT=tmp_path / "out.tif")
        return read_raster(made["OUTPUT"])[-1], made

    values, made = ndvi(*(layer(tmp_path / f"{name}.tif", flat(level), ()) for name, level in oli.items()))
    assert values == pytest.approx(0.35 / 0.45) and "nir from SR_B5" in made.notes and not made.warnings
    raw = layer(tmp_path / "raw.tif", ((flat(*oli.values()) + 0.2) / 2.75e-5).astype(np.uint16), list(oli))
    assert "makes “Spectral indices to add” (INDICES) wrong" in ndvi(raw)[1].warnings
    del oli["SR_B1"], oli["SR_B6"]
    with pytest.raises(QgsProcessingException, match="mission in the file's name"):
        ndvi(layer(tmp_path / "five.tif", flat(*oli.values()), list(oli)))
    assert ndvi(layer(tmp_path / "LC08_five.tif", flat(*oli.values()), list(oli)))[0] == pytest.approx(0.35 / 0.45)
