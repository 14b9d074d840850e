"""Radar values that could be taken for another scale."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException

from support.files import read_raster, write_raster
from support.toolbox import run

SPECKLE = np.random.default_rng(0).gamma(4, 1 / 4, (200, 200)).astype(np.float32)


def despeckle(folder, values, **options):
    return run("despeckle", INPUT=write_raster(folder / "in.tif", values), OUTPUT=folder / "out.tif", **options)


def test_a_despeckled_image_keeps_its_scale(tmp_path):
    smooth = despeckle(tmp_path, 60 * np.sqrt(SPECKLE), WINDOW=7)["OUTPUT"]
    result = run("estimatenoise", INPUT=smooth, NOISE=1)
    assert "judged to be amplitude" in result.notes and result["LOOKS"] > 50
    unnamed = write_raster(tmp_path / "unnamed.tif", read_raster(smooth))
    assert "set “Radar values are” (SCALE)" in run("estimatenoise", INPUT=unnamed, NOISE=1).warnings


@pytest.mark.parametrize("clean", [np.full((200, 200), 100.0), np.linspace(50, 90, 40_000).reshape(200, 200).T])
def test_speckle_multiplies_a_clean_image(tmp_path, clean):
    result = run("addnoise", INPUT=write_raster(tmp_path / "a.tif", clean), NOISE=1, LOOKS=4, OUTPUT=tmp_path / "b.tif")
    assert (read_raster(result["OUTPUT"]) / clean).var() == pytest.approx(1 / 4, rel=0.05)


@pytest.mark.parametrize(
    "values", [np.where(np.arange(200) < 120, -9999, SPECKLE), np.int16(1000 * np.log10(SPECKLE) - 1500)]
)
def test_values_that_decibels_cannot_reach_are_refused(tmp_path, values):
    with pytest.raises(QgsProcessingException, match="decibels cannot reach.*NODATA.*hundredths"):
        despeckle(tmp_path, values)


def test_noise_subtracted_intensity_is_accepted_but_decibels_around_zero_are_not(tmp_path):
    assert "count as 0" in despeckle(tmp_path, 0.01 * (SPECKLE - 0.4), SCALE=2).warnings
    with pytest.raises(QgsProcessingException, match="set “.*” .SCALE. to decibels"):
        despeckle(tmp_path, 10 * np.log10(SPECKLE) + 2, SCALE=2)


def test_an_edge_map_that_marks_nearly_everything_says_so(tmp_path):
    source = write_raster(tmp_path / "in.tif", SPECKLE)
    result = run("detectedges", INPUT=source, METHOD=7, SCALE=2, LOOKS=200, OUTPUT=tmp_path / "edges.tif")
    assert "Most of “in” is marked" in result.warnings


def test_tenths_of_a_decibel_are_plausible_in_no_scale(tmp_path):
    tenths = np.int16(np.rint(100 * np.log10(SPECKLE)))
    with pytest.raises(QgsProcessingException, match="in no scale.*vary [34].. times.*tenths"):
        despeckle(tmp_path, tenths - 120)
    with pytest.raises(QgsProcessingException, match="in no scale.*far below.*tenths"):
        despeckle(tmp_path, tenths // 8 - 120)
    assert "tenths" in despeckle(tmp_path, tenths - 120, SCALE=3).warnings
    assert "in any scale" in despeckle(tmp_path, tenths + 450).warnings
    assert not despeckle(tmp_path, tenths / 10 - 12).warnings


@pytest.mark.parametrize("in_decibels", [False, True])
@pytest.mark.parametrize("method", [0, 4])
def test_the_floor_of_noise_removal_leaves_no_holes(tmp_path, method, in_decibels):
    truth = np.where(np.arange(200) < 100, 0.001, 0.03)
    power = np.maximum((truth + 0.002) * SPECKLE - 0.002, 1e-6 * in_decibels)
    values = 10 * np.log10(power) if in_decibels else power
    smooth = read_raster(despeckle(tmp_path, values, METHOD=method, WINDOW=7)["OUTPUT"])
    smooth = 10 ** (smooth / 10) if in_decibels else smooth
    for field in (np.s_[:, :90], np.s_[:, 110:]):
        assert smooth[field].mean() == pytest.approx(power[field].mean(), rel=0.04)
        assert np.mean(smooth[field] < power[field].mean() / 3) < 0.005
    edges = run("detectedges", INPUT=tmp_path / "in.tif", METHOD=7, OUTPUT=tmp_path / "edges.tif")
    assert "floor that noise removal leaves" in edges.warnings


def test_a_zero_border_is_no_noise_floor(tmp_path):
    rows, columns = np.indices(SPECKLE.shape)
    assert "floor" not in despeckle(tmp_path, SPECKLE * (columns > 20 + rows / 5) * (columns != 150)).notes


def test_a_small_calibrated_chip_is_linear(tmp_path):
    # Bright ground with a dark pond has the longer lower tail that decibels have.
    chip = 0.8 * np.sqrt(np.random.default_rng(1).gamma(20, 1 / 20, (16, 16)))
    chip[:5, :6] /= 8
    dataset = gdal.Open(despeckle(tmp_path, chip)["OUTPUT"])
    assert dataset.GetRasterBand(1).GetDescription() in ("amplitude", "intensity")


def test_the_dates_of_a_stack_get_one_scale(tmp_path):
    generator = np.random.default_rng(2)
    dates = np.sqrt(0.1 * generator.exponential(size=(3, 128, 128)))
    dates[0] *= generator.lognormal(0, 0.7, (128, 128))  # alone, so rough a date passes for intensity
    assert "judged to be intensity" in despeckle(tmp_path, dates[0]).notes
    result = gdal.Open(despeckle(tmp_path, dates, BANDS=[1, 2, 3])["OUTPUT"])
    assert [result.GetRasterBand(number).GetUnitType() for number in (1, 2, 3)] == ["amplitude"] * 3


@pytest.mark.parametrize("looks", [1, 4])
def test_a_chip_as_dark_as_the_subtracted_noise_is_intensity(tmp_path, looks):
    chip = 0.0032 * np.random.default_rng(0).gamma(looks, 1 / looks, (128, 128)) - 0.003
    result = despeckle(tmp_path, chip)
    assert read_raster(result["OUTPUT"]).mean() == pytest.approx(chip.clip(0).mean(), rel=0.1)
    assert "too bright" in result.warnings and "decibels" not in result.warnings
    with pytest.raises(QgsProcessingException, match="negative values.*If noise removal"):
        despeckle(tmp_path, chip - 0.003)


def test_linear_values_are_not_taken_for_decibels_in_silence(tmp_path):
    source = write_raster(tmp_path / "converted.tif", 0.05 * SPECKLE)
    dataset = gdal.Open(source, gdal.GA_Update)
    dataset.GetRasterBand(1).SetDescription("Sigma0_VV_db")
    del dataset
    assert run("estimatenoise", INPUT=source, NOISE=1)["LOOKS"] == pytest.approx(4, rel=0.05)
    assert "never negative" in run("estimatenoise", INPUT=source, NOISE=1, SCALE=3).warnings
