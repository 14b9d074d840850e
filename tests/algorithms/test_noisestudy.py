from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsProcessingException

from support import landscape
from support.files import box, read_json, write_features, write_raster
from support.toolbox import run


def study(folder, **parameters):
    result = run("noisestudy", OUTPUT_JSON=folder / "study.json", **parameters)
    figures = read_json(result["OUTPUT_JSON"])
    return result, figures, {method["method"]: method for method in figures["methods"]}


def test_the_study_equals_the_chain_of_algorithms_that_it_stands_for(tmp_path):
    given = landscape.scene(tmp_path)
    del given["OUTPUT"]
    checks = write_features(
        tmp_path / "checks.gpkg", [(box(15, 30 * k, 8, 30), n) for k, n in enumerate(landscape.NAMES)]
    )
    _, figures, methods = study(tmp_path, **given, VALIDATION=checks, SIGMAS="45; 70,5")
    assert figures["sigmas"] == [0, 45, 70.5]

    model = run("trainclassifier", **given, OUTPUT_MODEL=tmp_path / "model.json")["OUTPUT_MODEL"]
    noisy = run("addnoise", INPUT=given["INPUT"], SIGMA=70.5, OUTPUT=tmp_path / "noisy.tif")
    assert (figures["mse"][2], figures["psnr"][2]) == pytest.approx((noisy["MSE"], noisy["PSNR"]))
    maps = {
        "per_pixel": run(
            "applyclassifier", INPUT=noisy["OUTPUT"], MODEL=model, CONTEXT=0, ADAPT=False, OUTPUT=tmp_path / "0.tif"
        )
    }
    for key, method, windows in (
        ("majority_3", 1, "3,5,3"),
        ("extended_median_2", 0, "5,5"),
        ("extended_median_3x3_3", 0, "3,3,3"),
        ("weighted_majority_1", 2, "5"),
    ):
        source = maps["per_pixel"]["OUTPUT"]
        maps[key] = run("filterclasses", INPUT=source, METHOD=method, WINDOWS=windows, OUTPUT=tmp_path / f"{key}.tif")
    for key, made in maps.items():
        assessed = run("assessaccuracy", INPUT=made["OUTPUT"], REFERENCE=checks, CLASS_FIELD="class")
        assert methods[key]["overall_accuracy"][2] == pytest.approx(assessed["OVERALL_ACCURACY"])


def test_the_papers_finding_and_a_forecast_on_landsat(data, tmp_path):
    folder = data / "optical/amazon_tm_1988"
    noisier = run("addnoise", INPUT=folder / "image.tif", SIGMA=8, SEED=7, OUTPUT=tmp_path / "noisier.tif")["OUTPUT"]
    given = {"INPUT": folder / "image.tif", "TRAINING": folder / "training.gpkg", "CLASS_FIELD": "class"}
    result, figures, methods = study(tmp_path, **given, FORECAST=noisier, OUTPUT_REPORT=tmp_path / "study.html")
    assert figures["sigmas"] == [0, 4, 6, 8, 10, 12, 14, 16]
    for level in range(1, 8):
        accuracy = {key: method["overall_accuracy"][level] for key, method in methods.items()}
        assert all(
            accuracy[f"{name}_3"] > accuracy["per_pixel"] + 0.05
            for name in ("majority", "extended_median", "weighted_majority")
        )
    assert figures["forecast"]["added_sigma"] == pytest.approx(8, rel=0.1)
    assert all(m["forecast_accuracy"] == pytest.approx(m["overall_accuracy"][3], abs=0.03) for m in methods.values())
    assert figures["recommended"] == "adapted_context"
    assert "Forecast accuracy" in Path(result["OUTPUT_REPORT"]).read_text()


def test_the_histogram_fit_is_that_of_classify(tmp_path):
    given = landscape.scene(tmp_path, values=np.random.default_rng(0).gamma(2, 25, (3, 60, 90)) + landscape.pixels())
    output, given["VALIDATION"] = given.pop("OUTPUT"), given["TRAINING"]
    found = [study(tmp_path, **given, SIGMAS="5", FIT=fit)[2]["per_pixel"]["overall_accuracy"][0] for fit in (0, 1)]
    direct = run("classify", **given, FIT=1, CONTEXT=0, OUTPUT=output)["OVERALL_ACCURACY"]
    assert found[0] != found[1] == pytest.approx(direct)


def test_the_recommendation_names_a_class_that_it_loses(tmp_path):
    values = landscape.pixels(3).astype(np.float32)
    values[:, :, 5:28:8] += 18  # thin lines, which only smoothing that erases them can bear under noise
    lines = [(box(row, column, 12, 1), "ditch") for row in (2, 44) for column in (5, 13, 21)]
    areas = [(box(row, column, 12, 5), "crop") for row in (2, 44) for column in (7, 15)]
    areas += [(box(row, 30 * k + 5, 12, 20), landscape.NAMES[k]) for row in (2, 44) for k in (1, 2)]
    given = {"INPUT": write_raster(tmp_path / "a.tif", values), "CLASS_FIELD": "class"}
    given["TRAINING"] = given["VALIDATION"] = write_features(tmp_path / "a.gpkg", lines + areas)
    result, figures, methods = study(tmp_path, **given, SIGMAS="40", OUTPUT_REPORT=tmp_path / "a.html")
    found = dict(zip(figures["classes"], methods[figures["recommended"]]["class_accuracy"][1], strict=True))
    assert [entry["name"] for entry in figures["lost_classes"]] == [n for n in found if found[n] < 0.5] == ["ditch"]
    assert "“ditch”" in result.warnings and "loses most of a class" in (tmp_path / "a.html").read_text()
    assert "loses" not in study(tmp_path, **given, SIGMAS="0.5")[0].warnings


@pytest.mark.parametrize(("sigmas", "message"), [("0", "only 0"), ("4, -2", "at least|from 0"), ("4,5 8", "ambiguous")])
def test_bad_levels_are_refused(tmp_path, sigmas, message):
    given = landscape.scene(tmp_path)
    del given["OUTPUT"]
    with pytest.raises(QgsProcessingException, match=f"SIGMAS.*({message})"):
        run("noisestudy", **given, SIGMAS=sigmas)


def test_a_forecast_for_other_units_is_refused(tmp_path):
    given = landscape.scene(tmp_path)
    del given["OUTPUT"]
    with pytest.raises(QgsProcessingException, match="“other” run from.*same units"):
        run("noisestudy", **given, FORECAST=write_raster(tmp_path / "other.tif", landscape.pixels() / 10_000))


def test_a_stray_value_in_a_training_area_spoils_nothing(tmp_path):
    values = landscape.pixels().astype(np.float32)
    values[:, 6, 12] = 1e9
    given = landscape.scene(tmp_path, values=values)
    checks = [(box(15, 30 * k, 8, 30), name) for k, name in enumerate(landscape.NAMES)]
    given["VALIDATION"] = write_features(tmp_path / "checks.gpkg", checks)
    del given["OUTPUT"]
    result, _, methods = study(tmp_path, **given, SIGMAS="4")
    assert min(methods["per_pixel"]["overall_accuracy"]) > 0.98 and "left out 1 of its pixels" in result.warnings


def test_a_forecast_with_an_empty_band_is_refused(tmp_path):
    given, pixels = landscape.scene(tmp_path), landscape.pixels().astype(np.float32)
    del given["OUTPUT"]
    pixels[1] = np.nan
    with pytest.raises(QgsProcessingException, match=f"“other” has {len(pixels) - 1} with data"):
        run("noisestudy", **given, FORECAST=write_raster(tmp_path / "other.tif", pixels))
