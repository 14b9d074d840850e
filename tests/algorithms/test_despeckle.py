import numpy as np
import pytest
from qgis.core import QgsProcessingException

from support.files import read_raster, write_raster
from support.radar import blobs, in_every_scale, speckle, speckled
from support.toolbox import run

TO_INTENSITY = {
    "amplitude": np.square,
    "intensity": lambda values: values * 2**16,
    "decibels": lambda values: 10 ** (values / 10 + 5),
    "complex": np.square,
}


def despeckled(folder, values, nodata=None, **options):
    source = write_raster(folder / "in.tif", values, nodata)
    return read_raster(run("despeckle", INPUT=source, OUTPUT=folder / "out.tif", **options)["OUTPUT"])


def by_the_book(method, window, looks, damping):
    """One pixel, from its window with NaN for nodata."""
    own, mean, noise = window[2, 2], np.nanmean(window), 1 / looks
    variation = np.nanvar(window, ddof=1) / mean**2
    if method == 2:
        weights = np.exp(-damping * variation * np.hypot(*(np.indices((5, 5)) - 2))) * np.isfinite(window)
        return np.nansum(weights * window) / weights.sum()
    if variation <= noise:
        return mean
    if method < 2:
        return mean + (own - mean) * (1 - noise / variation) / (1 + noise * method)
    alpha = (1 + noise) / (variation - noise)
    b = (alpha - looks - 1) * mean
    return own if variation >= 2 * noise else (b + np.sqrt(b * b + 4 * alpha * looks * mean * own)) / (2 * alpha)


@pytest.mark.parametrize("method", range(4))
def test_filters_follow_their_formulas_over_valid_pixels_alone(tmp_path, monkeypatch, method):
    monkeypatch.setenv("NOISEWISE_TILE", "13")
    intensity = speckled(blobs(30), looks=2) ** 2
    intensity[10:16, 8:20] = intensity[3, 3] = np.nan
    options = {"METHOD": method, "SCALE": 2, "LOOKS": 2, "DAMPING": 0.7, "KEEP_MEAN": False}
    found = despeckled(tmp_path, np.nan_to_num(intensity, nan=-9999), -9999, **options)
    windows = np.lib.stride_tricks.sliding_window_view(
        np.pad(intensity.astype(float), 2, constant_values=np.nan), (5, 5)
    )
    expected = [[np.nan if np.isnan(w[2, 2]) else by_the_book(method, w, 2, 0.7) for w in row] for row in windows]
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize(("looks", "blur"), [(1, 0), (1, 0.8), (4, 0.8)])
@pytest.mark.parametrize("method", range(4))
def test_a_flat_area_keeps_its_mean_intensity_and_gets_smoother(tmp_path, method, looks, blur):
    intensity = speckle((256, 256), looks, blur)
    found = despeckled(tmp_path, intensity, METHOD=method)
    assert found.mean() == pytest.approx(1, abs=0.01)
    assert found.var() < intensity.var() / 3


def test_every_scale_gives_the_same_intensity(tmp_path):
    versions = in_every_scale(speckled(blobs(128)))
    results = [TO_INTENSITY[name](despeckled(tmp_path, values)) for name, values in versions.items()]
    for result in results[1:]:
        np.testing.assert_allclose(result, results[0], rtol=1e-3)


def test_a_constant_image_needs_its_looks_given(tmp_path):
    constant = np.full((40, 40), 7, np.float32)
    with pytest.raises(QgsProcessingException, match="LOOKS"):
        despeckled(tmp_path, constant)
    np.testing.assert_allclose(despeckled(tmp_path, constant, LOOKS=3), 7, rtol=1e-6)
