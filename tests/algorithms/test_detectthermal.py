"""Targets that were drawn here, backgrounds that hold none, and the real frames."""

import numpy as np
import pytest
from matplotlib import colormaps
from PIL import Image
from qgis.core import QgsProcessingException
from scipy import ndimage

from support import thermal as t
from support.files import read_json, read_raster, write_raster
from support.ships import f1, near

SHAPE = 240, 320
PLACES = [(50.3, 60.8), (120.5, 250.5), (190.9, 131.2), (3.5, 200.5)]


def frame(places=PLACES, seed=0, amplitude=50):
    return t.sky(SHAPE, seed) + amplitude * t.blobs(SHAPE, places)


def assert_each_once(result, places, distance=0.7):
    assert [len(near(result.objects, *place, distance)) for place in places] == [1] * len(places)
    assert result["COUNT"] == len(places)


def test_each_target_has_its_place_contrast_and_pixels(tmp_path):
    outputs = {f"OUTPUT_{name}": tmp_path / f"{name}.tif" for name in ("MASK", "SCORE")}
    result = t.detect((280 + frame() / 25).astype("f4"), tmp_path, **outputs)
    assert_each_once(result, PLACES)
    mask, score = (read_raster(result[name]) for name in outputs)
    confidences = [item["confidence"] for item in result.objects]
    assert confidences == sorted(confidences, reverse=True)
    for item in result.objects:
        assert item["contrast"] == pytest.approx(2, rel=0.15) and 4 <= item["size"] <= 20 and item["band"] == 1
        assert item["geometry"].GetPoint_2D() == pytest.approx((5e5 + 10 * item["column"], 4e6 - 10 * item["row"]))
        assert score[int(item["row"]), int(item["column"])] == pytest.approx(item["confidence"])
    assert mask.sum() == sum(item["size"] for item in result.objects) and np.array_equal(mask == 1, score >= 0.5)


def test_every_form_of_one_frame_gives_the_same_objects(tmp_path):
    grey = np.rint(frame()).astype("u1")
    Image.fromarray(grey).convert("RGB").save(tmp_path / "rgb.png")
    forms = [
        grey,
        grey * np.uint16(257),
        grey + np.uint16(7000),
        np.float32(273.15) + grey / np.float32(16),
        grey * np.float32(1e-12),
    ]
    found = [t.detect(form, tmp_path) for form in (*forms, np.array([grey] * 3), tmp_path / "rgb.png")]
    found.append(t.detect(255 - grey, tmp_path, POLARITY=1))
    assert_each_once(found[0], PLACES)
    for result in found[1:]:
        for field in ("confidence", "row", "size"):
            assert [o[field] for o in result.objects] == pytest.approx([o[field] for o in found[0].objects], abs=0.01)
    assert all(item["contrast"] < -40 for item in found[-1].objects)


def test_polarity_chooses_warm_or_cold(tmp_path):
    values = (frame(PLACES[:2]) - 50 * t.blobs(SHAPE, PLACES[2:])).astype("f4")
    for polarity, places in enumerate((PLACES[:2], PLACES[2:], PLACES)):
        assert_each_once(t.detect(values, tmp_path, POLARITY=polarity), places)


@pytest.mark.parametrize(("rows", "columns"), [(2, 2), (3, 9), (9, 9), (5, 20)])
def test_an_object_of_any_small_size_is_one_object(tmp_path, rows, columns):
    body = np.zeros(SHAPE)
    body[100 : 100 + rows, 150 : 150 + columns] = 80
    result = t.detect((t.sky(SHAPE) + ndimage.gaussian_filter(body, 0.7)).astype("f4"), tmp_path)
    assert_each_once(result, [(100 + rows / 2, 150 + columns / 2)])
    assert result.objects[0]["size"] == pytest.approx(rows * columns, rel=0.3, abs=4)


def clutter():
    (y, x), generator = np.indices(SHAPE), np.random.default_rng(1)
    crests = np.maximum(np.sin(y / 2.5 + 2 * t.smooth_noise(SHAPE, 12, 5)), 0) ** 4
    return {
        "edge": 70 * ndimage.gaussian_filter(1.0 * (y + 0.3 * x + 8 * np.sin(x / 25) > 185), 1),
        "corners": 60 * ndimage.gaussian_filter(1.0 * ((y > 150) & (x % 110 > 60)), 1),
        "wires": 50 * sum(np.exp(-((y - 0.1 * x - top) ** 2) / 1.5) for top in (65, 74, 150)),
        "crests": 9 * crests * (1 + 0.3 * t.smooth_noise(SHAPE, 5, 6)),
        "stripes": 3 * generator.standard_normal(SHAPE[1]) + 40 * (x == 100) + 30 * (y == 80),
        "hot pixels": 25 * (generator.random(SHAPE) < 3e-4),
        "nodata": np.where((x + y < 80) | (x % 100 < 5), np.nan, 0),
    }


@pytest.mark.parametrize("name", clutter())
def test_clutter_neither_makes_objects_nor_hides_them(tmp_path, name):
    assert_each_once(t.detect((frame(PLACES[:3]) + clutter()[name]).astype("f4"), tmp_path), PLACES[:3], 1.5)


def test_empty_backgrounds_hold_nothing(tmp_path):
    report = tmp_path / "report.html"
    assert (
        t.detect(np.array(list(t.empty_frames(700).values())), tmp_path, KEEP_FIXED=True, OUTPUT_REPORT=report).objects
        == []
    )
    assert "No object was found" in report.read_text()


def test_a_defect_stays_at_its_pixels_while_the_target_moves(tmp_path):
    track, defect = [(100.5, 60.5 + 4 * n) for n in range(3)], (30.5, 200.5)
    frames = np.rint([frame([place, defect], seed) for seed, place in enumerate(track)]).astype("u1")
    frames[0, 90:110, 64:80] = 0  # one frame's gap hides nothing in the others
    path = write_raster(tmp_path / "frames.tif", frames, nodata=0)
    outputs = {
        "OUTPUT_MASK": tmp_path / "mask.tif",
        "OUTPUT_JSON": tmp_path / "a.json",
        "OUTPUT_REPORT": tmp_path / "a.html",
    }
    result = t.detect(path, tmp_path, **outputs)
    assert_each_once(result, track)
    assert [near(result.objects, *place, 1)[0]["band"] for place in track] == [
        1,
        2,
        3,
    ] and "KEEP_FIXED" in result.warnings
    assert read_raster(result["OUTPUT_MASK"])[:, 100, 64].tolist() == [255, 1, 0]
    (listed,) = read_json(result["OUTPUT_JSON"])["defects"]
    assert (listed["row"], listed["column"]) == pytest.approx(defect, abs=0.5)
    assert outputs["OUTPUT_REPORT"].read_text().count("<img") == 2
    assert len(near(t.detect(path, tmp_path, KEEP_FIXED=True).objects, *defect, 1)) == 3


def test_a_drawing_without_noise_gives_its_objects(tmp_path):
    drawing, places = np.full(SHAPE, 50, "u1"), [(41.5, 61.5), (171.5, 101.5), (201.5, 251.5)]
    drawing[120:] = 90
    for (row, column), value in zip(places, (200, 255, 160), strict=True):
        drawing[int(row) - 1 : int(row) + 2, int(column) - 1 : int(column) + 2] = value
    for form in (drawing, (drawing > 100).astype("u1"), drawing / np.float32(7)):
        assert_each_once(t.detect(form, tmp_path), places)


def test_a_patch_of_far_values_hides_nothing_elsewhere(tmp_path):
    kelvins = (280 + frame(PLACES[:3]) / 25).astype("f4")
    kelvins[200:, 270:] = -9999
    assert_each_once(t.detect(kelvins, tmp_path), PLACES[:3])


def test_a_herd_is_no_texture(tmp_path):
    herd = np.mgrid[80:160:16, 120:200:16].reshape(2, -1).T + np.random.default_rng(0).uniform(-3, 3, (25, 2))
    objects = t.detect(frame(herd, amplitude=80).astype("f4"), tmp_path).objects
    assert np.mean([len(near(objects, *place, 1)) == 1 for place in herd]) >= 0.9 and len(objects) <= 25


def test_a_false_colour_geotiff_is_one_picture_and_repeated_bands_are_one_frame(tmp_path):
    iron = (255 * colormaps["inferno"](np.rint(frame()).astype("u1"))[..., :3]).astype("u1").transpose(2, 0, 1)
    assert_each_once(t.detect(write_raster(tmp_path / "a.tif", iron, options=["PHOTOMETRIC=RGB"]), tmp_path), PLACES, 1)
    frames = np.rint([frame([place], seed) for seed, place in enumerate(PLACES[:3])]).astype("u1")
    assert_each_once(
        t.detect(write_raster(tmp_path / "a.tif", frames, options=["PHOTOMETRIC=RGB"]), tmp_path), PLACES[:3]
    )
    assert_each_once(t.detect(frames.repeat(3, axis=0), tmp_path), PLACES[:3])


def test_blank_frames_and_gaps_neither_refuse_a_stack_nor_let_a_defect_through(tmp_path):
    track, defect = [(100.5, 60.5 + 40 * n) for n in range(3)], (30.5, 200.5)
    frames = np.array([frame([place, defect], seed) for seed, place in enumerate(track)], "f4")
    frames[0, :, 160:], frames[2, :, :100] = np.nan, np.nan
    stack = np.concatenate([np.full((1, *SHAPE), np.nan), np.ones((4, *SHAPE)), frames]).astype("f4")
    result = t.detect(stack, tmp_path, OUTPUT_MASK=tmp_path / "mask.tif")
    assert_each_once(result, track)
    assert (read_raster(result["OUTPUT_MASK"]) == 1).any(axis=(1, 2)).tolist() == [False] * 5 + [True] * 3


def test_the_limits_choose_the_surest_and_tiles_change_nothing(tmp_path, monkeypatch):
    def listed(**options):
        return [
            (o["row"], o["column"], o["confidence"])
            for o in t.detect(frame().astype("f4"), tmp_path, **options).objects
        ]

    every = listed()
    assert listed(MAX_OBJECTS=2) == listed(MIN_CONFIDENCE=every[1][2]) == every[:2]
    monkeypatch.setenv("NOISEWISE_TILE", "61")
    assert listed() == every


@pytest.mark.parametrize(("values", "message"), [(frame()[:10], "too small"), (np.ones(SHAPE), "constant")])
def test_refusals(tmp_path, values, message):
    with pytest.raises(QgsProcessingException, match=message):
        t.detect(values.astype("f4"), tmp_path)


@pytest.mark.parametrize(("name", "least"), zip(t.SETS, (0.85, 0.75, 0.72), strict=True))
def test_the_labelled_frames(tmp_path, data, name, least):
    assert f1([t.counts(mask, tmp_path) for mask in t.masks_of(name)]) >= least


@pytest.mark.parametrize("stuck", [0, 16383])
def test_a_dead_or_stuck_pixel_hides_no_target(tmp_path, stuck):
    counts = np.rint(7000 + frame()).astype(np.uint16)
    for row, column in PLACES:
        counts[int(row) + 8, int(column)] = stuck
    assert_each_once(t.detect(counts, tmp_path), PLACES)


def test_one_odd_value_does_not_change_the_grey_level(tmp_path):
    values = np.rint(frame() / 2).astype(np.float32)
    before = [each["confidence"] for each in t.detect(values, tmp_path).objects]
    values[3, 3] += 0.25
    assert before and [each["confidence"] for each in t.detect(values, tmp_path).objects] == pytest.approx(
        before, abs=0.01
    )
