"""Saved classifiers: train, apply, adapt, and files that have come to harm."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from osgeo import gdal
from qgis.core import QgsProcessingException

from support import landscape
from support.files import ROOT, files_in, read_json, read_raster, write_raster
from support.suite import suite_cases
from support.toolbox import run

METHODS = {"johnson_sb": 0, "gaussian": 1, "random_forest": 2}


def fixture_model(method):
    """A format 1 file, kept unchanged for good."""
    return ROOT / "tests" / "fixtures" / f"classifier-v1-{method}.json"


def apply(folder, model, values=None, **options):
    image = write_raster(folder / "other.tif", landscape.pixels(seed=5) if values is None else values)
    return run("applyclassifier", INPUT=image, MODEL=model, OUTPUT=folder / "applied.tif", **options)


@settings(max_examples=8)
@given(st.sampled_from([0, 1, 2]), st.sampled_from([0, 1]), st.sampled_from([None, [3, 1]]), st.integers(5, 50))
def test_train_then_apply_is_exactly_classify(tmp_path_factory, method, priors, bands, sigma):
    folder = tmp_path_factory.mktemp("round-trip")
    parameters = landscape.scene(folder, sigma) | {"METHOD": method, "PRIORS": priors, "BANDS": bands, "TREES": 6}
    direct = run("classify", **parameters, REJECT=0.6, OUTPUT_CONFIDENCE=folder / "a.tif")
    del parameters["OUTPUT"]
    model = run("trainclassifier", **parameters, OUTPUT_MODEL=folder / "model.json")["OUTPUT_MODEL"]
    applied = apply(folder, model, landscape.pixels(sigma), REJECT=0.6, OUTPUT_CONFIDENCE=folder / "b.tif")
    for output in ("OUTPUT", "OUTPUT_CONFIDENCE"):
        np.testing.assert_array_equal(read_raster(applied[output]), read_raster(direct[output]))


@pytest.mark.parametrize("method", METHODS)
def test_format_1_still_opens(tmp_path, method):
    assert (read_raster(apply(tmp_path, fixture_model(method))["OUTPUT"]) == landscape.TRUTH).mean() > 0.99


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_model_saved_again_by_an_editor_loads(tmp_path, encoding):
    text = json.dumps(read_json(fixture_model("johnson_sb")), indent=2).replace("\n", "\r\n")
    (tmp_path / "model.json").write_bytes(text.encode(encoding))
    assert (read_raster(apply(tmp_path, tmp_path / "model.json")["OUTPUT"]) == landscape.TRUTH).mean() > 0.99


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:200], "is damaged"),
        (lambda text: "", "is damaged"),
        (lambda text: "[1, 2]", "not a Noisewise model"),
        (lambda text: text.replace('"version":1', '"version":2'), "newer format.*Upgrade"),
        (lambda text: text.replace('"classifier"', '"edge_network"'), "another kind"),
        (lambda text: text.replace('"bands":[0,1,2]', '"bands":[0,1,9]'), "damaged.*bands"),
    ],
)
def test_bad_models_are_refused_by_cause(tmp_path, change, message):
    (tmp_path / "model.json").write_text(change(fixture_model("johnson_sb").read_text()))
    with pytest.raises(QgsProcessingException, match=message):
        apply(tmp_path, tmp_path / "model.json")
    assert files_in(tmp_path) == ["model.json", "other.tif"]


JUNK = st.sampled_from(
    [None, True, -1, 0, 255, 1e9, 1e300, float("nan"), 10**400, "x", "\ud800", [], {}, [[1]], [1, [2]]]
)


@settings(max_examples=120)
@given(st.sampled_from(list(METHODS)), st.data())
def test_a_mangled_model_is_refused_or_runs_but_never_crashes(tmp_path_factory, method, data):
    folder, model = tmp_path_factory.mktemp("mangled"), read_json(fixture_model(method))
    parent, key = model, data.draw(st.sampled_from(["rule"] * 8 + sorted(model)))
    while isinstance(parent[key], dict | list) and data.draw(st.integers(0, 5)):
        parent = parent[key]
        key = data.draw(st.sampled_from(sorted(parent) if isinstance(parent, dict) else range(len(parent))))
    if data.draw(st.integers(0, 3)):
        parent[key] = data.draw(JUNK)
    else:
        del parent[key]
    (folder / "model.json").write_text(json.dumps(model))
    try:
        mapped = read_raster(apply(folder, folder / "model.json", landscape.pixels(20))["OUTPUT"])
    except QgsProcessingException as refusal:
        assert "model" in str(refusal) and "Traceback" not in str(refusal)
    else:
        assert len(np.unique(mapped)) <= 3


def test_other_bands_and_ranges_are_refused(tmp_path):
    model = fixture_model("gaussian")
    with pytest.raises(QgsProcessingException, match="trained on 3 bands, but 2"):
        apply(tmp_path, model, landscape.pixels()[:2])
    with pytest.raises(QgsProcessingException, match="band 1 of “other” run from.*same units"):
        apply(tmp_path, model, landscape.pixels() / np.float32(10_000))


def test_named_bands_in_another_order_are_refused(tmp_path):
    parameters = landscape.scene(tmp_path)
    dataset = gdal.Open(parameters["INPUT"], gdal.GA_Update)
    for number, name in enumerate(("red", "green", "blue"), 1):
        dataset.GetRasterBand(number).SetDescription(name)
    del dataset
    model = run("classify", **parameters, OUTPUT_MODEL=tmp_path / "model.json")["OUTPUT_MODEL"]
    with pytest.raises(QgsProcessingException, match="red, green, blue.*blue, green, red"):
        run("applyclassifier", INPUT=parameters["INPUT"], BANDS=[3, 2, 1], MODEL=model, OUTPUT=tmp_path / "b.tif")


def test_a_forest_says_that_it_cannot_adapt(tmp_path):
    assert "cannot adapt" in apply(tmp_path, fixture_model("random_forest"), landscape.pixels(30)).warnings


def test_adapting_beats_the_papers_best_on_the_noisy_suite(data, tmp_path):
    from benchmarks.quality_classify import trained_clean

    gains = []
    for case in (case for case in suite_cases(tmp_path) if case.sigma):
        _, filtered, adapted = trained_clean(case, Path(tmp_path))
        gains.append(adapted - filtered)
    assert np.mean(gains) >= 0.15 and min(gains) >= 0


@pytest.mark.parametrize(("name", "draw"), [("automatic", landscape.pixels), ("automatic-cube", landscape.cube)])
def test_an_automatic_model_of_format_1_gives_the_maps_that_its_release_gave(tmp_path, name, draw):
    """The stored bands are that release's maps at a CONTEXT of 0, 1 and 2, and 250 times the last one's confidence."""
    *maps, confidence = read_raster(ROOT / "tests" / "fixtures" / f"classifier-v1-{name}-maps.tif")
    for context, expected in enumerate(maps):
        options = {"CONTEXT": context, "OUTPUT_CONFIDENCE": tmp_path / "confidence.tif"}
        applied = apply(tmp_path, fixture_model(name), draw(110, 5), **options)
        np.testing.assert_array_equal(read_raster(applied["OUTPUT"]), expected)
    np.testing.assert_allclose(250 * read_raster(applied["OUTPUT_CONFIDENCE"]), confidence, atol=0.6)
