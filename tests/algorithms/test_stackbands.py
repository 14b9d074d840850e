import shutil

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsRasterLayer, QgsRasterRange

from noisewise.core.base.progress import Progress
from noisewise.core.base.sources import Source
from noisewise.core.data.engine.sampling import read_window
from noisewise.core.data.geo.window import Window
from noisewise.core.data.raster.opening import open_image
from support import products
from support.files import CRS, files_in, read_raster, write_raster
from support.toolbox import run

both_formats = pytest.mark.parametrize("suffix", ["tif", "vrt"])


def stack(folder, suffix="tif", **parameters):
    """Each band by name as any GDAL program would take it, with NaN for nodata; and the run's results."""
    results = run("stackbands", OUTPUT=folder / "out & about" / f"stack.{suffix}", **parameters)
    dataset, bands = gdal.Open(results["OUTPUT"]), {}
    for band in map(dataset.GetRasterBand, range(1, dataset.RasterCount + 1)):
        stored = band.ReadAsArray().astype(float)
        stored[stored == band.GetNoDataValue()] = np.nan
        bands[band.GetDescription()] = stored * (band.GetScale() or 1) + (band.GetOffset() or 0)
    return bands, results


def refusal(folder, **parameters):
    with pytest.raises(QgsProcessingException) as caught:
        run("stackbands", OUTPUT=folder / "refused" / "stack.vrt", **parameters)
    assert not (folder / "refused").exists() or not files_in(folder / "refused")
    return str(caught.value)


def real(data, start):
    return next((data / "products").glob(f"{start}*"))


@both_formats
def test_the_real_sentinel_2_product(tmp_path, data, suffix):
    bands, results = stack(tmp_path, suffix, PRODUCT=real(data, "S2"))
    assert list(bands) == ["B02", "B03", "B04", "B05", "B06", "B07", "B08", "B8A", "B11", "B12"]
    assert bands["B04"][10, 10] == pytest.approx(0.02, abs=5e-5)
    hidden = np.zeros((228, 228), bool)
    hidden[120:210, 30:90] = hidden[:, 210:] = True
    assert all((np.isnan(band) == hidden).all() for band in bands.values())
    assert results.warnings == "" and QgsRasterLayer(results["OUTPUT"]).renderer().usesBands() == [3, 2, 1]
    if suffix == "vrt":
        assert {file.suffix for file in (tmp_path / "out & about").iterdir()} == {".vrt", ".qml"}
    cloudy, _ = stack(tmp_path, suffix, PRODUCT=real(data, "S2"), CLOUDS=False, BAND_NAMES="b8a; 4")
    assert list(cloudy) == ["B8A", "B04"] and np.isnan(cloudy["B04"]).sum() == 228 * 18


@both_formats
def test_the_real_landsat_product_follows_its_metadata(tmp_path, data, suffix):
    archive = real(data, "LC08")
    red, heat, quality = (
        read_raster(f"/vsitar/{archive}/{archive.stem}_{n}.TIF") for n in ("SR_B4", "ST_B10", "QA_PIXEL")
    )
    bands, results = stack(tmp_path, suffix, PRODUCT=archive, BAND_NAMES="SR_B4 ST_B10")
    clear = quality & 31 == 0
    np.testing.assert_allclose(bands["SR_B4"], np.where(clear & (red > 0), red * 2.75e-5 - 0.2, np.nan))
    np.testing.assert_allclose(bands["ST_B10"], np.where(clear & (heat > 0), heat * 0.00341802 + 149, np.nan))
    assert ("Cloud and shadow cover" in results.warnings) == (suffix == "tif")


@both_formats
def test_the_real_sentinel_1_product(tmp_path, data, suffix):
    bands, results = stack(tmp_path, suffix, PRODUCT=real(data, "S1A"))
    assert list(bands) == ["VV", "VH"] and bands["VV"][500, 500] == pytest.approx(0.02119, abs=5e-6)
    assert np.isnan(bands["VV"][:, :20]).all() and np.isfinite(bands["VV"][:, 20:]).mean() > 0.999
    assert gdal.Open(results["OUTPUT"]).GetGCPCount() == 210 and "not terrain-corrected" in results.notes


@pytest.mark.parametrize(
    ("start", "files"), [("S2", ["*", "*/MTD*", "*/manifest.safe"]), ("LC08", ["*.txt", "*.xml", "*.json"])]
)
def test_an_unpacked_product_gives_what_its_archive_gives(tmp_path, data, start, files):
    shutil.unpack_archive(real(data, start), tmp_path / "Téléchargé")
    expected, _ = stack(tmp_path, PRODUCT=real(data, start), BAND_NAMES="4")
    for pattern in files:
        np.testing.assert_equal(
            stack(tmp_path, PRODUCT=next((tmp_path / "Téléchargé").glob(pattern)), BAND_NAMES="4")[0], expected
        )


@pytest.mark.parametrize("start", ["S2", "LC08", "S1A"])
def test_a_truncated_archive_is_refused_and_other_algorithms_point_here(tmp_path, data, start):
    whole = real(data, start)
    (cut := tmp_path / whole.name).write_bytes(whole.read_bytes()[: whole.stat().st_size * 9 // 10])
    assert "truncated or damaged" in refusal(tmp_path, PRODUCT=cut)
    with pytest.raises(QgsProcessingException, match=r"product, not one raster.*stackbands"):
        run("estimatenoise", INPUT=whole)


def test_a_product_that_gdal_opens_raw_earns_a_pointer(tmp_path, data):
    shutil.unpack_archive(real(data, "S1A"), tmp_path)
    assert "stackbands" in run("estimatenoise", INPUT=next(tmp_path.glob("*/manifest.safe"))).warnings


GML = """<eop:Mask><gml:Polygon gml:id="OPAQUE.0"><gml:exterior><gml:LinearRing><gml:posList srsDimension="2">
500060 4000000 500180 4000000 500180 3999940 500060 3999940 500060 4000000
</gml:posList></gml:LinearRing></gml:exterior></gml:Polygon></eop:Mask>"""


@both_formats
@pytest.mark.parametrize(
    ("level", "baseline", "quantum"), [("1C", 2.04, 1e4), ("1C", 5.11, 1e4), ("2A", 2.05, 2e3), ("2A", 4, 1e4)]
)
def test_sentinel_2_of_each_baseline(tmp_path, suffix, level, baseline, quantum):
    metadata = products.sentinel2_metadata(tmp_path / "a.SAFE", level, baseline, quantum)
    granule = products.sentinel2_tile(metadata.parent, level)
    if level == "2A":
        classes = np.full((18, 18), 4, np.uint8)
        classes[:3, 3:9], classes[9, :5] = [3, 8, 9, 10, 1, 0], [2, 5, 6, 7, 11]
        products.raster(granule / "IMG_DATA/R20m/T31SEA_SCL_20m.jp2", classes, 20)
    elif baseline >= 4:
        marks = np.zeros((3, 6, 6), np.uint8)
        marks[0, 0, 1] = marks[1, 0, 2] = marks[2, 3, 3] = 1
        products.raster(granule / "QI_DATA/MSK_CLASSI_B00.jp2", marks, 60)
    else:
        (granule / "QI_DATA").mkdir()
        (granule / "QI_DATA/MSK_CLOUDS_B00.gml").write_text(GML)
    bands, _ = stack(tmp_path, suffix, PRODUCT=metadata, BAND_NAMES="B01,B04,B8A,B12")
    for name, found in bands.items():
        index = list(products.METRES).index(name)
        stored = 2000 + 100 * index + np.arange(36) * 10 // products.METRES[name]
        expected = np.tile((stored - (1000 + index) * (baseline >= 4)) / quantum, (36, 1))
        expected[:6, 6:18] = np.nan
        expected[35, : 2 * (name == "B04")] = np.nan
        np.testing.assert_allclose(found, expected)
    coarse, _ = stack(tmp_path, suffix, PRODUCT=metadata, BAND_NAMES="B04", RESOLUTION=30)
    assert np.isnan(coarse["B04"]).sum() == 8 and coarse["B04"][5, 1] == pytest.approx(bands["B04"][15, 4])


def test_a_truncated_cloud_mask_is_refused(tmp_path):
    metadata = products.sentinel2_metadata(tmp_path / "a.SAFE", "1C", 2.04)
    (quality := products.sentinel2_tile(metadata.parent, "1C") / "QI_DATA").mkdir()
    mask = quality / "MSK_CLOUDS_B00.gml"
    mask.write_text(GML[:-30])
    assert mask.name in refusal(tmp_path, PRODUCT=metadata, BAND_NAMES="B02")
    mask.write_text(GML.replace(" 500060 4000000\n", " 500060\n"))
    assert mask.name in refusal(tmp_path, PRODUCT=metadata, BAND_NAMES="B02")


def test_the_tiles_of_an_early_product_are_joined(tmp_path):
    metadata = products.sentinel2_metadata(tmp_path, "1C", 2.01, name="S2A_OPER_MTD_SAFL1C_PDMC_20160101.xml")
    products.sentinel2_tile(tmp_path, "1C")
    products.sentinel2_tile(tmp_path, "1C", "T31SEB", (500_300, 4_000_000))
    bands, results = stack(tmp_path, PRODUCT=metadata, BAND_NAMES="B02")
    np.testing.assert_allclose(bands["B02"][0], (2100 + np.r_[:30, :36]) / 1e4)
    assert "cloud and shadow remain" in results.warnings


@pytest.mark.parametrize(
    ("sensor", "level", "listed", "usual"),
    [
        ("TM", "L1TP", "1 2 3 4 5 6 7", "B1 B2 B3 B4 B5 B7"),
        ("ETM", "L1GT", "1 2 3 4 5 6_VCID_1 6_VCID_2 7 8", "B1 B2 B3 B4 B5 B7"),
        ("OLI_TIRS", "L1TP", "1 2 3 4 5 6 7 8 9", "B1 B2 B3 B4 B5 B6 B7"),
        ("TM", "L2SR", "1 2 3 4 5 7", "SR_B1 SR_B2 SR_B3 SR_B4 SR_B5 SR_B7"),
    ],
)
def test_landsat_of_each_sensor(tmp_path, sensor, level, listed, usual):
    quality = np.tile(1 << np.arange(16, dtype=np.uint16), (4, 1))
    products.landsat(
        tmp_path / "scene", sensor, level, listed.split(), quality, np.uint16 if "2" in level else np.uint8
    )
    bands, _ = stack(tmp_path, PRODUCT=shutil.make_archive(tmp_path / "scene", "tar", tmp_path / "scene"))
    assert list(bands) == usual.split()
    expected = (102 * 0.003 - 0.1) / (1 if "2" in level else 0.5)
    np.testing.assert_allclose(bands[usual.split()[2]][0], [np.nan] * 5 + [expected] * 11)


@both_formats
def test_radar_is_calibrated_and_averaged_as_power(tmp_path, suffix):
    numbers = np.random.default_rng(0).integers(1, 900, (200, 120)).astype(np.uint16)
    numbers[:, :6] = 0
    manifest = products.sentinel1(tmp_path / "a.SAFE", numbers)
    lines, columns = np.indices(numbers.shape)
    expected = np.where(numbers, numbers / (500 + columns / 100 + lines / 1e4), np.nan) ** 2
    np.testing.assert_allclose(stack(tmp_path, suffix, PRODUCT=manifest)[0]["HV"], expected, rtol=2e-5)
    coarse, results = stack(tmp_path, suffix, PRODUCT=manifest, RESOLUTION=40)
    np.testing.assert_allclose(
        coarse["HH"][:, 1:], np.nanmean(expected[:, 4:].reshape(50, 4, -1, 4), (1, 3)), rtol=2e-5
    )
    assert max(point.GCPPixel for point in gdal.Open(results["OUTPUT"]).GetGCPs()) == 30
    extent = f"{3 + 205 / 111_320},{3 + 595 / 111_320},{0.5 + 705 / 110_570},{0.5 + 1495 / 110_570} [EPSG:4326]"
    np.testing.assert_allclose(
        stack(tmp_path, suffix, PRODUCT=manifest, EXTENT=extent)[0]["HH"], expected[70:150, 20:60], rtol=2e-5
    )


def test_what_is_missing_or_damaged_is_named(tmp_path):
    metadata = products.sentinel2_metadata(tmp_path / "a.SAFE", "2A", 5)
    granule = products.sentinel2_tile(metadata.parent, "2A")
    assert "band SCL" in refusal(tmp_path, PRODUCT=metadata)
    assert "no band B10" in refusal(tmp_path, PRODUCT=metadata, BAND_NAMES="B10")
    next(granule.rglob("*B11*.jp2")).unlink()
    assert "lacks the file of band B11" in refusal(tmp_path, PRODUCT=metadata, CLOUDS=False)
    metadata.write_text(metadata.read_text()[:300])
    assert "is damaged" in refusal(tmp_path, PRODUCT=metadata)
    scene = products.landsat(tmp_path / "scene", "TM", "L2SP", "123", np.full((99, 99), 8, np.uint16))
    with pytest.raises(QgsProcessingException, match="all cloud"):
        stack(tmp_path, PRODUCT=scene)
    band = next(scene.parent.glob("*B2.TIF"))
    band.write_bytes(band.read_bytes()[:9000])
    assert band.name in refusal(tmp_path, PRODUCT=scene)
    assert "GRD" in refusal(
        tmp_path, PRODUCT=products.sentinel1(tmp_path / "b.SAFE", np.ones((9, 9), np.uint16), "SLC")
    )
    assert "as “Rasters” (LAYERS)" in refusal(tmp_path, PRODUCT=band) and "both are empty" in refusal(tmp_path)
    with pytest.raises(QgsProcessingException, match="also an input"):
        run("stackbands", PRODUCT=scene, BAND_NAMES="1", OUTPUT=next(scene.parent.glob("*B1.TIF")))


@both_formats
def test_rasters_on_different_grids(tmp_path, suffix):
    fine = np.arange(2 * 40 * 40, dtype=np.int16).reshape(2, 40, 40)
    coarse = np.arange(100, dtype=np.uint8).reshape(10, 10)
    write_raster(tmp_path / "coarse.tif", coarse, 11, (500_040, 20, 0, 4_000_000, 0, -20))
    scaled = gdal.Open(str(tmp_path / "coarse.tif"), gdal.GA_Update)
    scaled.GetRasterBand(1).SetScale(0.5)
    del scaled
    write_raster(tmp_path / "fine.tif", fine, 7)
    # The same projection with another false northing, and its rows from south to north.
    write_raster(tmp_path / "south.tif", coarse[::-1] / 4, None, (500_000, 40, 0, 13_999_600, 0, 40), "EPSG:32731")
    layers = [str(tmp_path / f"{name}.tif") for name in ("coarse", "fine", "south")]
    bands, _ = stack(tmp_path, suffix, LAYERS=layers)
    expected = np.full((40, 40), np.nan)
    expected[:20, 4:24] = np.kron(np.where(coarse == 11, np.nan, coarse / 2), np.ones((2, 2)))
    south = np.kron(coarse / 4, np.ones((4, 4)))
    np.testing.assert_equal(
        bands,
        {"coarse": expected, "fine 1": np.where(fine[0] == 7, np.nan, fine[0]), "fine 2": fine[1], "south": south},
    )
    part, _ = stack(tmp_path, suffix, LAYERS=layers, EXTENT="500050,500150,3999830,3999970")
    np.testing.assert_equal(part, {name: band[3:17, 5:15] for name, band in bands.items()})
    far = write_raster(tmp_path / "far.tif", coarse, transform=(0, 20, 0, 0, 0, -20))
    assert "does not overlap" in refusal(tmp_path, LAYERS=[*layers, far])
    assert "absent.tif" in refusal(tmp_path, LAYERS=[*layers, "absent.tif"])


@both_formats
def test_each_layer_keeps_its_own_idea_of_nodata(tmp_path, suffix):
    values = np.arange(64, dtype=np.uint8).reshape(8, 8)
    plain = {"transform": None, "crs": None}
    alpha = write_raster(
        tmp_path / "a.tif", np.stack([values, (values > 9) * np.uint8(255)]), options=["ALPHA=YES"], **plain
    )
    masked = gdal.Open(write_raster(tmp_path / "m.tif", values, **plain), gdal.GA_Update)
    masked.CreateMaskBand(gdal.GMF_PER_DATASET)
    masked.GetRasterBand(1).GetMaskBand().WriteArray((values < 50) * np.uint8(255))
    del masked
    ranged = QgsRasterLayer(write_raster(tmp_path / "r.tif", values, **plain), "r")
    ranged.dataProvider().setUserNoDataValue(1, [QgsRasterRange(20, 29)])
    radar = write_raster(tmp_path / "c.tif", (values * (3 + 4j)).astype(np.complex64), **plain)
    bands, results = stack(tmp_path, suffix, LAYERS=[alpha, str(tmp_path / "m.tif"), ranged, radar])
    kept = {"a": values > 9, "m": values < 50, "r": values // 10 != 2}
    np.testing.assert_equal(
        bands, {name: np.where(valid, values, np.nan) for name, valid in kept.items()} | {"c": 5.0 * values}
    )
    assert gdal.Open(results["OUTPUT"]).GetGeoTransform(can_return_null=True) is None


@both_formats
def test_a_grid_that_is_no_multiple_of_the_finest_takes_the_nearest_pixel(tmp_path, suffix):
    coarse = np.random.default_rng(0).random((700, 900), np.float32)
    layers = [
        write_raster(tmp_path / "fine.tif", np.ones((2100, 2300), np.uint8), options=["TILED=YES"]),
        write_raster(
            tmp_path / "coarse.tif", coarse, None, (499_987.3, 27, 0, 3_999_951.7, 0, -27), options=["TILED=YES"]
        ),
    ]
    rows, columns = (
        np.floor((np.arange(n) * 10 + 5 + shift) / 27).astype(int) for n, shift in ((2100, -48.3), (2300, 12.7))
    )
    expected = np.where(((rows >= 0) & (rows < 700))[:, None], coarse[rows.clip(0, 699)][:, columns], np.nan)
    found = stack(tmp_path, suffix, LAYERS=layers)[0]["coarse"]
    edge = np.isin(np.arange(2100), [4, 1894, 1895])  # GDAL also fills a pixel that the layer only touches
    np.testing.assert_array_equal(found[~edge], expected[~edge])


def test_a_swath_is_stacked_on_the_map_of_another_layer(tmp_path):
    numbers = np.tile(np.arange(1, 61, dtype=np.uint16), (60, 1))
    products.sentinel1(tmp_path, numbers, polarisations=["VV"])
    step = 10 / 111_320, 10 / 110_570
    transform = (3, step[0], 0, 0.5 + 60 * step[1], 0, -step[1])
    optical = write_raster(tmp_path / "optical.tif", numbers, None, transform, "EPSG:4326")
    radar, mapped = stack(tmp_path, LAYERS=[str(next(tmp_path.glob("measurement/*"))), optical])[0].values()
    np.testing.assert_array_equal(radar, mapped)


@pytest.mark.parametrize("suffix", ["tif", "vrt", "img"])
def test_other_algorithms_read_the_stack_as_reflectance(tmp_path, suffix):
    scene = products.landsat(tmp_path / "scene", "TM", "L2SP", "123", np.zeros((40, 40), np.uint16))
    image = stack(tmp_path, suffix, PRODUCT=scene)[1]["OUTPUT"]
    tile = read_window(open_image(Source(image), Progress()), Window(0, 0, 1, 1))
    np.testing.assert_allclose(tile.values.ravel(), [0, 0.102, 0.206], atol=1e-7)


@both_formats
@pytest.mark.parametrize(("west", "world_west"), [(-101, 0), (179, -180), (-1, 0), (259, -180)])
def test_a_world_grid_covers_an_image_that_counts_longitude_another_way(tmp_path, suffix, west, world_west):
    longitudes = np.tile(np.float32((world_west + np.arange(180) * 2) % 360), (90, 1))
    layers = [
        write_raster(tmp_path / "a.tif", np.ones((8, 8), np.float32), None, (west, 0.25, 0, 40, 0, -0.25), "EPSG:4326"),
        write_raster(tmp_path / "world.tif", longitudes, None, (world_west, 2, 0, 90, 0, -2), "EPSG:4326"),
    ]
    expected = (west + 0.25 * np.arange(8)) // 2 * 2 % 360
    np.testing.assert_array_equal(stack(tmp_path, suffix, LAYERS=layers)[0]["world"], np.tile(expected, (8, 1)))


@both_formats
def test_signed_bytes_keep_their_sign_and_their_nodata(tmp_path, suffix):
    values, path = np.arange(-128, 128).reshape(16, 16), str(tmp_path / "signed.tif")
    if hasattr(gdal, "GDT_Int8"):
        write_raster(path, values.astype(np.int8), -128)
    else:
        write_raster(path, values.astype(np.uint8), -128, options=["PIXELTYPE=SIGNEDBYTE"])
    bands, _ = stack(tmp_path, suffix, LAYERS=[path])
    np.testing.assert_array_equal(bands["signed"], np.where(values == -128, np.nan, values))


@both_formats
@pytest.mark.parametrize("kind", ["amplitude", "complex", "dB", "hundredths of a dB"])
def test_radar_layers_are_averaged_as_power(tmp_path, suffix, kind):
    power = np.random.default_rng(0).exponential(0.1, (40, 40))
    power[:10, :15] = np.nan
    decibels = 10 * np.log10(power)
    values, nodata, unit, scale, offset = {
        "amplitude": (np.sqrt(power), None, "amplitude", 1, 0),
        "complex": (np.nan_to_num(np.sqrt(power)) * np.exp(2j), 0, "", 1, 0),
        "dB": (np.nan_to_num(decibels, nan=-9999), -9999, "dB", 1, 0),
        "hundredths of a dB": (
            np.int16(np.nan_to_num(100 * (decibels + 20), nan=-9999).round()),
            -9999,
            "dB",
            0.01,
            -20,
        ),
    }[kind]
    path = write_raster(tmp_path / "a.tif", values, np.nan if nodata is None else nodata)
    dataset = gdal.Open(path, gdal.GA_Update)
    band = dataset.GetRasterBand(1)
    band.SetUnitType(unit), band.SetScale(scale), band.SetOffset(offset)
    del band, dataset
    found = stack(tmp_path, suffix, LAYERS=[path], RESOLUTION=100)[0]["a"]
    expected = np.ma.masked_invalid(power).reshape(4, 10, 4, 10).mean(axis=(1, 3)).filled(np.nan)
    np.testing.assert_allclose(10 ** (found / 10) if unit == "dB" else found**2, expected, rtol=0.003)


def test_a_layer_with_no_valid_pixel_is_named(tmp_path):
    layers = [write_raster(tmp_path / f"{value}.tif", np.full((8, 8), value, np.uint8), 0) for value in (1, 0)]
    assert "no valid pixels: “0”" in stack(tmp_path, LAYERS=layers)[1].warnings


@both_formats
@pytest.mark.parametrize("baseline", [2.04, 5.11])
def test_lost_packets_are_left_out_of_their_own_band(tmp_path, suffix, baseline):
    metadata = products.sentinel2_metadata(tmp_path / "a.SAFE", "1C", baseline)
    quality = products.sentinel2_tile(metadata.parent, "1C") / "QI_DATA"
    if baseline >= 4:
        marks = np.zeros((8, 18, 18), np.uint8)
        marks[2, :3, 3:6] = marks[3, :3, 6:9] = marks[0, 9:] = marks[6, 12] = 1
        products.raster(quality / "MSK_QUALIT_B11.jp2", marks, 20)
    else:
        quality.mkdir()
        kinds = {"MSI_LOST": GML, "ANC_DEG": GML.replace("3999940", "3999700")}
        (quality / "MSK_TECQUA_B11.gml").write_text(
            "".join(f"<MaskFeature><maskType>{kind}</maskType>{gml}</MaskFeature>" for kind, gml in kinds.items())
        )
    job = {"PRODUCT": metadata, "BAND_NAMES": "B02,B11", "CLOUDS": False}
    bands, results = stack(tmp_path, suffix, **job)
    lost = np.zeros((36, 36), bool)
    lost[:6, 6:18] = True
    assert (np.isnan(bands["B11"]) == lost).all() and np.isfinite(bands["B02"]).all()
    assert ("5.56% of B11" in results.notes) == (suffix == "tif")
    assert np.isnan(stack(tmp_path, suffix, **job, RESOLUTION=60)[0]["B11"]).sum() == 2


def test_what_is_cut_from_a_layer_is_told(tmp_path):
    def told(left, width, **options):
        layers = [
            write_raster(
                tmp_path / f"{name}.tif", np.ones((20, side), np.uint8), None, (500_000 + 10 * x, 10, 0, 4e6, 0, -10)
            )
            for name, x, side in (("a", 0, 20), ("b", left, width))
        ]
        return stack(tmp_path, LAYERS=layers, **options)[1]

    assert all(part in told(15, 20).warnings for part in ("75% of “b”", "covers 25%", "Combine scenes"))
    assert "80% of “b”" in told(-40, 100).warnings
    assert not told(-40, 100, EXTENT="500000,500100,3999900,4000000").warnings
    shifted = told(1, 20)
    assert "5% of “b”" in shifted.notes and not shifted.warnings


@pytest.mark.parametrize("marker", [np.finfo(float).min, np.finfo(float).max])
def test_the_largest_doubles_stay_nodata_when_gdal_rewrites_a_virtual_stack(tmp_path, marker):
    values = np.where(np.eye(8), marker, 0.1)
    output = stack(tmp_path, "vrt", LAYERS=[write_raster(tmp_path / "a.tif", values, marker)])[1]["OUTPUT"]
    dataset = gdal.Open(output)
    dataset.GetRasterBand(1).ComputeStatistics(False)
    del dataset
    np.testing.assert_array_equal(read_raster(output), np.where(np.eye(8), np.nan, 0.1))


def test_a_damaged_layer_is_named(tmp_path):
    values = np.random.default_rng(0).random((300, 300), np.float32)
    whole = write_raster(tmp_path / "whole.tif", values, options=["COMPRESS=DEFLATE"])
    content = (tmp_path / "whole.tif").read_bytes()
    (tmp_path / "cut.tif").write_bytes(content[:200_000])
    assert "“cut”" in refusal(tmp_path, LAYERS=[whole, str(tmp_path / "cut.tif")])
    (tmp_path / "holed.tif").write_bytes(content[:100_000] + bytes(50_000) + content[150_000:])
    with pytest.raises(QgsProcessingException, match="“holed”"):
        stack(tmp_path, LAYERS=[whole, str(tmp_path / "holed.tif")])


def test_only_what_was_asked_for_is_opened(tmp_path, monkeypatch):
    scene = products.landsat(tmp_path / "scene", "OLI_TIRS", "L2SP", "456", np.zeros((4, 4), np.uint16))
    monkeypatch.chdir(scene.parent)
    assert "takes one file, but 2" in refusal(tmp_path, PRODUCT=[str(scene), str(scene)])
    assert list(stack(tmp_path, PRODUCT=[str(scene)], BAND_NAMES="sr_b6 4")[0]) == ["SR_B6", "SR_B4"]
    assert "no band ST_B6" in refusal(tmp_path, PRODUCT=scene, BAND_NAMES="ST_B6")
    level_1 = products.landsat(tmp_path / "level 1", "TM", "L1TP", "456", np.zeros((4, 4), np.uint16))
    assert "no band SR_B4" in refusal(tmp_path, PRODUCT=level_1, BAND_NAMES="SR_B4")


@pytest.mark.parametrize("listed", ["1234", "4567"])
def test_landsat_mss_is_drawn_in_infrared_and_may_lack_a_band(tmp_path, listed):
    scene = products.landsat(tmp_path / "a", "MSS", "L1GS", listed, np.zeros((4, 4), np.uint16), np.uint8, listed[3])
    bands, results = stack(tmp_path, PRODUCT=scene)
    assert list(bands) == [f"B{n}" for n in listed[:3]] and f"B{listed[3]} as missing" in results.warnings
    layer, infrared = QgsRasterLayer(results["OUTPUT"]), (102 * 0.003 - 0.1) / 0.5
    assert layer.renderer().usesBands() == [3, 2, 1]
    assert layer.renderer().redContrastEnhancement().maximumValue() > 0.99 * infrared
    assert "as missing" in refusal(tmp_path, PRODUCT=scene, BAND_NAMES=listed[3])


@both_formats
@pytest.mark.parametrize("processor", ["002.84", "002.90"])
def test_sentinel_1_states_its_unit_and_its_border_noise(tmp_path, suffix, processor):
    manifest = products.sentinel1(tmp_path / "a.SAFE", np.full((20, 20), 90, np.uint16), processor=processor)
    results = stack(tmp_path, suffix, PRODUCT=manifest)[1]
    assert ("border noise" in results.warnings) == (processor == "002.84")
    assert [band.unit for band in open_image(Source(results["OUTPUT"]), Progress()).bands] == ["intensity"] * 2


def test_untagged_classes_decibels_and_fill_survive_a_larger_pixel(tmp_path):
    speckle, columns = (
        np.random.default_rng(0).exponential(size=(100, 100)).astype(np.float32),
        np.indices((100, 100))[1],
    )
    layers = {
        "cover": np.where(columns < 22, 10, 50).astype(np.uint8),
        "radar": 10 * np.log10(0.1 * speckle),
        "height": np.where(columns < 22, -9999, 300 + speckle),
    }
    paths = [write_raster(tmp_path / f"{name}.tif", values) for name, values in layers.items()]
    bands, results = stack(tmp_path, LAYERS=paths, RESOLUTION=50)
    assert set(bands["cover"].flat) == {10, 50} and bands["radar"].mean() == pytest.approx(-10, abs=0.2)
    assert np.nanmin(bands["height"]) > 300 and "-9999 of “height”" in results.warnings


@pytest.mark.parametrize(
    ("sensor", "listed", "red", "nir"),
    [
        ("OLI_TIRS", "1234567", 3, 4),
        ("ETM", "123457", 2, 3),
        ("TM", "123457", 2, 3),
        ("MSS", "1234", 1, 3),
        ("MSS", "4567", 1, 3),
    ],
)
def test_indices_find_their_bands_on_every_landsat_and_again_in_the_stack(tmp_path, sensor, listed, red, nir):
    product = products.landsat(tmp_path, sensor, "L1TP", list(listed), np.zeros((8, 8), np.uint16))
    red, nir = ((100 + index) * (index + 1) / 1000 - 0.1 for index in (red, nir))
    only = run("stackbands", PRODUCT=product, BAND_NAMES=listed[0], INDICES="NDVI", OUTPUT=tmp_path / "only.tif")
    plain = run("stackbands", PRODUCT=product, OUTPUT=tmp_path / "plain.tif")["OUTPUT"]
    again = run("stackbands", LAYERS=[plain], INDICES="NDVI", OUTPUT=tmp_path / "again.tif")
    assert len(read_raster(only["OUTPUT"])) == 2 and "NDVI" in only.notes
    for made in (only, again):
        np.testing.assert_allclose(read_raster(made["OUTPUT"])[-1], (nir - red) / (nir + red), 1e-5)


def test_a_stack_of_dates_keeps_them_in_its_band_names(tmp_path):
    files = []
    for day, nir in (("20230105", 0.3), ("2023-06-30", 0.7)):
        files.append(write_raster(tmp_path / f"s2_{day}.tif", np.array([0.1, nir])[:, None, None] * np.ones((2, 8, 8))))
        dataset = gdal.Open(files[-1], gdal.GA_Update)
        for number, name in enumerate(("B04", "B08"), 1):
            dataset.GetRasterBand(number).SetDescription(name)
        del dataset
    made = run("stackbands", LAYERS=files, INDICES="NDVI", OUTPUT=tmp_path / "stack.tif")
    assert (
        "B04 2023-01-05, B08 2023-01-05, B04 2023-06-30, B08 2023-06-30, NDVI 2023-01-05, NDVI 2023-06-30" in made.notes
    )
    np.testing.assert_allclose(read_raster(made["OUTPUT"])[4:, 0, 0], [0.5, 0.75], 1e-6)
    with pytest.raises(QgsProcessingException, match="End .* in .tif"):
        run("stackbands", LAYERS=files, INDICES="NDVI", OUTPUT=tmp_path / "stack.vrt")


@both_formats
def test_layers_are_brought_to_another_crs_with_their_values(tmp_path, suffix):
    values = np.arange(1, 3601, dtype=np.uint16).reshape(60, 60)
    layer = write_raster(tmp_path / "a.tif", values, 0)
    bands, results = stack(tmp_path, suffix, LAYERS=[layer], CRS="EPSG:3035")
    made = gdal.Open(results["OUTPUT"])
    left, width, _, top, _, _ = made.GetGeoTransform()
    bounds = left, top - width * made.RasterYSize, left + width * made.RasterXSize, top
    expected = gdal.Warp(
        "", layer, format="MEM", dstSRS="EPSG:3035", outputBounds=bounds, xRes=10, yRes=10
    ).ReadAsArray()
    assert (np.nan_to_num(bands["a"]) == expected).mean() > 0.99 and (expected > 0).sum() == pytest.approx(
        3600, rel=0.01
    )
    assert (width, left % 10, top % 10) == (10, 0, 0)
    np.testing.assert_array_equal(stack(tmp_path, suffix, LAYERS=[layer], CRS=CRS)[0]["a"], values)
