import numpy as np
import pytest
from qgis.core import QgsProcessingException
from sklearn.metrics import roc_auc_score

from support.files import read_json, read_raster, write_raster
from support.radar import blobs, edges_of, speckled
from support.toolbox import run


def auc_with(folder, model, levels, truth):
    source = write_raster(folder / "other.tif", speckled(levels, seed=9))
    outputs = {"OUTPUT": folder / "edges.tif", "OUTPUT_SCORE": folder / "score.tif"}
    score = run("detectedges", INPUT=source, MODEL=model, FALSE_ALARM=0.01, **outputs)["OUTPUT_SCORE"]
    return roc_auc_score(truth.ravel(), read_raster(score).ravel())


def test_a_network_trained_on_simulations_finds_edges_elsewhere(tmp_path):
    result = run("trainedgenetwork", METHOD=1, SCENES=8, LOOKS=1, OUTPUT_MODEL=tmp_path / "model.json")
    assert read_json(result["OUTPUT_MODEL"])["network"] == "four-input"
    levels = blobs(160, 2.0)
    assert auc_with(tmp_path, result["OUTPUT_MODEL"], levels, edges_of(levels)) > 0.9


def test_training_on_an_image_learns_what_its_reference_calls_an_edge(tmp_path):
    def strong_edges(levels):
        return edges_of(levels > 3)  # the fainter borders are not wanted

    def landscape(seed):
        levels = blobs(200, 2.0, seed)
        return np.select([levels == 2, levels == 4], [1.6, 5.0], levels)

    levels, other = landscape(1), landscape(2)
    result = run(
        "trainedgenetwork",
        INPUT=write_raster(tmp_path / "in.tif", speckled(levels)),
        REFERENCE_RASTER=write_raster(tmp_path / "truth.tif", strong_edges(levels).astype(np.uint8)),
        OUTPUT_MODEL=tmp_path / "model.json",
        OUTPUT_REPORT=tmp_path / "training.html",
    )
    trained, shipped = (
        auc_with(tmp_path, model, other, strong_edges(other)) for model in (result["OUTPUT_MODEL"], None)
    )
    assert 1 - trained < 0.7 * (1 - shipped)
    assert result["AUC"] == pytest.approx(trained, abs=0.02)


def test_a_reference_needs_its_image_and_enough_edges(tmp_path):
    truth = np.zeros((100, 100), np.uint8)
    truth[5, 5:15] = 1
    options = {"REFERENCE_RASTER": write_raster(tmp_path / "truth.tif", truth), "OUTPUT_MODEL": tmp_path / "model.json"}
    with pytest.raises(QgsProcessingException, match="no image"):
        run("trainedgenetwork", **options)
    with pytest.raises(QgsProcessingException, match="too little"):
        run("trainedgenetwork", INPUT=write_raster(tmp_path / "in.tif", speckled(blobs(100))), **options)
