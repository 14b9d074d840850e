import numpy as np
import pytest
from qgis.core import QgsProcessingException
from scipy import stats

from support import fields as f
from support.clutter import found_and_false, marked_share, with_gaps
from support.files import files_in, read_features, read_json, read_raster, write_raster
from support.toolbox import run

UNKNOWN, QUASI, KNOWN, RX = range(4)
SQUARE = np.ones((3, 2, 2))


@pytest.fixture(scope="module")
def background():
    return f.field(3, 1000)


def detect(folder, image, **options):
    return f.detect(write_raster(folder / "in.tif", image), folder, **options)


def template(folder, shapes):
    return write_raster(folder / "template.tif", shapes.astype(np.float32))


@pytest.mark.parametrize("method", [UNKNOWN, QUASI, KNOWN, RX])
def test_false_alarms_are_as_asked_even_where_rings_are_cut(tmp_path, background, method):
    options = {"METHOD": method, "TARGET": 3, "GUARD": 3, "WINDOW": 7, "FALSE_ALARM": 1e-3}
    image = background.copy()
    image[:, :, 300:] = with_gaps(image[:, :, 300:], 10, 1)
    mask = detect(tmp_path, image, **options, **({"LEVELS": "1 -1 2"} if method == KNOWN else {})).mask
    assert marked_share(mask) == pytest.approx(1e-3, rel=0.15)


@pytest.mark.parametrize("drawn", [False, True])
def test_detection_is_the_noncentral_chi_squared_and_levels_are_unbiased(tmp_path, background, drawn):
    shapes, levels, options = SQUARE, np.array([0.7, 0.7, 0]), dict(f.PAPER)
    if drawn:
        shapes, levels = np.array([[[1, 1], [1, 1]], [[1, 0], [0, 1]], [[0.5, 1], [-1, 0]]]), np.array([0.7, -0.5, 0.6])
        options.update(TARGET=1, TEMPLATE=template(tmp_path, shapes))
    image, corners = f.planted(background, shapes, levels, every=24)
    gains = np.float32([10, 0.1, 500])
    result = detect(tmp_path, image * gains[:, None, None] + 50, **options, OUTPUT_LEVELS=tmp_path / "levels.tif")
    expected = stats.ncx2.sf(stats.chi2.isf(1e-3, 3), 3, levels @ f.information(shapes) @ levels)
    assert 0.3 < expected < 0.9
    assert result.mask[corners].mean() == pytest.approx(expected, abs=0.03)
    estimates = [plane[corners].mean() for plane in read_raster(result["OUTPUT_LEVELS"])]
    assert estimates / gains == pytest.approx(levels, abs=0.025)


def test_known_levels_win_only_when_they_are_right(tmp_path, background):
    def rates(levels):
        image, corners = f.planted(background[:, :600, :600], SQUARE, np.array(levels))
        known = detect(tmp_path, image, **f.PAPER, METHOD=KNOWN, LEVELS="1,1,1").mask[corners].mean()
        return known - detect(tmp_path, image, **f.PAPER).mask[corners].mean()

    assert rates([0.6, 0.6, 0.6]) > 0.08
    assert rates([0.8, 0.8, 0]) < -0.08


def test_duplicate_and_constant_bands_change_nothing(tmp_path, background):
    image, levels = background[:, :200, :200], tmp_path / "levels.tif"
    plain = detect(tmp_path, image)
    padded = detect(
        tmp_path, np.stack([image[0], image[0] * 2, image[1], image[1] * 0 + 7, image[2]]), OUTPUT_LEVELS=levels
    )
    np.testing.assert_allclose(padded.score, plain.score, rtol=1e-3, atol=1e-4)
    assert "band 2, band 4" in padded.warnings
    estimates = read_raster(levels)
    np.testing.assert_allclose(estimates[1], 2 * estimates[0], atol=1e-4)
    assert not estimates[3].any()


def test_one_band_is_enough(tmp_path, background):
    assert marked_share(detect(tmp_path, background[0], FALSE_ALARM=1e-2).mask) == pytest.approx(1e-2, rel=0.1)


@pytest.mark.parametrize("method", [UNKNOWN, KNOWN])
def test_a_signal_outside_the_leading_components_of_many_bands_is_found_with_its_levels(tmp_path, background, method):
    generator = np.random.default_rng(0)
    cube = np.tensordot(generator.normal(0, 20, (220, 3)), background[:, :90, :90], 1)
    cube += generator.standard_normal(cube.shape)
    levels = generator.normal(0, 2, 220)
    cube[:, 40, 50] += levels
    options = {"METHOD": method, "LEVELS": levels.tolist() if method == KNOWN else None, "FALSE_ALARM": 1e-6}
    detect(tmp_path, cube.astype(np.float32), **options, OUTPUT_OBJECTS=tmp_path / "objects.gpkg")
    strongest = read_features(tmp_path / "objects.gpkg")[0]
    assert (strongest["row"], strongest["column"]) == (40.5, 50.5)
    # The background that the ring cannot predict lies along three spectra; the rest of the error is the noise.
    spectra = np.linalg.svd(cube.reshape(220, -1), full_matrices=False)[0][:, :3]
    error = np.array([strongest[f"level_{band}"] for band in range(1, 221)]) - levels
    assert (error - spectra @ (spectra.T @ error)).std() < 1.2


def test_adapting_evens_out_false_alarms_on_uneven_ground(tmp_path, background):
    image = background[:, :400, :400].copy()
    image[:, :, 300:] *= 3
    options = {"GUARD": 3, "WINDOW": 11, "FALSE_ALARM": 1e-3}
    assert detect(tmp_path, image, **options).mask[:, 310:].mean() < 0.01
    assert detect(tmp_path, image, **options, ADAPT=False).mask[:, 310:].mean() > 0.1


@pytest.mark.parametrize("options", [{}, {"METHOD": QUASI, "TARGET": 3, "COMPONENTS": 2}, {"METHOD": RX}])
def test_results_do_not_depend_on_tiles(tmp_path, monkeypatch, background, options):
    image = background[:, :150, :170] * np.float32(1 + 3 * (np.arange(170) > 120))
    image[:, 60:75, 20:50] = np.nan
    results = []
    for tile, threads in (("0", "2"), ("37", "1")):
        monkeypatch.setenv("NOISEWISE_TILE", tile)
        monkeypatch.setenv("NOISEWISE_THREADS", threads)
        result = detect(tmp_path, image, **options, OUTPUT_LEVELS=tmp_path / "levels.tif")
        results.append([result.score, *read_raster(result["OUTPUT_LEVELS"])])
    np.testing.assert_array_equal(*results)
    assert np.isnan(np.array(results[0])[:, 65, 30]).all()


def test_the_simulated_signals_are_found_and_reported(tmp_path):
    run("simulatescene", SCENE=3, SIZE=320, OUTPUT=tmp_path / "bands.tif", OUTPUT_TRUTH=tmp_path / "truth.tif")
    outputs = {"OUTPUT_REPORT": tmp_path / "a.html", "OUTPUT_JSON": tmp_path / "a.json"}
    result = f.detect(tmp_path / "bands.tif", tmp_path, **{**f.PAPER, "FALSE_ALARM": 1e-5}, **outputs)
    found, false = found_and_false([result.mask == 1], [read_raster(tmp_path / "truth.tif") > 0])
    assert found == 1
    assert false < 5
    figures = read_json(outputs["OUTPUT_JSON"])
    assert figures["exceedances"]
    for row in figures["exceedances"]:
        assert row["observed"] == (result.score >= row["threshold"]).sum()
        assert row["threshold"] == pytest.approx(stats.chi2.isf(row["false_alarm"], 3))


def test_global_rx_gives_the_published_aucs_and_the_default_beats_them(tmp_path, data):
    published = [f.scene_auc(data, scene, tmp_path, METHOD=RX) for scene in f.SCENES[:2]]
    assert published == pytest.approx([0.9526, 0.8221], abs=5e-5)
    assert np.mean([f.scene_auc(data, scene, tmp_path) for scene in f.SCENES]) >= 0.96


@pytest.mark.parametrize(
    ("options", "shapes", "message"),
    [
        ({"METHOD": KNOWN}, None, "needs “.*” .LEVELS."),
        ({"METHOD": KNOWN, "LEVELS": "1, 2"}, None, ".LEVELS. has 2 numbers, but 3 bands"),
        ({"WINDOW": 14}, None, "must be odd"),
        ({}, np.ones((2, 3, 3)), "has 2 bands, but 3"),
        ({}, np.zeros((1, 3, 3)), "only zeros"),
        ({}, np.ones((1, 11, 11)), "Widen “.*” .GUARD."),
        ({}, np.ones((1, 40, 40)), "the limit is 31"),
    ],
)
def test_refusals(tmp_path, background, options, shapes, message):
    drawn = {} if shapes is None else {"TEMPLATE": template(tmp_path, shapes)}
    with pytest.raises(QgsProcessingException, match=message):
        detect(tmp_path, background[:, :58, :58], **options, **drawn)
    assert set(files_in(tmp_path)) <= {"in.tif", "template.tif"}


def test_a_strip_too_narrow_for_a_whole_ring_is_refused(tmp_path, background):
    with pytest.raises(QgsProcessingException, match="positions with valid pixels all around"):
        detect(tmp_path, background[:, :8])
