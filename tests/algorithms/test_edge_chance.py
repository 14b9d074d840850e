"""On data that holds nothing, white or smooth, the edge algorithms say so; on data that does, they do not."""

import numpy as np
import pytest
from scipy import ndimage
from sklearn.metrics import roc_auc_score

from noisewise.core.methods.roc.chance import Piece, chance_of
from support.files import read_json, write_raster
from support.radar import blobs, edges_of, speckled
from support.toolbox import run

SIDE = 160
LEVELS = blobs(SIDE, 2.0)


def noise(smoothing, seed=0, side=SIDE):
    return ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal((side, side)), smoothing, mode="wrap")


def marked(folder, image, truth):
    return {
        "INPUT": write_raster(folder / "in.tif", image.astype(np.float32)),
        "REFERENCE_RASTER": write_raster(folder / "truth.tif", truth.astype(np.uint8)),
        "OUTPUT_JSON": folder / "figures.json",
    }


@pytest.mark.parametrize("smoothing", [0, 3])
def test_the_standard_deviation_of_a_chance_auc_is_that_of_many_trials(smoothing):
    truth, fields = noise(4, 100, 96) > 0.05, [noise(smoothing, seed, 96) for seed in range(100)]
    stds = [chance_of([Piece(field, field, truth, ~truth)]).std for field in fields[:10]]
    aucs = [roc_auc_score(truth.ravel(), field.ravel()) for field in fields]
    assert np.mean(stds) == pytest.approx(np.std(aucs), rel=0.2)


@pytest.mark.parametrize(("smoothing", "tolerance"), [(0, 0), (0, 3), (10, 0), (10, 3)])
def test_unrelated_scores_are_no_better_than_chance(tmp_path, smoothing, tolerance):
    given = marked(tmp_path, noise(smoothing, side=300), noise(10, 1, 300) > 0.03)
    result = run("evaluatedetector", TOLERANCE=tolerance, **given)
    assert "no better than chance" in result.warnings and "LOWER_IS_TARGET" not in result.warnings
    chance = read_json(result["OUTPUT_JSON"])["chance"]
    assert not chance["beaten"]
    if not smoothing:  # the best of n beats one more with probability n / (n + 1)
        assert chance["mean_auc"] == pytest.approx(1 - 1 / ((2 * tolerance + 1) ** 2 + 1), abs=0.002)


@pytest.mark.parametrize("target", [np.s_[40, 40], np.s_[:, :80]])
def test_one_clear_target_of_any_size_beats_chance(tmp_path, target):
    truth = np.zeros((SIDE, SIDE))
    truth[target] = 1
    assert not run("evaluatedetector", **marked(tmp_path, noise(0) + 6 * truth, truth)).warnings


def test_one_background_pixel_proves_little(tmp_path):
    scores, truth = noise(0), np.ones((SIDE, SIDE))
    scores[5, 5], truth[5, 5] = -1.5, 0
    result = run("evaluatedetector", **marked(tmp_path, scores, truth))
    assert read_json(result["OUTPUT_JSON"])["chance"]["probability"] == pytest.approx(1 - result["AUC"], abs=0.01)


@pytest.mark.parametrize("blur", [0, 1.2])
def test_flat_speckle_has_no_edges_no_best_detector_and_nothing_to_learn(tmp_path, blur):
    given = marked(tmp_path, speckled(np.ones(LEVELS.shape), blur=blur), edges_of(LEVELS))
    for method in (0, 1, 7):
        found = run("detectedges", INPUT=given["INPUT"], METHOD=method, FALSE_ALARM=0.01, OUTPUT=tmp_path / "edges.tif")
        assert "no more edges than chance" in found.warnings
    tuned = run("tuneedgedetectors", **given, OUTPUT_REPORT=tmp_path / "tuning.html")
    assert "no better than chance" in tuned.warnings and "METHOD=" not in tuned.notes
    assert "METHOD=" not in (tmp_path / "tuning.html").read_text(encoding="utf-8")
    trained = run("trainedgenetwork", **given, METHOD=1, OUTPUT_MODEL=tmp_path / "model.json")
    assert "no better than chance" in trained.warnings


def test_noise_smoother_than_speckle_is_said_to_be(tmp_path):
    source = write_raster(tmp_path / "in.tif", speckled(np.ones(LEVELS.shape), blur=5))
    assert "may be chance" in run("detectedges", INPUT=source, METHOD=7, OUTPUT=tmp_path / "edges.tif").warnings


def test_real_edges_beat_chance(tmp_path):
    given = marked(tmp_path, speckled(LEVELS), edges_of(LEVELS))
    found = run("detectedges", INPUT=given["INPUT"], METHOD=7, THIN=True, OUTPUT=tmp_path / "edges.tif")
    assert "chance" not in found.warnings + run("tuneedgedetectors", **given).warnings
