import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from qgis.core import QgsProcessingException
from scipy import stats

from benchmarks.quality_texture import mosaic_accuracy
from support import textures
from support.files import ROOT, read_json, read_raster, write_raster
from support.toolbox import run

TRUTH = np.repeat([np.repeat([1, 2], 64)], 100, axis=0).astype(np.uint8)


def halves(folder, seed=0):
    generator = np.random.default_rng(seed)
    left, right = (textures.autoregressive(generator, *pair, TRUTH.shape) for pair in ((0.85, 0.3), (0.3, 0.85)))
    image, training = np.where(TRUTH == 1, left, right) + generator.normal(0, 0.7, TRUTH.shape), np.zeros_like(TRUTH)
    training[5:95, 5:55], training[5:45, 75:120] = 1, 2
    given = {
        "INPUT": write_raster(folder / "image.tif", image),
        "TRAINING_RASTER": write_raster(folder / "t.tif", training, 0),
    }
    return image, training, given | {"OUTPUT": folder / "map.tif"}


@pytest.mark.parametrize(("priors", "equal_means"), [(0, False), (1, True)])
def test_the_papers_rule_is_the_direct_likelihood_ratio(tmp_path, priors, equal_means):
    image, training, given = halves(tmp_path)
    mapped = read_raster(
        run("segmenttexture", **given, METHOD=1, SMOOTHING=0, PRIORS=priors, EQUAL_MEANS=equal_means)["OUTPUT"]
    )
    patches = sliding_window_view(image, (5, 5)).reshape(96, 124, 25)
    members = [patches[training[2:-2, 2:-2] == code] for code in (1, 2)]
    means = [x.mean(axis=0) for x in members]
    means = [np.mean(means, axis=0)] * 2 if equal_means else means
    scores = [
        stats.multivariate_normal(m, np.cov(x.T)).logpdf(patches) + priors * np.log(len(x))
        for m, x in zip(means, members, strict=True)
    ]
    clear = np.abs(scores[0] - scores[1]) > 0.01
    np.testing.assert_array_equal(mapped[2:-2, 2:-2][clear], (np.argmax(scores, axis=0) + 1)[clear])
    assert np.isin(mapped, (1, 2)).all()


@pytest.mark.parametrize("method", [0, 1, 2])
def test_the_saved_model_gives_the_same_map_and_the_report_describes_it(tmp_path, method):
    _, _, given = halves(tmp_path)
    files = {
        "OUTPUT_MODEL": tmp_path / "model.json",
        "OUTPUT_JSON": tmp_path / "r.json",
        "OUTPUT_REPORT": tmp_path / "r.html",
    }
    result = run(
        "segmenttexture", **given, METHOD=method, **files if method == 1 else {"OUTPUT_MODEL": files["OUTPUT_MODEL"]}
    )
    applied = run(
        "applyclassifier", INPUT=given["INPUT"], MODEL=result["OUTPUT_MODEL"], OUTPUT=tmp_path / "applied.tif"
    )
    np.testing.assert_array_equal(read_raster(applied["OUTPUT"]), read_raster(result["OUTPUT"]))
    assert (read_raster(result["OUTPUT"]) == TRUTH).mean() > 0.97 and "chosen from the training data" in result.notes
    if method == 1:
        first = read_json(result["OUTPUT_JSON"])["textures"][0]
        assert (first["correlation_y"], first["correlation_x"]) == pytest.approx((0.85 / 1.49, 0.3 / 1.49), abs=0.06)
        assert result["OVERALL_ACCURACY"] > 0.97 and "chance" not in result.warnings
        # On noise the same run must not reach that.
        given["INPUT"] = write_raster(tmp_path / "noise.tif", np.random.default_rng(0).standard_normal(TRUTH.shape))
        empty = run("segmenttexture", **given, METHOD=method, OUTPUT_JSON=files["OUTPUT_JSON"])
        assert empty["OVERALL_ACCURACY"] < 0.8 and "no better than chance" in empty.warnings


@pytest.mark.parametrize("method", [0, 1, 2])
def test_a_cloud_is_rejected_and_the_textures_are_not(tmp_path, method):
    image, _, given = halves(tmp_path)
    image[60:90, 80:115] = 20
    given["INPUT"] = write_raster(tmp_path / "cloudy.tif", image)
    results = run("segmenttexture", **given, METHOD=method, REJECT=0.01, OUTPUT_CONFIDENCE=tmp_path / "c.tif")
    rejected = read_raster(results["OUTPUT"]) == 254
    assert rejected[63:87, 83:112].all() and read_raster(tmp_path / "c.tif")[63:87, 83:112].max() < 0.01
    rejected[57:93, 77:118] = False
    assert not rejected.any()


@pytest.mark.parametrize("novel", ["white", "flat", "brick"])
def test_an_unfamiliar_texture_is_rejected_and_counted(data, tmp_path, novel):
    brick, grass, gravel = (photograph[:200, :200] for photograph in textures.photographs())
    image, training = np.hstack([grass[:, :100], gravel[:, :100]]), np.zeros((200, 200), np.uint8)
    training[10:90, 10:90], training[10:90, 110:190] = 1, 2
    noise = np.random.default_rng(0).standard_normal(image.shape)
    other = {"white": image.mean() + image.std() * noise, "flat": image.mean() + 0.5 * noise, "brick": brick}[novel]
    image[110:190, 60:140] = other[:80, :80]
    given = {"INPUT": write_raster(tmp_path / "a.tif", image), "OUTPUT": tmp_path / "map.tif", "REJECT": 0.5}
    labels, model = write_raster(tmp_path / "t.tif", training, 0), tmp_path / "m.json"
    rejected = read_raster(run("segmenttexture", **given, TRAINING_RASTER=labels, OUTPUT_MODEL=model)["OUTPUT"]) == 254
    assert rejected[120:180, 70:130].mean() > 0.7 and rejected[:100].mean() < 0.01
    applied = run("applyclassifier", **given | {"INPUT": write_raster(tmp_path / "b.tif", other)}, MODEL=model)
    assert applied["UNFAMILIAR_SHARE"] > 0.7 and "unlike every class" in applied.warnings


def test_format_1_still_opens(tmp_path):
    model, given = ROOT / "tests/fixtures/classifier-v1-texture_mixture.json", halves(tmp_path, seed=4)[2]
    applied = run("applyclassifier", INPUT=given["INPUT"], MODEL=model, OUTPUT=given["OUTPUT"])
    assert (read_raster(applied["OUTPUT"]) == TRUTH).mean() > 0.97


def test_correlation_between_bands_is_texture_too(tmp_path):
    _, _, given = halves(tmp_path)
    first, second = np.random.default_rng(0).standard_normal((2, *TRUTH.shape))
    given["INPUT"] = write_raster(
        tmp_path / "bands.tif", np.stack([first, second + first * (TRUTH - 1.5), first, 0 * first + 1])
    )
    result = run("segmenttexture", **given, WINDOW=3)
    assert (read_raster(result["OUTPUT"]) == TRUTH).mean() > 0.97
    assert "duplicates number 1" in result.warnings and "is constant" in result.warnings


@pytest.mark.parametrize(
    ("options", "message"), [({"WINDOW": 4}, "odd"), ({"SMOOTHING": 103}, "1 to 101"), ({"WINDOW": 15}, "limit is 400")]
)
def test_refusals(tmp_path, options, message):
    image, _, given = halves(tmp_path)
    with pytest.raises(QgsProcessingException, match=message):
        run(
            "segmenttexture",
            **given | {"INPUT": write_raster(tmp_path / "two.tif", np.stack([image, -image]))},
            **options,
        )


@pytest.mark.parametrize("shape", textures.SHAPES)
@pytest.mark.parametrize("seed", range(3))
def test_the_papers_experiment_in_short(tmp_path, shape, seed):
    assert textures.boundary_error(textures.hidden_boundary(shape, seed), shape, tmp_path) <= 3


def test_a_mosaic_of_three_photographs(data, tmp_path):
    assert mosaic_accuracy(*textures.three_photographs("disc"), tmp_path) >= 0.985


def test_sixteen_textures_with_small_training_areas(data, tmp_path):
    assert mosaic_accuracy(*textures.sixteen_textures(), tmp_path) >= 0.95


@pytest.mark.parametrize("place", [(40, 30), (4, 30)], ids=["inside", "beside"])
@pytest.mark.parametrize("outlier", [65535, -1e9])
def test_an_outlier_at_a_training_area_spoils_nothing(tmp_path, place, outlier):
    image, _, given = halves(tmp_path)
    clean = run("segmenttexture", **given)
    accuracy, image[place] = (read_raster(clean["OUTPUT"]) == TRUTH).mean(), outlier
    write_raster(given["INPUT"], image)
    result = run("segmenttexture", **given)
    assert (read_raster(result["OUTPUT"]) == TRUTH).mean() > accuracy - 0.01 > 0.9
    assert "Training left out" in result.warnings and "Training left out" not in clean.warnings


def test_dark_textures_are_told_apart_beside_a_very_bright_one(tmp_path):
    image, training, given = halves(tmp_path)
    bright = 3e4 * np.random.default_rng(1).gamma(4, 1 / 4, (100, 64))
    write_raster(given["INPUT"], np.hstack([image, bright]))
    write_raster(given["TRAINING_RASTER"], np.hstack([training, np.pad(np.full((80, 44), 3, np.uint8), 10)]), 0)
    mapped = read_raster(run("segmenttexture", **given)["OUTPUT"])
    assert (mapped[:, :128] == TRUTH).mean() > 0.93 and (mapped[:, 135:] == 3).all()
