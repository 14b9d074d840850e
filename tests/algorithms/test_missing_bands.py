"""Pixels that lack some of their bands, as on the cloudy dates of a stack."""

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException

from noisewise.core.shared.supervised.imputation import fit_factor_model
from support import landscape
from support.files import read_json, read_raster, write_features, write_raster
from support.toolbox import run

AUTOMATIC = {"METHOD": 4, "TREES": 6}


def dates(lacking):
    """Eight dates of the drawn scene, each with a cloud: rows in which so many of them are NaN."""
    values = landscape.cube(3)[:8].astype(np.float32)
    for rows, count in lacking:
        for column in range(0, 90, 10):
            values[(np.arange(count) + column // 10) % 8, rows, column : column + 10] = np.nan
    return values


def test_imputed_values_are_the_conditional_means_of_the_factor_model():
    generator = np.random.default_rng(0)
    whole = generator.standard_normal((3000, 2)) @ generator.standard_normal((2, 6)) * 10 + 100
    pixels = np.where(generator.random(whole.shape) < 0.25, np.nan, whole + generator.standard_normal(whole.shape))
    pixels = pixels[np.isnan(pixels).sum(axis=1) <= 3]
    model = fit_factor_model(pixels)
    values, missing = np.ascontiguousarray(pixels.T[:, None, :200], np.float32), np.isnan(pixels.T[:, None, :200])
    uncertainty = model.fill(values, np.ascontiguousarray(missing))[0]

    covariance = model.loadings @ model.loadings.T + np.diag(model.noises)
    for pixel, filled, unknown in zip(pixels[:200], values[:, 0].T, uncertainty, strict=True):
        lost, residuals = np.isnan(pixel), np.arcsinh((pixel - model.centres) / model.scales) - model.means
        gains = covariance[lost][:, ~lost] @ np.linalg.inv(covariance[~lost][:, ~lost])
        expected = model.centres[lost] + model.scales[lost] * np.sinh(model.means[lost] + gains @ residuals[~lost])
        left = (covariance[lost][:, lost] - gains @ covariance[~lost][:, lost]).diagonal() / covariance.diagonal()[lost]
        np.testing.assert_allclose(filled[lost], expected, rtol=1e-4)
        np.testing.assert_array_equal(filled[~lost], pixel[~lost].astype(np.float32))
        assert unknown == pytest.approx(np.sqrt(left).sum() / 6, abs=1e-4)


def test_a_stack_with_a_gap_in_every_pixel_is_mapped_and_the_emptiest_pixels_are_owned_up_to(tmp_path):
    values = dates([(np.s_[:20], 1), (np.s_[20:50], 4), (np.s_[50:], 5)])
    check = write_features(tmp_path / "check.gpkg", landscape.areas())
    given = landscape.scene(tmp_path, values=values) | AUTOMATIC | {"OUTPUT_CONFIDENCE": tmp_path / "c.tif"}
    results = run(
        "classify", **given, VALIDATION=check, OUTPUT_JSON=tmp_path / "a.json", OUTPUT_REPORT=tmp_path / "a.html"
    )
    found, confidence = read_raster(results["OUTPUT"]), read_raster(tmp_path / "c.tif")
    assert (found == landscape.TRUTH)[:50].mean() > 0.99 and (found[50:] == 255).all()
    assert np.median(confidence[:18]) > np.median(confidence[22:50]) + 0.02
    # Four rows of each class's thirty labelled ones are blank.
    figures = read_json(tmp_path / "a.json")
    assert figures["unmapped_share"] == pytest.approx(1 / 6) and figures["unmapped_reference_share"] == pytest.approx(
        4 / 30
    )
    assert figures["overall_accuracy_with_unmapped"] == pytest.approx(26 / 30, abs=0.01)
    assert "blank at 13.3% of the labelled pixels" in results.notes
    assert "Labelled pixels unmapped" in (tmp_path / "a.html").read_text()

    assert (read_raster(run("classify", **given, MAX_MISSING=0.7)["OUTPUT"]) == landscape.TRUTH).mean() > 0.98
    with pytest.raises(QgsProcessingException, match="no valid pixels"):
        run("classify", **given, MAX_MISSING=0)
    with pytest.raises(QgsProcessingException, match="MAX_MISSING"):
        run("classify", **given, MAX_MISSING=1.5)


def test_a_model_from_a_clear_stack_maps_a_cloudy_one_whatever_the_tiles(tmp_path, monkeypatch):
    run("classify", **landscape.scene(tmp_path, values=dates([])), **AUTOMATIC, OUTPUT_MODEL=tmp_path / "m.json")
    values = dates([(np.s_[10:40], 2)])
    values[5] = np.nan
    given = {"INPUT": write_raster(tmp_path / "b.tif", values), "MODEL": tmp_path / "m.json"}
    given |= {"OUTPUT": tmp_path / "o.tif", "OUTPUT_CONFIDENCE": tmp_path / "c.tif"}
    assert (read_raster(run("applyclassifier", **given)["OUTPUT"]) == landscape.TRUTH).mean() > 0.99
    whole = read_raster(tmp_path / "c.tif")
    monkeypatch.setenv("NOISEWISE_TILE", "32")
    np.testing.assert_array_equal(read_raster(run("applyclassifier", **given)["OUTPUT_CONFIDENCE"]), whole)


def test_a_bands_own_mask_hides_that_band_alone(tmp_path):
    values = dates([(np.s_[10:40], 2)])
    expected = read_raster(run("classify", **landscape.scene(tmp_path, values=values), **AUTOMATIC)["OUTPUT"])
    given = landscape.scene(tmp_path, values=np.nan_to_num(values, nan=7777))
    with_masks = gdal.Open(given["INPUT"], gdal.GA_Update)
    gdal.SetThreadLocalConfigOption("GDAL_TIFF_INTERNAL_MASK", "NO")
    for number in range(1, len(values) + 1):
        with_masks.GetRasterBand(number).CreateMaskBand(0)
    for number, plane in enumerate(values, 1):
        with_masks.GetRasterBand(number).GetMaskBand().WriteArray(255 * np.isfinite(plane))
    gdal.SetThreadLocalConfigOption("GDAL_TIFF_INTERNAL_MASK", None)
    del with_masks
    np.testing.assert_array_equal(read_raster(run("classify", **given, **AUTOMATIC)["OUTPUT"]), expected)
    assert (expected != 255).all()


def test_slovenia_with_its_clouds(tmp_path, data):
    scene = data / "landcover/slovenia_ndvi"
    given = {"INPUT": scene / "image.tif", "TRAINING_RASTER": scene / "half_1.tif", "OUTPUT": tmp_path / "m.tif"}
    found, truth = read_raster(run("classify", **given, METHOD=4)["OUTPUT"]), read_raster(scene / "half_2.tif")
    assert (found == truth)[truth > 0].mean() >= 0.88 and (found == 255).mean() < 0.01


def test_gaps_that_follow_a_class_are_warned_of_and_others_are_not(tmp_path):
    values = dates([])
    values[:3, :, :30] = np.nan
    assert (
        "“crop” lack bands 1 to 3" in run("classify", **landscape.scene(tmp_path, values=values), **AUTOMATIC).warnings
    )
    values = dates([])
    values[:3, :30] = np.nan
    assert not run("classify", **landscape.scene(tmp_path, values=values), **AUTOMATIC).warnings
