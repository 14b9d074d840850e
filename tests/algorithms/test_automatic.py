"""The Automatic classifier, on drawn scenes and on real ones."""

import json
import sys

import numpy as np
import pytest
from qgis.core import QgsApplication, QgsProcessingException
from scipy import ndimage

from support import landscape
from support.files import box, read_json, read_raster, write_features, write_raster
from support.toolbox import run


def mapped(parameters, **options):
    return read_raster(run("classify", **parameters | {"METHOD": 4, "TREES": 12} | options)["OUTPUT"])


def test_it_is_the_dialogs_default_and_older_commands_hear_of_it(tmp_path):
    for name in ("classify", "trainclassifier"):
        method = QgsApplication.processingRegistry().algorithmById(f"noisewise:{name}").parameterDefinition("METHOD")
        assert (method.defaultValue(), method.defaultValueForGui()) == (0, 4)
    assert "METHOD=4" in run("classify", **landscape.scene(tmp_path)).notes


def test_it_recovers_the_scene_from_heavy_noise_and_from_speckle(tmp_path):
    assert (mapped(landscape.scene(tmp_path, sigma=40)) == landscape.TRUTH).mean() > 0.96
    power = np.array([0.001, 0.004, 0.3])[landscape.TRUTH - 1] * np.random.default_rng(0).exponential(size=(60, 90))
    radar = landscape.scene(tmp_path, values=power.astype(np.float32))
    assert (mapped(radar) == landscape.TRUTH).mean() > 0.93


@pytest.mark.parametrize("offset", [288, 3000])
def test_values_far_from_zero_such_as_kelvins_or_heights_are_no_harder(tmp_path, offset):
    values = np.random.default_rng(0).normal(offset + 1.5 * landscape.TRUTH, 0.5).astype(np.float32)
    found = mapped(landscape.scene(tmp_path, values=values), OUTPUT_CONFIDENCE=tmp_path / "c.tif")
    assert (found == landscape.TRUTH).mean() > 0.99 and read_raster(tmp_path / "c.tif").mean() > 0.9


def test_a_huge_constant_band_does_no_harm(tmp_path):
    values = np.concatenate([landscape.pixels(), np.full((1, 60, 90), 2**32, np.float32)])
    assert (mapped(landscape.scene(tmp_path, values=values)) == landscape.TRUTH).mean() > 0.99


def test_classes_that_differ_only_in_roughness_are_told_apart(tmp_path):
    truth = np.repeat([np.repeat([1, 2], 80)], 160, axis=0).astype(np.uint8)
    values = np.random.default_rng(0).normal(100, 5 * truth).astype(np.float32)
    labels = write_raster(tmp_path / "labels.tif", np.where(np.arange(160)[:, None] < 70, truth, 0).astype("u1"), 0)
    given = {"INPUT": write_raster(tmp_path / "a.tif", values), "TRAINING_RASTER": labels, "OUTPUT": tmp_path / "m.tif"}
    assert (mapped(given) == truth)[100:].mean() > 0.95


def test_a_saved_model_gives_the_same_map_without_scikit_learn_and_adapts_to_noise(tmp_path, monkeypatch):
    model, scene = tmp_path / "m.json", landscape.scene(tmp_path, sigma=3)
    trained = mapped(scene, OUTPUT_MODEL=model)
    monkeypatch.setitem(sys.modules, "sklearn", None)

    def apply(image, **options):
        return read_raster(
            run("applyclassifier", INPUT=image, MODEL=model, OUTPUT=tmp_path / "b.tif", **options)["OUTPUT"]
        )

    np.testing.assert_array_equal(apply(scene["INPUT"]), trained)
    noisy = write_raster(tmp_path / "noisy.tif", landscape.pixels(sigma=45, seed=1))
    adapted, plain = ((apply(noisy, ADAPT=adapt) == landscape.TRUTH).mean() for adapt in (True, False))
    assert adapted > 0.95 and adapted > plain + 0.02


def test_without_scikit_learn_the_networks_vote_alone_and_say_so(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn", None)
    results = run("classify", **landscape.scene(tmp_path, sigma=20), METHOD=4)
    assert "trees were left out" in results.warnings
    assert (read_raster(results["OUTPUT"]) == landscape.TRUTH).mean() > 0.98


def test_cloud_is_rejected_and_priors_sway_the_doubtful(tmp_path):
    values = landscape.pixels()
    values[:, 16:22, 5:25] = 250
    np.testing.assert_array_equal(
        mapped(landscape.scene(tmp_path, values=values), REJECT=0.01) == 254, values[0] == 250
    )
    labels = np.zeros_like(landscape.TRUTH)
    labels[:50, :30], labels[:6] = 1, landscape.TRUTH[:6]
    given = landscape.scene(tmp_path, sigma=90) | {"TRAINING": None}
    given["TRAINING_RASTER"] = write_raster(tmp_path / "labels.tif", labels, 0)
    equal, shares = ((mapped(given, PRIORS=priors) == 1).sum() for priors in (0, 1))
    assert shares > equal + 50


@pytest.mark.parametrize(
    "damage",
    [
        lambda rule: rule["pyramid"]["softness"].pop(),
        lambda rule: rule["committee"]["networks"][0]["hidden"].pop(),
        lambda rule: rule["pixel_committee"]["networks"][0]["features"].__setitem__(0, 3),
        lambda rule: rule["committee"]["trees"][0]["splits"].__setitem__(0, 200),
        lambda rule: rule["novelty"]["codebooks"][0]["prototypes"][0].pop(),
        lambda rule: rule.update(exemplars=[[], [], []]),
    ],
)
def test_a_damaged_model_is_refused_before_a_kernel_reads_it(tmp_path, damage):
    model, scene = tmp_path / "m.json", landscape.scene(tmp_path)
    mapped(scene, TREES=1, OUTPUT_MODEL=model)
    members = read_json(model)
    damage(members["rule"])
    model.write_text(json.dumps(members))
    with pytest.raises(QgsProcessingException, match="damaged"):
        run("applyclassifier", INPUT=scene["INPUT"], MODEL=model, OUTPUT=tmp_path / "b.tif")


def test_crowded_areas_are_cross_validated_from_their_own_sides(tmp_path):
    """They are too close for the method's reach, yet real classes must score and noise must not."""
    classes = np.kron(np.indices((2, 2)).sum(axis=0) % 2, np.ones((3, 3), int))
    areas = [(box(3 + 15 * r, 3 + 15 * c, 9, 9), int(classes[r, c]) + 1) for r, c in np.ndindex(6, 6)]
    given = {"TRAINING": write_features(tmp_path / "t.gpkg", areas), "CLASS_FIELD": "class", "METHOD": 4, "TREES": 4}
    given |= {"OUTPUT_MODEL": tmp_path / "m.json", "OUTPUT_JSON": tmp_path / "a.json"}

    def accuracy(seed, signal):
        noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal((3, 90, 90)), (0, 0.7, 0.7))
        image = write_raster(tmp_path / "a.tif", noise + signal * noise.std() * np.kron(classes, np.ones((15, 15))))
        return run("trainclassifier", INPUT=image, **given)["OVERALL_ACCURACY"]

    # Chance has a standard deviation of 0.08 over 36 areas, and so 0.04 over four draws.
    assert np.mean([accuracy(seed, 0) for seed in range(4)]) < 0.58
    assert accuracy(0, 2) > 0.95 and read_json(tmp_path / "a.json")["cross_validation"]["screened"]


def test_one_pixel_roads_are_kept(tmp_path, data):
    truth = read_raster(data / "simulated/roads_truth.tif")
    sample = np.where(np.random.default_rng(0).random(truth.shape) < 0.03, truth, 0).astype(np.uint8)
    labels = write_raster(tmp_path / "labels.tif", sample, 0, crs="EPSG:32633")
    found = mapped({"INPUT": data / "simulated/roads.tif", "TRAINING_RASTER": labels, "OUTPUT": tmp_path / "m.tif"})
    assert (found[truth == 5] == 5).mean() > 0.98 and (found == truth).mean() > 0.99


def test_indian_pines_is_mostly_right_and_its_confidence_says_so(tmp_path, data):
    scene = data / "optical/indian_pines_aviris"
    given = {"INPUT": scene / "image.tif", "TRAINING_RASTER": scene / "training.tif", "OUTPUT": tmp_path / "m.tif"}
    found, truth = mapped(given, TREES=50, OUTPUT_CONFIDENCE=tmp_path / "c.tif"), read_raster(scene / "test.tif")
    is_right, confidence = (found == truth)[truth > 0], read_raster(tmp_path / "c.tif")[truth > 0]
    assert is_right.mean() >= 0.87 and abs(confidence.mean() - is_right.mean()) < 0.1
    assert is_right[confidence > 0.9].mean() > 0.95 > 0.8 > is_right[confidence < 0.6].mean()


def test_with_no_context_a_pixels_class_owes_nothing_to_its_neighbours(tmp_path):
    scene, order = landscape.scene(tmp_path, sigma=30), np.random.default_rng(0).permutation(60 * 90)
    accuracies = [(mapped(scene, CONTEXT=context) == landscape.TRUTH).mean() for context in (0.5, 1)]
    alone = mapped(scene, CONTEXT=0, OUTPUT_MODEL=tmp_path / "m.json")
    assert (alone == landscape.TRUTH).mean() + 0.05 < accuracies[0] <= accuracies[1]
    shuffled = write_raster(tmp_path / "b.tif", landscape.pixels(30).reshape(3, -1)[:, order].reshape(3, 60, 90))
    given = {"MODEL": tmp_path / "m.json", "CONTEXT": 0, "ADAPT": False, "OUTPUT": tmp_path / "c.tif"}
    applied = read_raster(run("applyclassifier", INPUT=shuffled, **given)["OUTPUT"])
    np.testing.assert_array_equal(applied.ravel(), alone.ravel()[order])


def test_the_training_data_decides_how_much_context_is_used_and_the_report_says_why(tmp_path):
    def chosen(values, truth):
        labels = write_raster(tmp_path / "labels.tif", truth * (np.indices(truth.shape) % 15 < 9).all(axis=0), 0)
        given = {"INPUT": write_raster(tmp_path / "a.tif", values), "TRAINING_RASTER": labels, "METHOD": 4, "TREES": 6}
        run("trainclassifier", **given, OUTPUT_MODEL=tmp_path / "m.json", OUTPUT_JSON=tmp_path / "a.json")
        figures = read_json(tmp_path / "a.json")["automatic"]
        return figures, {each["name"]: each["weight"] for each in figures["learners"]}

    fields, weights = chosen(landscape.pixels(50), landscape.TRUTH)
    assert fields["pooling_passes"] == 3 and weights["Trees on the pixel alone"] < 0.05
    assert "lowered the error" in fields["summary"]
    # One band varies smoothly, and the other holds a class that changes from each pixel to the next.
    generator = np.random.default_rng(0)
    truth = generator.integers(1, 3, (60, 90), np.uint8)
    values = np.array([np.indices(truth.shape).sum(axis=0), generator.normal(truth, 0.3)], np.float32)
    mixed, weights = chosen(values, truth)
    assert mixed["pooling_passes"] == 0 and weights["Trees on wide surroundings and texture"] < 0.05
    # The surroundings help with the fields, but pooling would erase the lines between them.
    truth = np.where(np.arange(90) % 15 == 4, 4, landscape.TRUTH).astype(np.uint8)
    lines = chosen(np.array([np.indices(truth.shape)[0], generator.normal(truth + 2.0 * (truth == 4), 0.5)]), truth)[0]
    assert lines["pooling_passes"] == 0 and "a class is narrow" in lines["summary"]


def test_adapting_to_pure_noise_is_warned_of(tmp_path):
    mapped(landscape.scene(tmp_path), OUTPUT_MODEL=tmp_path / "m.json")
    given = {"MODEL": tmp_path / "m.json", "OUTPUT": tmp_path / "b.tif"}
    noise = np.random.default_rng(0).normal(landscape.MEANS.mean(axis=0)[:, None, None], 35, (3, 60, 90))
    assert "pure noise" in run("applyclassifier", INPUT=write_raster(tmp_path / "a.tif", noise), **given).warnings
    noisy = write_raster(tmp_path / "c.tif", landscape.pixels(60))
    assert "pure noise" not in run("applyclassifier", INPUT=noisy, **given).warnings


def test_chiapas_keeps_its_river_and_its_dry_season_is_unfamiliar(tmp_path, data):
    scene, model = data / "optical/chiapas_etm", tmp_path / "m.json"
    given = {"INPUT": scene / "image.tif", "TRAINING": scene / "training.gpkg", "CLASS_FIELD": "class", "METHOD": 4}
    results = run("classify", **given, OUTPUT=tmp_path / "a.tif", OUTPUT_MODEL=model)
    water = read_raster(tmp_path / "a.tif") == 5
    assert ndimage.maximum_filter(water, 3)[read_raster(scene / "river.tif") == 1].mean() >= 0.8 > 0.03 > water.mean()
    dry = {"INPUT": scene / "image_2002.tif", "MASK": scene / "fmask_2002.tif", "OUTPUT_CONFIDENCE": tmp_path / "c.tif"}
    applied = run("applyclassifier", **dry, MODEL=model, OUTPUT=tmp_path / "b.tif")
    assert results["UNFAMILIAR_SHARE"] < 0.1 and applied["UNFAMILIAR_SHARE"] > 0.5
    assert np.nanmean(read_raster(tmp_path / "c.tif")) < 0.45
