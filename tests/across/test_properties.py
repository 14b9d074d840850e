"""What must hold for any tile size, thread count, nodata value, gain or typed list."""

import os
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from noisewise.core.base.checks import parse_numbers
from noisewise.core.base.errors import NoisewiseError
from support.files import write_raster
from support.jobs import JOBS, SIZE, outcome
from support.toolbox import run

BY_NAME = {job.algorithm: job for job in JOBS}
METHOD_COUNTS = {
    "classify": 3,
    "filterclasses": 3,
    "despeckle": 6,
    "detectedges": 8,
    "detecttargets": 7,
    "removebackground": 3,
}
VARIANTS = [(job, {}) for job in JOBS]
VARIANTS += [(BY_NAME[name], {"METHOD": method}) for name, count in METHOD_COUNTS.items() for method in range(1, count)]
VARIANTS += [
    (BY_NAME["detecttargets"], {"SLOW_STEP": 0.01}),
    (BY_NAME["segmenttexture"], {"METHOD": 0, "SMOOTHING": None}),
    (BY_NAME["segmenttexture"], {"METHOD": 2, "SMOOTHING": 0}),
    (BY_NAME["fitboundaries"], {"SHAPE": 1, "MIN_SUPPORT": 0}),
    (BY_NAME["detectanomalies"], {"METHOD": 3}),
    (BY_NAME["detectanomalies"], {"METHOD": 4, "FALSE_ALARM": 0.1, "MAX_OBJECTS": 5}),
    (BY_NAME["addnoise"], {"NOISE": 1, "SCALE": 2}),
]


def with_gaps(job, marker=np.nan):
    values = job.values
    values[:, 50:58, 20:33] = marker
    values[:, 7::31, 5::23] = marker
    return values


def engine(tile, threads):
    return mock.patch.dict(os.environ, NOISEWISE_TILE=str(tile), NOISEWISE_THREADS=str(threads))


@pytest.mark.parametrize(("job", "options"), VARIANTS, ids=str)
def test_any_tile_size_and_thread_count(tmp_path, job, options):
    source = write_raster(tmp_path / "image.tif", with_gaps(job))
    with engine(SIZE, 1):
        whole = outcome(job.run(tmp_path, source, **options))

    @settings(max_examples=1 if job.slow else 2)
    @given(st.sampled_from([37, 64, 19, 95, 50, 23]), st.sampled_from([3, 1, 2, 5]))
    def check(tile, threads):
        with engine(tile, threads):
            np.testing.assert_equal(outcome(job.run(tmp_path, source, **options)), whole)

    check()


@settings(max_examples=5)
@given(st.integers(0, 6), st.integers(20, 90), st.integers(0, 1000))
def test_simulated_scenes_do_not_depend_on_tiles(tmp_path_factory, kind, tile, seed):
    folder, outcomes = tmp_path_factory.mktemp("scene"), []
    for side in (tile, 200):
        with engine(side, 2):
            outputs = {"OUTPUT": folder / "a.tif", "OUTPUT_TRUTH": folder / "b.tif"}
            outcomes.append(outcome(run("simulatescene", SCENE=kind, SIZE=150, SEED=seed, **outputs)))
    np.testing.assert_equal(*outcomes)


@settings(max_examples=20)
@given(st.sampled_from([job for job in JOBS if not job.slow]), st.floats(width=32).filter(lambda x: not 0 < x < 30_000))
def test_the_value_that_marks_nodata_never_matters(tmp_path_factory, job, marker):
    folder = tmp_path_factory.mktemp("marker")
    sources = [write_raster(folder / f"{n}.tif", with_gaps(job, m), m) for n, m in enumerate((marker, -9999))]
    np.testing.assert_equal(*[outcome(job.run(folder, source)) for source in sources])


RADAR_DETECTORS = [("detectedges", {"METHOD": method}) for method in range(8)] + [("detecttargets", {"CLUTTER": 2})]


@settings(max_examples=14)
@given(st.sampled_from(RADAR_DETECTORS), st.floats(-8, 6))
def test_radar_detectors_ignore_a_gain(tmp_path_factory, detector, decades):
    folder, (name, options) = tmp_path_factory.mktemp("gain"), detector
    values = with_gaps(BY_NAME["detectedges"])
    sources = [write_raster(folder / f"{n}.tif", values * np.float32(gain)) for n, gain in enumerate((1, 10**decades))]
    first, second = (outcome(BY_NAME[name].run(folder, source, **options))["OUTPUT"] for source in sources)
    # A gain that is not a power of two rounds the last bit, which can tip a pixel that lies on the threshold.
    assert (first == 1).any() and (first != second).sum() <= 4


@settings(max_examples=300)
@given(st.text(st.sampled_from(list("0123456789,;. -+eE\t()xn∞٣")), max_size=14) | st.text(max_size=8))
def test_a_mangled_list_is_read_or_refused_by_name(text):
    try:
        assert np.isfinite(parse_numbers("LEVELS", text)).all()
    except NoisewiseError as refusal:
        assert str(refusal).startswith("LEVELS")


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=6))
def test_a_list_means_the_same_however_it_is_typed(numbers):
    items = [f"{number:.3f}" for number in numbers]
    forms = [separator.join(items) for separator in (",", ", ", " ", "; ")] + ["; ".join(items).replace(".", ",")]
    assert {parse_numbers("LEVELS", form) for form in forms} == {tuple(map(float, items))}
