import numpy as np
import pytest
from qgis.core import QgsProcessingException
from scipy import ndimage

from noisewise.core.data.geo.window import Window
from noisewise.core.methods.cfar import theory
from noisewise.core.methods.cfar.options import CfarRule
from noisewise.core.shared.objects import detections
from noisewise.core.shared.speckle.speckle import Speckle, speckle_field
from support import clutter as c
from support.files import box, files_in, read_features, read_json, read_raster, write_features, write_raster
from support.toolbox import run

MEAN, MEDIAN, MAXIMUM, HALVES, QUADRANTS, CENSORED, FIXED = range(7)
EXPONENTIAL, GAMMA, K, GAUSSIAN = 1, 2, 3, 4
SMALL_RING = {"GUARD": 5, "WINDOW": 9}


def detect(folder, image, **options):
    return c.detect(write_raster(folder / "in.tif", image), folder, **options)


# Each rule and each model twice; benchmarks.quality_targets runs every pair.
@pytest.mark.parametrize(
    ("rule", "model"),
    [*zip(range(6), (3, 5, 6, 2, 1, 3), strict=True), *((rule, GAUSSIAN) for rule in (0, 1, 2, 4, 5))],
)
def test_false_alarms_are_as_asked_beside_nodata_and_away_from_it(tmp_path, rule, model):
    image = c.clutter(model, (1200, 2800), seed=rule)
    image[:, 1000:] = c.with_gaps(image[:, 1000:], 12, 4)
    mask = detect(tmp_path, image, METHOD=rule, CLUTTER=model, FALSE_ALARM=1e-3, **SMALL_RING).mask
    assert (mask == 255).sum() == np.isnan(image).sum()
    assert (c.marked_share(mask[:, :1000]), c.marked_share(mask[:, 1000:])) == pytest.approx((1e-3, 1e-3), rel=0.1)


@pytest.mark.parametrize("model", c.MODELS)
def test_the_automatic_choice_finds_the_model(tmp_path, model):
    result = detect(tmp_path, c.clutter(model, (600, 600)), OUTPUT_JSON=tmp_path / "a.json")
    assert read_json(tmp_path / "a.json")["clutter"]["model"] == c.MODELS[model]
    assert f"Clutter model: {c.MODELS[model]}" in result.notes


def test_a_target_window_allows_for_correlated_speckle(tmp_path):
    image = speckle_field(Window(0, 0, 1800, 1800), Speckle(2.0, 0.55, 0.4), seed=1)
    mask = detect(tmp_path, image, CLUTTER=GAMMA, TARGET=3, FALSE_ALARM=1e-3).mask
    assert c.marked_share(mask) == pytest.approx(1e-3, rel=0.15)


@pytest.mark.parametrize("rule", [MEAN, MEDIAN, MAXIMUM, HALVES, QUADRANTS])
def test_detection_follows_the_formulas(tmp_path, rule):
    image = c.clutter(EXPONENTIAL, (700, 700))
    image[3::5, 3::5] *= 1 + 10
    mask = detect(tmp_path, image, METHOD=rule, CLUTTER=EXPONENTIAL, GUARD=1, WINDOW=5, FALSE_ALARM=1e-2).mask
    (expected,) = theory.detection_probability(CfarRule(rule), 24, 1e-2, [10])
    assert mask[3::5, 3::5].mean() == pytest.approx(expected, abs=0.012)


@pytest.mark.parametrize("turned", [False, True])
def test_the_greatest_holds_false_alarms_down_at_an_edge(tmp_path, turned):
    image = c.clutter(EXPONENTIAL, (60, 6000), trend=False)
    image[30:] *= 100

    def at_edge(rule, **options):
        mask = detect(tmp_path, image.T if turned else image, METHOD=rule, CLUTTER=1, FALSE_ALARM=1e-3, **options).mask
        return (mask.T if turned else mask)[30:33].mean()

    assert at_edge(MEAN) > 1e-2
    assert (
        max(at_edge(HALVES), at_edge(QUADRANTS), at_edge(MEAN, **{"OFFSET_X" if turned else "OFFSET_Y": -10})) < 2.5e-3
    )


@pytest.mark.parametrize(("model", "weak", "strong"), [(EXPONENTIAL, 25, 2000), (GAUSSIAN, 8, 300)])
def test_the_median_and_censoring_find_a_target_beside_a_stronger_one(tmp_path, model, weak, strong):
    image = c.clutter(model, (200, 200), trend=False)
    for place, deflection in ((np.s_[100, 100], weak), (np.s_[99:102, 106:109], strong)):
        image[place] = image[:50].mean() + deflection * image[:50].std()
    found = [detect(tmp_path, image, METHOD=rule, CLUTTER=model).mask[100, 100] for rule in (MEAN, MEDIAN, CENSORED)]
    assert found == [0, 1, 1]


def test_the_slow_threshold_corrects_the_wrong_model_and_sooner_with_a_fast_one(tmp_path):
    image = c.clutter(K, (1200, 1000), trend=False) * np.random.default_rng(1).gamma(2, 0.5, (1200, 1000))

    def shares(image, rule, step):
        mask = detect(tmp_path, image, METHOD=rule, CLUTTER=EXPONENTIAL, FALSE_ALARM=2e-3, SLOW_STEP=step).mask
        return mask[600:660].mean() / 2e-3, mask[600:].mean() / 2e-3

    assert shares(image, MEAN, 0)[1] > 4
    assert (shares(image, MEAN, 0.02)[1], shares(image, FIXED, 0.02)[1]) == pytest.approx((1, 1), abs=0.05)
    image[600:] *= 10  # the sea gets brighter half way down
    assert shares(image, MEAN, 0.02)[0] < 2 < 4 < shares(image, FIXED, 0.02)[0]


@pytest.mark.parametrize(
    "options",
    [
        {"TARGET": 3, "MIN_PIXELS": 2},
        {"METHOD": MEDIAN},
        {"METHOD": QUADRANTS, "CLUTTER": GAUSSIAN, "OFFSET_Y": 3},
        {"METHOD": CENSORED, "CLUTTER": GAUSSIAN},
        {"METHOD": FIXED, "SLOW_STEP": 0.1},
    ],
)
def test_results_do_not_depend_on_tiles_or_on_asking_for_the_score(tmp_path, monkeypatch, options):
    image = c.clutter(GAMMA, (150, 170))
    image[60:75, 20:50] = np.nan
    options = {"FALSE_ALARM": 0.01, **SMALL_RING, **options}
    mask, scores = detect(tmp_path, image, **options).mask, []
    for tile, threads in (("0", "2"), ("37", "1")):
        monkeypatch.setenv("NOISEWISE_TILE", tile)
        monkeypatch.setenv("NOISEWISE_THREADS", threads)
        result = detect(tmp_path, image, **options, OUTPUT_SCORE=tmp_path / "score.tif")
        np.testing.assert_array_equal(result.mask, mask)
        assert result["COUNT"] == ndimage.label(mask == 1, c.EIGHT_WAY)[1] > 0
        scores.append(read_raster(result["OUTPUT_SCORE"]))
    np.testing.assert_array_equal(*scores)


def test_a_thermal_pictures_offset_and_gain_do_not_matter(tmp_path):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 12, (200, 240)), 1)
    picture = np.rint(80 + np.arange(240) / 4 + noise).astype(np.uint8)
    picture[99:102, 99:102] += 40
    masks = [detect(tmp_path, image, TARGET=3).mask for image in (picture, (picture * 0.25 - 40).astype(np.float32))]
    np.testing.assert_array_equal(*masks)
    assert masks[0][100, 100] == 1
    assert masks[0].sum() < 30


def test_the_simulated_sea_with_land_left_out(tmp_path, monkeypatch):
    monkeypatch.setenv("NOISEWISE_TILE", "50")
    run("simulatescene", SCENE=2, SIZE=320, OUTPUT=tmp_path / "sea.tif", OUTPUT_TRUTH=tmp_path / "truth.tif")
    image, truth = read_raster(tmp_path / "sea.tif"), read_raster(tmp_path / "truth.tif") > 0
    image[:, :6] *= 1000
    outputs = {"OUTPUT_OBJECTS": tmp_path / "objects.gpkg", "OUTPUT_REPORT": tmp_path / "report.html"}
    land = write_features(tmp_path / "land.gpkg", [(box(0, 0, 320, 6), "land")])
    result = detect(tmp_path, image, METHOD=CENSORED, EXCLUDE=land, **outputs)
    assert (result.mask[:, :6] == 255).all()
    assert (result.mask[truth] == 1).mean() > 0.97
    objects = read_features(outputs["OUTPUT_OBJECTS"])
    assert len(objects) == result["COUNT"]
    assert {(item["kind"], item["length"]) for item in objects} >= {("point", 10), ("line", 50), ("area", 40)}
    assert outputs["OUTPUT_REPORT"].read_text(encoding="utf-8").count("<img") == 3


def test_ships_are_whole_and_in_one_place_from_both_files(tmp_path, data):
    folder, centres = data / "sar" / "s1_grd_ships_northsea", []
    options = {"GUARD": 41, "WINDOW": 61, "FALSE_ALARM": 1e-4, "OUTPUT_OBJECTS": tmp_path / "objects.gpkg"}
    for name in ("sigma0_db_utm31n.tif", "dn_gcps.tif"):
        mask = c.detect(folder / name, tmp_path, **options).mask
        shapes = [item["geometry"] for item in read_features(options["OUTPUT_OBJECTS"]) if item["pixels"] >= 100]
        centres.append(c.utm_centres(shapes, geographic=name == "dn_gcps.tif"))
    ships, sea = c.ships_of(read_raster(folder / "dn_gcps.tif"))
    assert 0.5e-4 < c.marked_share(mask[sea]) < 2e-4
    labels = ndimage.label(mask == 1, c.EIGHT_WAY)[0]
    for ship in range(1, ships.max() + 1):
        parts = np.bincount(labels[ships == ship])[1:]
        assert parts.max() > 0.95 * parts.sum()
    assert len(centres[0]) == len(centres[1]) == ships.max()
    assert np.linalg.norm(centres[0][:, None] - centres[1], axis=2).min(axis=1).max() < 30
    assert "larger than the guard" in c.detect(folder / "dn_gcps.tif", tmp_path).warnings


def test_thermal_targets_are_found_with_few_false_objects(tmp_path, data):
    paths, truths = zip(*c.thermal_images(data), strict=True)
    masks = [c.detect(path, tmp_path, CLUTTER=GAUSSIAN, TARGET=3).mask == 1 for path in paths]
    found, false = c.found_and_false(masks, truths)
    assert found >= 0.9
    assert false <= 0.6


def test_too_many_objects_end_with_advice(tmp_path, monkeypatch):
    monkeypatch.setattr(detections, "MAX_RUN_BYTES", 20_000)
    image, options = c.clutter(EXPONENTIAL, (300, 300)), {"CLUTTER": EXPONENTIAL, "FALSE_ALARM": 0.1}
    with pytest.raises(QgsProcessingException, match=r"too many objects.*Lower “.*” .FALSE_ALARM."):
        detect(tmp_path, image, **options, OUTPUT_OBJECTS=tmp_path / "objects.gpkg")
    assert files_in(tmp_path) == ["in.tif"]
    result = detect(tmp_path, image, **options)
    assert "COUNT" not in result
    assert "not counted" in result.warnings


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (np.ones((50, 50)), {}, "constant"),
        (np.eye(15), {}, "smaller than the window"),
        (np.eye(50), {"WINDOW": 20}, "must be odd"),
        (np.eye(50), {"GUARD": 21}, "wider than “.*” .GUARD."),
        (np.eye(50), {"TARGET": 11}, "cover “.*” .TARGET."),
        (np.eye(50), {"FALSE_ALARM": 0}, "probability"),
        (np.eye(50) - 20, {"CLUTTER": GAMMA}, "decibels"),
    ],
)
def test_refusals(tmp_path, image, options, message):
    with pytest.raises(QgsProcessingException, match=message):
        detect(tmp_path, image, **options)
    assert files_in(tmp_path) == ["in.tif"]


@pytest.mark.parametrize("form", [lambda power: power, np.sqrt, lambda power: 10 * np.log10(power) - 20])
def test_a_large_object_that_is_missed_earns_a_warning_and_a_front_does_not(tmp_path, form):
    sea = c.clutter(2, (400, 400), trend=False)
    sea[:, 250:] *= 6
    assert "too large" not in c.detect(write_raster(tmp_path / "a.tif", form(sea)), tmp_path).warnings
    sea[100:180, 100:130] *= 30
    result = c.detect(write_raster(tmp_path / "a.tif", form(sea)), tmp_path)
    assert result.mask[100:180, 100:130].mean() < 0.02
    assert "wholly missed: 1, up to about 7" in result.warnings and "detectships" in result.warnings
    assert "too large" not in c.detect(tmp_path / "a.tif", tmp_path, GUARD=161, WINDOW=181).warnings


def test_cloud_is_no_object_too_large_for_the_guard(tmp_path):
    generator = np.random.default_rng(0)
    cloud = ndimage.gaussian_filter(generator.standard_normal((256, 256)), 10)
    sky = 100 + 30 * np.maximum(cloud / cloud.std() + 0.5, 0) + generator.standard_normal(cloud.shape)
    assert "too large" not in c.detect(write_raster(tmp_path / "a.tif", sky), tmp_path, CLUTTER=GAUSSIAN).warnings
