import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException, QgsRasterLayer, QgsRasterRange
from scipy import ndimage

from benchmarks.quality_classify import sigma_ratios
from support.files import read_json, read_raster, write_raster
from support.toolbox import run


def test_sigma_8_in_8_bits_is_30_decibels(tmp_path):
    clean = np.full((3, 200, 200), 120, np.uint8)
    result = run("addnoise", INPUT=write_raster(tmp_path / "a.tif", clean), SIGMA=8, OUTPUT=tmp_path / "b.tif")
    noise = read_raster(result["OUTPUT"]).astype(float) - clean
    assert result["MSE"] == pytest.approx(np.mean(noise**2))
    assert result["PSNR"] == pytest.approx(30.07, abs=0.08)
    assert np.abs(np.corrcoef(noise.reshape(3, -1)) - np.eye(3)).max() < 0.02
    other = run("addnoise", INPUT=tmp_path / "a.tif", SIGMA=8, SEED=2, OUTPUT=tmp_path / "c.tif")
    assert (read_raster(other["OUTPUT"]) != read_raster(result["OUTPUT"])).mean() > 0.9


@pytest.mark.parametrize(("level", "nodata"), [(3, 0), (252, 255), (100, 101)])
def test_noise_never_lands_on_nodata(tmp_path, level, nodata):
    clean = np.full((80, 80), level, np.uint8)
    clean[:10] = nodata
    result = run("addnoise", INPUT=write_raster(tmp_path / "a.tif", clean, nodata), SIGMA=8, OUTPUT=tmp_path / "b.tif")
    noisy = read_raster(result["OUTPUT"])
    np.testing.assert_array_equal(noisy == nodata, clean == nodata)
    assert noisy.dtype == np.uint8 and np.abs(noisy[10:].astype(int) - level).max() < 45


@pytest.mark.parametrize(("nodata", "limits"), [(0, (0, 0)), (255, (255, 255)), (255, (200, np.inf)), (0, (-9.5, 3))])
def test_nodata_set_on_the_layer_stays_nodata_as_the_files_own_does(tmp_path, nodata, limits):
    clean = np.full((80, 80), 10, np.uint8)
    clean[:10] = nodata
    tagged = run("addnoise", INPUT=write_raster(tmp_path / "a.tif", clean, nodata), OUTPUT=tmp_path / "b.tif")["OUTPUT"]
    layer = QgsRasterLayer(write_raster(tmp_path / "c.tif", clean), "c")
    layer.dataProvider().setUserNoDataValue(1, [QgsRasterRange(*limits)])
    dataset = gdal.Open(run("addnoise", INPUT=layer, OUTPUT=tmp_path / "d.tif")["OUTPUT"])
    assert dataset.GetRasterBand(1).GetNoDataValue() == nodata
    np.testing.assert_array_equal(dataset.ReadAsArray(), read_raster(tagged))


def test_sigma_is_in_the_units_of_a_scaled_band(tmp_path):
    source = write_raster(tmp_path / "a.tif", np.full((150, 150), 3000, np.uint16))
    gdal.Translate(str(tmp_path / "scaled.tif"), source, options="-a_scale 0.0001 -a_offset -0.1").FlushCache()
    result = run("addnoise", INPUT=tmp_path / "scaled.tif", SIGMA=0.02, OUTPUT=tmp_path / "b.tif")
    assert read_raster(result["OUTPUT"]).std() == pytest.approx(200, rel=0.03)
    assert run("estimatenoise", INPUT=result["OUTPUT"])["SIGMA"] == pytest.approx(0.02, rel=0.06)


@pytest.mark.parametrize(("scale", "to_intensity"), [(1, np.square), (2, np.abs), (3, lambda db: 10 ** (db / 10))])
def test_added_speckle_has_its_looks_and_keeps_the_mean(tmp_path, scale, to_intensity):
    source = write_raster(tmp_path / "a.tif", np.full((250, 250), 7, np.float32))
    result = run("addnoise", INPUT=source, NOISE=1, LOOKS=3, SCALE=scale, OUTPUT=tmp_path / "b.tif")
    intensity = to_intensity(read_raster(result["OUTPUT"]).astype(float))
    assert intensity.mean() == pytest.approx(to_intensity(7), rel=0.01)
    assert intensity.mean() ** 2 / intensity.var() == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize("blur", [0, 0.7])
@pytest.mark.parametrize("looks", [1, 4])
def test_looks_are_estimated_on_fields_with_white_or_correlated_speckle(tmp_path, looks, blur):
    generator = np.random.default_rng(looks)
    fields = ndimage.gaussian_filter(generator.standard_normal((2 * looks, 400, 400)), (0, blur, blur))
    speckle = np.square(fields).mean(axis=0)
    scene = np.kron(generator.choice([1, 2, 4, 8], (8, 8)), np.ones((50, 50))) * speckle
    result = run(
        "estimatenoise", INPUT=write_raster(tmp_path / "a.tif", scene), NOISE=1, OUTPUT_JSON=tmp_path / "a.json"
    )
    assert result["LOOKS"] == pytest.approx(looks, rel=0.1)
    assert result["CORRELATION"] == pytest.approx(
        np.corrcoef(speckle[1:].ravel(), speckle[:-1].ravel())[0, 1], abs=0.05
    )
    assert read_json(result["OUTPUT_JSON"])["scale"] == "intensity"


def test_texture_and_filled_areas_do_not_bias_sigma(tmp_path):
    generator = np.random.default_rng(0)
    scene = generator.normal(100, 5, (256, 256))
    scene[:, :150] += 150 * ndimage.gaussian_filter(generator.standard_normal((256, 150)), 0.8)
    scene[:60] = 50
    assert run("estimatenoise", INPUT=write_raster(tmp_path / "a.tif", scene))["SIGMA"] == pytest.approx(5, rel=0.07)


@pytest.mark.parametrize("scene", ["amazon_tm_1988", "raleigh_etm_2000"])
@pytest.mark.parametrize("sigma", [4, 8, 12, 16])
def test_sigma_on_landsat(data, tmp_path, scene, sigma):
    np.testing.assert_allclose(sigma_ratios(scene, sigma, tmp_path), 1, atol=0.1)


def test_an_image_smaller_than_a_block_is_refused(tmp_path):
    with pytest.raises(QgsProcessingException, match="8 × 8"):
        run("estimatenoise", INPUT=write_raster(tmp_path / "a.tif", np.ones((5, 5))))


def test_amplitude_intensity_and_decibels_in_one_file_have_the_same_looks(tmp_path):
    power = 0.02 * np.random.default_rng(0).gamma(4, 1 / 4, (400, 400))
    source = write_raster(tmp_path / "a.tif", np.float32([np.sqrt(power), power, 10 * np.log10(power)]))
    found = run("estimatenoise", INPUT=source, NOISE=1, OUTPUT_JSON=tmp_path / "a.json")
    bands = read_json(found["OUTPUT_JSON"])["bands"]
    assert [band["looks"] for band in bands] == pytest.approx([4] * 3, rel=0.1)
    assert [band["scale"] for band in bands] == ["amplitude", "intensity", "decibels"]
    noisy = read_raster(run("addnoise", INPUT=source, NOISE=1, LOOKS=2, OUTPUT=tmp_path / "b.tif")["OUTPUT"])
    speckle = np.array([noisy[0] ** 2, noisy[1], 10 ** (noisy[2] / 10)]) / power
    assert speckle.var(axis=(1, 2)) == pytest.approx([1 / 2] * 3, rel=0.05)


def _second_bands():
    random = np.random.default_rng(1)
    speckle = random.gamma(4.4, 1 / 4.4, (400, 400))
    return {
        "textured": (np.sqrt, np.sqrt(0.004 * speckle * random.lognormal(0, 0.25, speckle.shape))),
        "less its noise floor": (np.sqrt, np.sqrt(np.maximum(0.006 * speckle - 0.003, 1e-5))),
        "mostly below its noise floor": (np.asarray, 0.00306 * speckle - 0.003),
    }


@pytest.mark.parametrize("kind", list(_second_bands()))
def test_a_second_polarisation_with_odd_speckle_keeps_the_scale_of_the_first(tmp_path, kind):
    scaled, second = _second_bands()[kind]
    first = scaled(0.02 * np.random.default_rng(0).gamma(4.4, 1 / 4.4, second.shape))
    source = write_raster(tmp_path / "a.tif", np.float32([first, second]))
    noisy = read_raster(run("addnoise", INPUT=source, NOISE=1, LOOKS=4, OUTPUT=tmp_path / "b.tif")["OUTPUT"])
    speckle = (noisy[1] / second)[second > 0] ** (2 if scaled is np.sqrt else 1)
    assert speckle.var() == pytest.approx(1 / 4, rel=0.05)


def test_a_second_band_of_decibels_about_zero_keeps_its_negative_values(tmp_path):
    power = 1.2 * np.random.default_rng(0).gamma(4, 1 / 4, (2, 400, 400))
    source = write_raster(tmp_path / "a.tif", np.float32([power[0], 10 * np.log10(power[1])]))
    result = run("addnoise", INPUT=source, NOISE=1, LOOKS=2, OUTPUT=tmp_path / "b.tif")
    assert (10 ** (read_raster(result["OUTPUT"])[1] / 10) / power[1]).var() == pytest.approx(1 / 2, rel=0.05)
    told = run("addnoise", INPUT=source, NOISE=1, SCALE=2, OUTPUT=tmp_path / "b.tif")
    assert "count as 0" in told.warnings and result.warnings == ""
