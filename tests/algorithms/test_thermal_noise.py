"""Removing Sentinel-1's thermal noise, what the result records, and how the radar algorithms fare on it."""

import numpy as np
import pytest
from osgeo import gdal
from scipy import ndimage

from support.files import band_items, read_features, read_raster
from support.grd import Pass, false_alarms, listed, real_product, sea
from support.toolbox import run

READY = {"BACKSCATTER": 1, "REMOVE_NOISE": True}


def opened(folder, name="out", **parameters):
    return run("stackbands", **parameters, OUTPUT=folder / f"{name}.tif")["OUTPUT"]


def bilinear(path, tag, count):
    """A table's first `count` vectors, over the first 1000 × 1000 pixels."""
    lines, pixels, values = (each[:count] for each in listed(path, "line", "pixel", tag))
    rows = np.array([np.interp(np.arange(1000), *vector) for vector in zip(pixels, values, strict=True)])
    return np.array([np.interp(np.arange(1000), np.concatenate(lines), column) for column in rows.T]).T


def test_the_real_tables_give_what_numpy_gives(tmp_path, data):
    product = real_product(data, "S1A", tmp_path)
    gains, noise, numbers = (
        next(product.rglob(f"{start}*-vh-*{end}")) for start, end in (("cal", ""), ("noise", ""), ("", "tiff"))
    )
    lines, factors = listed(noise, "line", "noiseAzimuthLut")
    power = bilinear(noise, "noiseRangeLut", 3) * np.interp(np.arange(1000), lines[-3], factors[0])[:, None]
    numbers, squares = read_raster(str(numbers)).astype(float), bilinear(gains, "sigmaNought", 3) ** 2
    expected = np.where(numbers, (numbers**2 - power) / squares, np.nan)
    found = read_raster(opened(tmp_path, PRODUCT=product, REMOVE_NOISE=True))[1]
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-8)
    assert np.median(power / squares) > 1e-3


@pytest.mark.parametrize("is_old", [False, True])
def test_both_kinds_of_table_in_part_of_an_image_and_in_decibels(tmp_path, is_old):
    orbit, numbers = Pass(), np.random.default_rng(0).integers(1, 120, (400, 400))
    given = {"PRODUCT": orbit.write(tmp_path / "a.SAFE", {"HV": numbers}, 2000, is_old), "REMOVE_NOISE": True}
    expected = (numbers**2 - orbit.noise(2000, is_old)) / orbit.sigma_gains() ** 2
    np.testing.assert_allclose(read_raster(opened(tmp_path, **given)), expected, rtol=1e-4, atol=1e-8)
    coarse = opened(tmp_path, **given, RESOLUTION=20, DECIBELS=True)
    means = expected.reshape(200, 2, 200, 2).mean(axis=(1, 3))
    np.testing.assert_allclose(read_raster(coarse), 10 * np.log10(np.maximum(means, 1e-5)), atol=0.01)
    assert band_items(coarse)["unit"] == "dB" and (means < 0).any()


def test_noise_is_not_removed_twice_nor_by_an_empty_table(tmp_path):
    numbers = {"HV": np.full((400, 400), 80)}
    empty, done = (Pass().write(tmp_path / f"{level}.SAFE", numbers, level) for level in (0, 2000))
    annotation, flag = next(done.parent.glob("annotation/*.xml")), "thermalNoiseCorrectionPerformed>"
    annotation.write_text(annotation.read_text().replace("</product>", f"<{flag}true</{flag}</product>"))
    plain = read_raster(opened(tmp_path, PRODUCT=done))
    for product, said in ((empty, "noise stays in"), (done, "already removed")):
        results = run("stackbands", PRODUCT=product, REMOVE_NOISE=True, OUTPUT=tmp_path / "a.tif")
        assert said in results.warnings + results.notes and (read_raster(results["OUTPUT"]) == plain).all()


def test_the_looks_are_recorded_and_used_until_another_program_filters_the_band(tmp_path):
    given = sea(tmp_path, 400, 0.05)
    assert float(band_items(opened(tmp_path, PRODUCT=given["PRODUCT"]))["NOISEWISE_LOOKS"]) == pytest.approx(
        4.4, rel=0.05
    )
    image = opened(tmp_path, **given)
    values, items = read_raster(image), band_items(image)
    assert float(items["NOISEWISE_LOOKS"]) == pytest.approx(values.mean() ** 2 / values.var(), rel=0.1)
    assert items["unit"] == "intensity" and items["NOISEWISE_BACKSCATTER"] == "sigma0"
    for suffix in ("tif", "vrt", "nc"):
        copy = run("stackbands", LAYERS=[image], OUTPUT=tmp_path / f"copy.{suffix}")["OUTPUT"]
        assert (
            f"{items['NOISEWISE_LOOKS']} looks (recorded)"
            in run("despeckle", INPUT=copy, OUTPUT=tmp_path / "d.tif").notes
        )
    gdal.Open(image, gdal.GA_Update).WriteArray(ndimage.uniform_filter(values, 3))
    assert "looks (estimated)" in run("despeckle", INPUT=image, OUTPUT=tmp_path / "d.tif").notes


@pytest.mark.parametrize("level", [0.001, 0.05])
@pytest.mark.parametrize("decibels", [False, True])
def test_even_ground_gives_the_false_alarms_that_were_asked_for_and_nothing_else(tmp_path, level, decibels):
    image = opened(tmp_path, **sea(tmp_path, 700, level), **READY, DECIBELS=decibels)
    assert (
        0.7 < false_alarms(tmp_path, image, 0.002) < 1.4 and false_alarms(tmp_path, image, 0.002, "detectedges") < 1.4
    )
    ships, regions = (
        run(name, INPUT=image, OUTPUT=tmp_path / f"{name}.gpkg") for name in ("detectships", "segmentregions")
    )
    assert (ships["COUNT"], regions["COUNT"]) == (0, 1) and "negative" not in ships.warnings + regions.warnings


def test_water_below_the_noise_keeps_its_level_through_despeckling_and_regions(tmp_path):
    is_water = np.indices((600, 600))[0] < 300
    given = sea(tmp_path, 600, 0.001, pattern=np.where(is_water, 1, 30))
    image = opened(tmp_path, PRODUCT=given["PRODUCT"], REMOVE_NOISE=True)
    results = run("despeckle", INPUT=image, METHOD=4, OUTPUT=tmp_path / "smooth.tif")
    noisy, smooth = read_raster(image)[:280], read_raster(results["OUTPUT"])[:280]
    assert (noisy < 0).mean() > 0.2 and smooth.min() > 0 and smooth.std() < noisy.std() / 5 and not results.warnings
    assert smooth.mean() == pytest.approx(0.001, rel=0.05)
    regions = read_features(run("segmentregions", INPUT=image, OUTPUT=tmp_path / "regions.gpkg")["OUTPUT"])
    assert sorted(row["mean_VH"] for row in regions) == pytest.approx([0.001, 0.03], rel=0.06)
    targets = run("detecttargets", INPUT=image, FALSE_ALARM=0.002, OUTPUT=tmp_path / "targets.tif")
    shares = [(read_raster(targets["OUTPUT"])[part] == 1).mean() for part in (np.s_[:280], np.s_[320:])]
    assert shares == pytest.approx([0.002, 0.002], rel=0.35) and "negative" not in targets.warnings
