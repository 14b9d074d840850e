"""The detectors off their plainest models: no more is found than was asked for, or the log says so."""

import numpy as np
import pytest
from scipy import ndimage

from support import clutter as c, fields as f
from support.files import read_json, read_raster, write_raster
from support.toolbox import run

MEAN, MEDIAN, MAXIMUM = range(3)
SHAPE = (400, 400)


def targets(folder, image, **options):
    image = image.astype(np.float32) if image.dtype == float else image
    return c.detect(write_raster(folder / "in.tif", image), folder, **options)


def anomalies(folder, image, **options):
    return f.detect(write_raster(folder / "in.tif", image.astype(np.float32)), folder, **options)


@pytest.mark.parametrize(
    ("model", "offset", "options"), [(1, 280, {}), (6, 0.03, {"METHOD": MEDIAN}), (2, -0.045, {"SCALE": 2})]
)
def test_skewed_clutter_with_an_offset(tmp_path, model, offset, options):
    image = c.clutter(model, SHAPE, trend=False) + np.float32(offset)
    result = targets(tmp_path, image, FALSE_ALARM=1e-3, GUARD=5, WINDOW=9, **options)
    assert c.marked_share(result.mask) == pytest.approx(1e-3, rel=0.25)
    assert "with an offset" in result.notes
    assert not result.warnings


@pytest.mark.parametrize(("fields", "rule", "window"), [(2, MEAN, 3), (6, MAXIMUM, 5), (0, MEAN, 3)])
def test_a_target_correlated_with_its_ring(tmp_path, fields, rule, window):
    smooth = c.smooth_noise((max(fields, 1), *SHAPE), 0.9)
    image, model = (np.square(smooth).mean(axis=0), 2) if fields else (280 + smooth[0], 4)
    mask = targets(tmp_path, image, METHOD=rule, CLUTTER=model, GUARD=1, WINDOW=window, FALSE_ALARM=1e-3).mask
    assert c.marked_share(mask) == pytest.approx(1e-3, rel=0.35)


@pytest.mark.parametrize(("gain", "dtype"), [(1, np.uint16), (0.04, np.float32)])
def test_a_quiet_frame_is_not_taken_for_a_compressed_quicklook(tmp_path, gain, dtype):
    frame, places = 7000 + 1.5 * c.smooth_noise(SHAPE, 0.6), np.s_[30::40, 30::40]
    frame[places] += 12
    result = targets(tmp_path, (gain * np.rint(frame)).astype(dtype))
    assert result.mask[places].all()
    assert not result.warnings


@pytest.mark.parametrize("width", [0, 1, 6])
def test_noise_holds_no_targets(tmp_path, width):
    result = targets(tmp_path, 280 + c.smooth_noise(SHAPE, width), FALSE_ALARM=1e-3)
    assert c.marked_share(result.mask) < 1.5e-3 or (width > 1 and "rough guide" in result.warnings)
    assert width > 1 or not result.warnings


def test_clutter_that_no_model_fits_is_warned_of(tmp_path):
    assert "No clutter model fits" in targets(tmp_path, 280 + np.random.default_rng(0).standard_t(4, SHAPE)).warnings
    assert "Gaussian model does not fit" in targets(tmp_path, c.clutter(1, SHAPE), CLUTTER=4).warnings


CLIPPED = {
    "at 0": lambda power: np.maximum(power, 0),
    "at a floor": lambda power: np.where(power > 0, power, 1e-5),
    "decibels": lambda power: 10 * np.log10(np.maximum(power, 1e-5)),
    "amplitude": lambda power: np.rint(1e4 * np.sqrt(np.maximum(power, 0))).astype(np.uint16),
}


@pytest.mark.parametrize(
    ("form", "noise", "rule"),
    [("at 0", 0.85, MEAN), ("at a floor", 0.5, MEDIAN), ("decibels", 1.1, MEDIAN), ("amplitude", 0.85, MEAN)],
)
def test_radar_less_its_noise_floor_and_clipped(tmp_path, form, noise, rule):
    sea, places = c.clutter(2, (500, 500), trend=False), np.s_[30::150, 30::150]
    sea[places] = 0.05 * 5.5
    result = targets(tmp_path, CLIPPED[form](sea - np.float32(0.05 * noise)), METHOD=rule, FALSE_ALARM=1e-3)
    assert c.marked_share(result.mask) == pytest.approx(1e-3, rel=0.3)
    assert result.mask[places].all() and not result.warnings


def test_a_misfit_is_not_blamed_for_real_targets(data, tmp_path):
    blamed = []
    for path, truth in list(c.thermal_images(data))[::2]:
        result = c.detect(path, tmp_path)
        if "No clutter model fits" in result.warnings:
            blamed.append(np.count_nonzero((result.mask == 1) & ~ndimage.binary_dilation(truth, iterations=3)))
    assert 0 < len(blamed) <= 4 and min(blamed) > 5  # under one false alarm is asked for in each


@pytest.mark.parametrize("distribution", ["gamma", "Student", "Gaussian"])
def test_anomalies_are_warned_of_where_the_background_is_not_gaussian(tmp_path, distribution):
    generator, shape = np.random.default_rng(0), (4, 200, 200)
    cube = {"gamma": generator.gamma(4, 1, shape), "Student": generator.standard_t(5, shape)}.get(distribution)
    if cube is None:
        cube = generator.standard_normal(shape)
        cube[0, 20::30, 20::30] += 10
    assert ("not Gaussian" in anomalies(tmp_path, cube, METHOD=0).warnings) == (distribution != "Gaussian")


def test_a_despeckled_image_is_warned_of(tmp_path):
    sea = c.clutter(2, (256, 256))
    assert not targets(tmp_path, sea).warnings
    ours = read_raster(run("despeckle", INPUT=tmp_path / "in.tif", OUTPUT=tmp_path / "lee.tif")["OUTPUT"])
    for filtered in (ours, 10 * np.log10(ndimage.uniform_filter(sea, 3))):
        assert "If it was despeckled" in targets(tmp_path, filtered).warnings


@pytest.mark.parametrize(("rule", "statistic"), [(MEAN, np.mean), (MEDIAN, np.median), (MAXIMUM, np.max)])
def test_typed_constants_give_the_papers_general_rule(tmp_path, rule, statistic):
    image = np.random.default_rng(0).integers(-20, 60, (60, 70)).astype(np.int16)
    rings = np.lib.stride_tricks.sliding_window_view(image, (3, 3)).reshape(58, 68, 9)
    expected = rings[..., 4] - 0.75 * statistic(np.delete(rings, 4, axis=2), axis=2)
    options = {"METHOD": rule, "GUARD": 1, "WINDOW": 3, "OUTPUT_SCORE": tmp_path / "score.tif"}
    mask = targets(tmp_path, image, THRESHOLD_FACTOR=0.75, THRESHOLD_OFFSET=12, **options).mask
    np.testing.assert_array_equal(mask[1:-1, 1:-1], expected >= 12)
    np.testing.assert_allclose(read_raster(options["OUTPUT_SCORE"])[1:-1, 1:-1], expected, atol=1e-4)


@pytest.mark.parametrize(
    ("model", "typed", "factor", "offset"),
    [
        (1, {"THRESHOLD_FACTOR": 3}, 3, 0),
        (1, {"THRESHOLD_OFFSET": -0.1}, 6.22624, -0.1),  # the paper's c for 8 cells at 0.01
        (4, {"THRESHOLD_OFFSET": 0.9}, 1, 0.9),
    ],
)
def test_an_empty_constant_keeps_its_own_value(tmp_path, model, typed, factor, offset):
    image = c.clutter(model, (200, 200)).astype(float)
    level = (9 * ndimage.uniform_filter(image, 3) - image) / 8
    mask = targets(tmp_path, image, CLUTTER=model, GUARD=1, WINDOW=3, FALSE_ALARM=0.01, **typed).mask
    np.testing.assert_array_equal(mask[1:-1, 1:-1], (image - factor * level >= offset)[1:-1, 1:-1])


def test_the_slow_threshold_settles_from_any_start(tmp_path):
    options = {"CLUTTER": 1, "METHOD": 6, "FALSE_ALARM": 0.01, "SLOW_STEP": 0.02, "OUTPUT_JSON": tmp_path / "a.json"}
    for start in (1, 9):
        targets(tmp_path, c.clutter(1, SHAPE, trend=False), SLOW_START=start, **options)
        path = [step["threshold"] for step in read_json(options["OUTPUT_JSON"])["slow_threshold"]]
        assert (path[0], path[-1]) == (start, pytest.approx(-np.log(0.01), abs=0.3))


@pytest.mark.parametrize("kind", ["white", "smooth", "autoregressive"])
def test_a_small_cube_of_noise_holds_no_anomalies_on_its_rim_or_within(tmp_path, kind):
    cube = f.field(24, 100) if kind == "autoregressive" else c.smooth_noise((24, 100, 100), 2 * (kind == "smooth"))
    result = anomalies(tmp_path, cube)
    assert ("too few to learn" in result.warnings) == (kind == "smooth")
    assert result.mask.sum() <= 6 or kind == "smooth"  # one is expected


@pytest.mark.parametrize("width", [0, 2])
@pytest.mark.parametrize("method", [0, 1, 3])
def test_noise_holds_no_anomalies_by_any_rule(tmp_path, method, width):
    result = anomalies(tmp_path, c.smooth_noise((3, 240, 240), width), METHOD=method, FALSE_ALARM=1e-3)
    assert c.marked_share(result.mask) < 2.5e-3 and not result.warnings


@pytest.mark.parametrize(("level", "row", "options"), [(30, 100, {}), (3000, 4, {}), (300, 100, {"TARGET": 3})])
def test_a_bright_anomaly_has_no_echoes_and_hides_no_neighbour(tmp_path, level, row, options):
    image = f.field(3, 200)
    image[0, row : row + 3, 100:103] += level
    assert anomalies(tmp_path, image, FALSE_ALARM=1e-8, **options)["COUNT"] == 1
    image[2, row + 1, 107] += 20
    assert anomalies(tmp_path, image, FALSE_ALARM=1e-8).mask[row + 1, 107] == 1


def test_only_the_proportions_of_known_levels_matter(tmp_path):
    plain, *extreme = (
        anomalies(tmp_path, f.field(3, 60), METHOD=2, LEVELS=f"2e{power}, 1e{power}, 0").score
        for power in (0, -300, 300)
    )
    np.testing.assert_allclose(extreme, [plain, plain], atol=1e-4)


@pytest.mark.parametrize(("target", "guard", "window"), [(1, 9, 11), (1, 61, 63), (2, 10, 11)])
def test_a_ring_one_pixel_thick(tmp_path, target, guard, window):
    mask = anomalies(tmp_path, f.field(3, 200), TARGET=target, GUARD=guard, WINDOW=window, FALSE_ALARM=0.01).mask
    assert c.marked_share(mask) == pytest.approx(0.01, rel=0.4)
