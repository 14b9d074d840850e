from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from noisewise.core.base.errors import NoisewiseError
from noisewise.core.base.progress import Progress
from noisewise.core.base.sources import Source
from noisewise.core.data.geo.window import Window
from noisewise.core.data.raster.opening import open_image
from noisewise.core.data.tiles.tile import Tile
from noisewise.core.shared.speckle.scale import Scale
from noisewise.core.shared.speckle.scale_choice import declared_scale, resolve_scale
from noisewise.core.shared.speckle.speckle import Speckle, estimate_speckle, measure_speckle, speckle_field
from support.radar import speckle, squares

IMAGE = SimpleNamespace(name="scene", is_complex=False, bands=[SimpleNamespace(unit="", name="")])


def tiles(values):
    return [Tile(Window(0, 0, *values.shape), 0, values[None].astype(np.float32), np.ones(values.shape, bool))]


def neighbour_correlations(field):
    return [np.corrcoef(plane[:, 1:].ravel(), plane[:, :-1].ravel())[0, 1] for plane in (field, field.T)]


@pytest.mark.parametrize("blur", [0, (0.6, 0.9)])
@pytest.mark.parametrize("looks", [1, 4, 12])
def test_looks_and_correlation_are_recovered_among_fields(looks, blur):
    noise = speckle((320, 320), looks, blur)
    found = estimate_speckle(tiles(noise * squares(320) ** 2), Scale.INTENSITY)
    assert found.looks == pytest.approx(looks, rel=0.06)
    assert [found.correlation_x, found.correlation_y] == pytest.approx(neighbour_correlations(noise), abs=0.04)


def test_true_zeros_are_data():
    parts = np.rint(np.random.default_rng(0).normal(0, 4, (2, 256, 256)))
    intensity = np.square(parts).sum(axis=0)
    assert (intensity == 0).mean() > 0.005
    assert estimate_speckle(tiles(intensity), Scale.INTENSITY).looks == pytest.approx(1, rel=0.1)


@pytest.mark.parametrize("gain", [1e-3, 1e4])
@pytest.mark.parametrize(("looks", "blur"), [(1, 0), (1, 0.8), (5, 0), (5, 0.8)])
def test_the_scale_is_judged_at_any_gain(looks, blur, gain):
    intensity = gain * speckle((256, 256), looks, blur) * squares(256) ** 2
    versions = {Scale.AMPLITUDE: intensity**0.5, Scale.INTENSITY: intensity, Scale.DECIBELS: 10 * np.log10(intensity)}
    for scale, values in versions.items():
        assert resolve_scale(IMAGE, tiles(values), Scale.AUTOMATIC, Progress()) == scale


def test_negative_linear_values_are_refused_unless_they_are_few():
    intensity, progress = speckle((128, 128)), Progress()
    with pytest.raises(NoisewiseError, match="decibels"):
        resolve_scale(IMAGE, tiles(10 * np.log10(intensity) + 25), Scale.INTENSITY, progress)
    assert resolve_scale(IMAGE, tiles(intensity - 0.002), Scale.INTENSITY, progress) == Scale.INTENSITY
    assert "negative" in progress.warnings[0]


@pytest.mark.parametrize(
    ("name", "scale", "looks"),
    [
        ("s1_single_look_sar2sar/lely_500_amp.tif", Scale.AMPLITUDE, 1),
        ("s1_slc_complex_azores/s1_iw3_slc_vv_cint16.tif", Scale.AMPLITUDE, 1),
        ("s1_grd_ships_northsea/dn_as_published.tif", Scale.AMPLITUDE, 5),
        ("s1_grd_ships_northsea/sigma0_db_utm31n.tif", Scale.DECIBELS, 5),
    ],
)
def test_real_products_are_recognised(data, name, scale, looks):
    image = open_image(Source(str(data / "sar" / name)), Progress())
    judged, found = measure_speckle(image, Scale.AUTOMATIC, 0, Progress())
    assert (judged, found.looks) == (scale, pytest.approx(looks, rel=0.15))


@pytest.mark.parametrize("wanted", [Speckle(2.5), Speckle(1, 0.5, 0.2), Speckle(6.3, 0.3, 0.6, 1.0)])
def test_simulated_speckle_is_as_asked_in_any_window(wanted):
    whole, part = Window(-20, -20, 400, 400), Window(100, 37, 61, 130)
    field = speckle_field(whole, wanted, seed=3)
    assert stats.kstest(field[::4, ::4].ravel(), stats.gamma(wanted.looks, scale=1 / wanted.looks).cdf).statistic < 0.02
    assert neighbour_correlations(field) == pytest.approx([wanted.correlation_x, wanted.correlation_y], abs=0.025)
    np.testing.assert_array_equal(speckle_field(part, wanted, seed=3), field[part.within(whole)])


def test_a_unit_or_a_name_declares_the_scale():
    bands = [("", "Amplitude_VV"), ("intensity", "dB"), ("intensity_db", ""), ("", "Sigma0_VV_db (2)")]
    bands += [("", "db_to_intensity"), ("", "vv_db_linear"), ("K", "VV")]
    assert [declared_scale(SimpleNamespace(unit=unit, name=name)) for unit, name in bands] == [1, 2, 3, 3, 0, 0, 0]
