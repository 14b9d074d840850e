"""Anomalies as objects on real ground, and the limit on objects."""

import numpy as np
import pytest
from scipy import ndimage

from noisewise.core.api import Progress, Source
from noisewise.core.data.engine.sampling import sample_tiles
from noisewise.core.data.raster.opening import open_image
from noisewise.core.methods.anomaly import ground, ground_kernels
from noisewise.core.shared.speckle.shape import has_speckle
from support import fields as f
from support.files import read_features, read_json, write_raster

SIDE = 240
STEP = np.array([1, -1, 0.5], np.float32)[:, None, None]
Y, X = np.mgrid[:SIDE, :SIDE]


def detect(image, folder, **options):
    return f.detect(write_raster(folder / "bands.tif", image.astype(np.float32)), folder, METHOD=4, **options)


@pytest.mark.parametrize("bands", [1, 3, 30])
def test_a_gaussian_field_has_no_objects(tmp_path, bands):
    assert detect(f.field(bands, SIDE, bands), tmp_path)["COUNT"] == 0


EDGES = {
    "slanted": X + 0.27 * Y > 150,
    "round": np.hypot(X - 120, Y - 120) < 70,
    "wavy": X + 15 * np.sin(Y / 14) > 120,
    "road": np.abs(X + 0.27 * Y - 150) < 1.5,
}


@pytest.mark.parametrize("name", EDGES)
@pytest.mark.parametrize("contrast", [6, 40])
def test_an_edge_is_no_anomaly_but_an_object_beside_it_is(tmp_path, name, contrast):
    image = f.field(3, SIDE) + contrast * STEP * EDGES[name]
    column = np.flatnonzero(np.diff(EDGES[name][120]))[0] - 6
    image[:, 120:123, column : column + 3] += contrast * np.array([0.5, 0.5, -1])[:, None, None]
    result = detect(image, tmp_path)
    assert result.mask[120:123, column : column + 3].all() and result["COUNT"] <= 2
    assert f.detect(tmp_path / "bands.tif", tmp_path).mask.sum() > 9 + 30  # the per-pixel rule marks the edge


@pytest.mark.parametrize("name", ["corners", "blurred"])
def test_the_corners_of_fields_and_blended_pixels_are_no_anomalies(tmp_path, name):
    cover = (X // 60 + Y // 60) % 2 if name == "corners" else ndimage.gaussian_filter(1.0 * (X + 0.3 * Y > 150), 1)
    image = f.field(3, SIDE) + 30 * STEP * cover
    image[0, 30:33, 30:33] += 30
    result = detect(image, tmp_path)
    is_edge = ndimage.morphological_gradient(cover, 11) > 0.1
    assert result.mask[30:33, 30:33].all() and not result.mask[is_edge].any() and result["COUNT"] <= 2


@pytest.mark.parametrize("level", [12, 1e4])
def test_single_pixels_are_found_as_single_pixels(tmp_path, level):
    image, truth = np.random.default_rng(0).standard_normal((5, SIDE, SIDE)), np.zeros((SIDE, SIDE), bool)
    truth[::47, 20::40] = True
    image[4, truth] += level
    result = detect(image, tmp_path)
    assert result.mask[truth].all() and result["COUNT"] == truth.sum() and result.mask.sum() < 1.3 * truth.sum()


def test_the_strongest_objects_are_kept_in_the_layer_and_the_mask(tmp_path):
    image, rows = f.field(3, SIDE), np.arange(20, 220, 40)
    for row, level in zip(rows, (10, 80, 5, 40, 20), strict=True):
        image[1, row : row + 4, 100:105] += level
    outputs = {
        "OUTPUT_OBJECTS": tmp_path / "o.gpkg",
        "OUTPUT_REPORT": tmp_path / "r.html",
        "OUTPUT_JSON": tmp_path / "r.json",
    }
    assert detect(image, tmp_path, **outputs)["COUNT"] == read_json(outputs["OUTPUT_JSON"])["count"] == 5
    result = detect(image, tmp_path, MAX_OBJECTS=3, **outputs)
    objects = read_features(outputs["OUTPUT_OBJECTS"])
    assert [item["row"] for item in objects] == pytest.approx([62, 142, 182], abs=1)
    assert [item["level_2"] for item in objects] == pytest.approx([80, 40, 20], abs=3)
    assert ndimage.label(result.mask)[1] == result["COUNT"] == 3


def test_the_kernels_are_scipys_opening_and_a_sorted_distance():
    values = np.random.default_rng(1).standard_normal((4, 60, 70)).astype(np.float32)
    openings = []
    for down, across, steps in ground._LINES:
        line = np.zeros((17, 17), bool)
        line[8 + down * np.arange(-steps, steps + 1), 8 + across * np.arange(-steps, steps + 1)] = True
        openings.append(ndimage.grey_opening(values[0], footprint=line))
    inside = np.s_[17:-17, 17:-17]
    np.testing.assert_array_equal(ground.line_opening(values[0], 8)[inside], np.max(openings, axis=0)[inside])
    offsets = np.array([(-5, 0), (5, 1), (0, 4), (3, -4), (2, 2), (-4, -4)])
    distances = np.sort(
        [np.square(values - np.roll(values, -offset, (1, 2))).sum(axis=0) for offset in offsets], axis=0
    )
    np.testing.assert_allclose(
        ground_kernels.neighbour_distance(values, offsets, 5), distances[:4, 5:-5, 5:-5].mean(axis=0), 1e-5
    )


def test_real_scenes(tmp_path, data):
    auc, f1, share = np.transpose([f.scene_figures(data, scene, tmp_path, METHOD=4) for scene in f.SCENES])
    assert auc.mean() >= 0.985 and f1.min() >= 0.4 and share.max() <= 0.025


def test_speckle_is_warned_of_and_real_ground_is_not(tmp_path, data):
    for looks, power in ((1, 1), (4, 1), (1, 0.5)):
        speckle = np.random.default_rng(0).gamma(looks, 1, (2, 120, 120)) ** power
        assert "has speckle" in detect(speckle, tmp_path).warnings
    scenes = [
        *(path for path in data.glob("anomaly/*/*.tif") if "mask" not in path.name),
        *sorted(data.glob("optical/*/image.tif")),
    ]
    assert len(scenes) >= 7
    for scene in scenes:
        assert not has_speckle(sample_tiles(open_image(Source(scene), Progress()), 104, 4, Progress())), scene


@pytest.mark.parametrize("method", [0, 3, 4])
@pytest.mark.parametrize(("outlier", "bands"), [(-9999, np.s_[:]), (1e12, 1), (9.97e36, np.s_[:])])
def test_an_extreme_value_is_one_more_object_and_changes_no_other(tmp_path, method, outlier, bands):
    image = f.field(3, SIDE).astype(np.float32)
    image[:, 50:53, 60:63] += 8 * STEP
    clean = f.detect(write_raster(tmp_path / "clean.tif", image), tmp_path, METHOD=method, FALSE_ALARM=1e-6)
    image[bands, 150, 200] = outlier
    found = f.detect(write_raster(tmp_path / "outlier.tif", image), tmp_path, METHOD=method, FALSE_ALARM=1e-6)
    assert clean.mask[50:53, 60:63].all() and "far from all" not in clean.warnings
    assert np.argwhere(found.mask != clean.mask).tolist() == [[150, 200]]
    assert f"holds {outlier:.7g}, far from all" in found.warnings and "constant" not in found.warnings


def test_an_outlier_that_only_the_grounds_own_sample_holds_is_named(tmp_path):
    image = f.field(3, 1000)
    image[:, 332, 73] = -9999
    assert "holds -9999, far from all" in detect(image, tmp_path).warnings
    assert "far from all" not in f.detect(tmp_path / "bands.tif", tmp_path, METHOD=0).warnings


def test_a_rejected_pixel_keeps_its_score(tmp_path):
    image = f.field(3, 120) + 40 * STEP * ((X > 60) & (Y > 60))[:120, :120]
    image[:, 30:33, 30:33] += 20 * STEP
    found = detect(image, tmp_path, OUTPUT_JSON=tmp_path / "report.json")
    rejected = found.score[(found.score > read_json(tmp_path / "report.json")["threshold"]) & (found.mask == 0)]
    assert found["COUNT"] == 1 and len(np.unique(rejected)) == len(rejected) > 0


@pytest.mark.parametrize("turned", [False, True])
def test_bands_with_dead_detectors_are_left_out(tmp_path, turned):
    clean = f.field(12, 100) + 50
    clean[:, 40:42, 31:33] += 6 * np.resize(STEP, (12, 1, 1))
    clean = clean.swapaxes(1, 2) if turned else clean
    image = clean.copy()
    lines = image.swapaxes(1, 2) if turned else image
    lines[2, :, 30], lines[7, :, 0], lines[9, :, 70:72] = 0, 0, 4095
    expected = detect(np.delete(clean, [2, 7, 9], axis=0), tmp_path)
    found = detect(image, tmp_path)
    assert "bands 3, 8, 10, as dead detectors" in found.warnings and not expected.warnings
    np.testing.assert_array_equal(found.score, expected.score)
    assert "may hide anomalies" in detect(image, tmp_path, BANDS=list(range(1, 13))).warnings
