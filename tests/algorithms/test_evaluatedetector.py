import numpy as np
import pytest
from qgis.core import QgsProcessingException
from sklearn.metrics import roc_auc_score, roc_curve

from noisewise.core.methods.roc import workflow as detector_workflow
from support.files import box, read_json, write_features, write_raster
from support.toolbox import run

TRUTH = np.random.default_rng(0).random((90, 130)) < 0.2
SCORES = np.random.default_rng(1).normal(size=TRUTH.shape) + TRUTH


def evaluate(folder, scores, truth=TRUTH, truth_nodata=None, **options):
    if "REFERENCE" not in options:
        options["REFERENCE_RASTER"] = write_raster(folder / "truth.tif", truth.astype(np.uint8), truth_nodata)
    source = write_raster(folder / "scores.tif", scores)
    result = run("evaluatedetector", INPUT=source, OUTPUT_JSON=folder / "roc.json", **options)
    return result, read_json(result["OUTPUT_JSON"])


@pytest.mark.parametrize("group_bytes", [2**20, 1])
@pytest.mark.parametrize(
    "scores",
    [
        SCORES.astype(np.float32),
        np.rint(SCORES).astype(np.float32),  # ties, and zeros of both signs
        np.rint(3 * SCORES).astype(np.int16),
        1 + 1e-12 * SCORES,  # all equal as float32
    ],
)
def test_the_curve_is_exact_however_many_passes_it_takes(tmp_path, monkeypatch, scores, group_bytes):
    monkeypatch.setenv("NOISEWISE_TILE", "32")
    monkeypatch.setattr(detector_workflow, "GROUP_BYTES", group_bytes)
    result, figures = evaluate(tmp_path, scores, FALSE_ALARMS="0.3; 0.0123")
    assert result["AUC"] == pytest.approx(roc_auc_score(TRUTH.ravel(), scores.ravel()), abs=1e-12)
    alarms, found, _ = roc_curve(TRUTH.ravel(), scores.ravel(), drop_intermediate=False)
    for point, rate in zip(figures["operating_points"], (0.3, 0.0123), strict=True):
        assert point["detection_rate"] == pytest.approx(found[alarms <= rate].max())
        detected = scores >= point["threshold"]
        assert detected[TRUTH].mean() == pytest.approx(point["detection_rate"])
        assert detected[~TRUTH].mean() == pytest.approx(point["reached_false_alarm_rate"])


def test_nodata_of_either_layer_is_left_out(tmp_path):
    scores, truth = SCORES.copy(), TRUTH.astype(np.uint8)
    scores[:20], truth[:, :30] = np.nan, 255
    result, _ = evaluate(tmp_path, scores, truth, 255, OUTPUT_REPORT=tmp_path / "roc.html")
    assert result["AUC"] == pytest.approx(roc_auc_score(TRUTH[20:, 30:].ravel(), SCORES[20:, 30:].ravel()))
    assert f"{result['AUC']:.4f}" in (tmp_path / "roc.html").read_text(encoding="utf-8")


def test_reversed_scores_and_a_mask_whose_zero_is_nodata(tmp_path):
    result, figures = evaluate(tmp_path, -SCORES, truth_nodata=0, LOWER_IS_TARGET=True)
    point = figures["operating_points"][0]
    assert result["AUC"] == pytest.approx(roc_auc_score(TRUTH.ravel(), SCORES.ravel()))
    assert (point["threshold"] >= -SCORES[TRUTH]).mean() == pytest.approx(point["detection_rate"])
    assert "count as background" in result.warnings


def test_tolerance_forgives_a_displaced_reference(tmp_path, monkeypatch):
    monkeypatch.setenv("NOISEWISE_TILE", "32")
    scores = np.zeros((64, 64), np.float32)
    scores[10:50, 33] = 1
    line = write_features(tmp_path / "line.gpkg", [(box(10, 31, 40, 1), 1)])
    aucs = [evaluate(tmp_path, scores, REFERENCE=line, TOLERANCE=pixels)[0]["AUC"] for pixels in (0, 1, 2)]
    assert aucs[0] < 0.5 and aucs[1] < 0.5 and aucs[2] == 1


@pytest.mark.parametrize(("value", "cause"), [(0, "marks none"), (1, "as background")])
def test_a_reference_of_one_kind_is_refused(tmp_path, value, cause):
    with pytest.raises(QgsProcessingException, match=cause):
        evaluate(tmp_path, SCORES, np.full(TRUTH.shape, value))


def test_targets_without_a_score_and_scores_without_a_reference_are_counted(tmp_path):
    result, _ = evaluate(tmp_path, np.where(np.arange(130) < 30, np.nan, SCORES), TRUTH[:45])
    assert f"{TRUTH[:45, :30].sum()} of the {TRUTH[:45].sum():,} target pixels" in result.warnings
    assert "no value at 50.0% of the scores" in result.notes
