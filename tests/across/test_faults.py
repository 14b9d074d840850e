"""Faults in files and runs: every algorithm refuses clearly, and loses nothing."""

import gc
import json
import os
import re
import subprocess
import sys
import threading
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from osgeo import gdal, ogr
from qgis.core import QgsProcessingException, QgsProcessingOutputLayerDefinition, QgsProject, QgsRasterLayer

from noisewise.algorithms.adapter import style_files
from noisewise.core.base.errors import NoisewiseError
from noisewise.core.data.files.staging import Staging
from support.files import ROOT, box, files_in, read_raster, write_features, write_raster
from support.jobs import JOBS, outcome, scene
from support.toolbox import Log, run

every_job = pytest.mark.parametrize("job", JOBS, ids=str)
EARLIER = b"an earlier result"


def refusal(job, folder, source, feedback=None, **extra):
    """Run over earlier outputs, expect a refusal that leaves them whole, and return its message."""
    parameters = job.parameters(folder, source) | extra
    earlier = [Path(parameters[name]) for name in job.outputs if name not in extra]
    for path in earlier:
        path.write_bytes(EARLIER)
    before = files_in(folder)
    with pytest.raises(QgsProcessingException) as caught:
        run(job.algorithm, feedback, **parameters)
    assert files_in(folder) == before and all(path.read_bytes() == EARLIER for path in earlier)
    assert "Traceback" not in str(caught.value)
    return str(caught.value)


@every_job
def test_a_truncated_file(tmp_path, job):
    gdal.Translate(str(tmp_path / "cut.tif"), write_raster(tmp_path / "whole.tif", job.values)).FlushCache()
    os.truncate(tmp_path / "cut.tif", (tmp_path / "cut.tif").stat().st_size * 2 // 3)
    message = refusal(job, tmp_path, str(tmp_path / "cut.tif"))
    assert "“cut”" in message and "truncated" in message


@every_job
def test_a_web_map(tmp_path, job):
    layer = QgsRasterLayer(f"type=xyz&url={tmp_path.as_uri()}/{{z}}/{{x}}/{{y}}.png", "basemap", "wms")
    assert "“basemap” is a web map" in refusal(job, tmp_path, layer)


@every_job
@pytest.mark.parametrize("form", ["all nodata", "constant", "all zero", "3 × 2", "one row"])
def test_an_image_with_nothing_to_work_on_is_refused_or_gives_finite_values_and_nodata(tmp_path, job, form):
    values, truth = job.values, scene(job.kind)[1]
    if form in ("3 × 2", "one row"):
        part = np.s_[..., 40:43, 40:42] if form == "3 × 2" else np.s_[..., 40:41, :]
        values, truth = values[part], truth[part]
    else:
        values[:] = {"all nodata": np.nan, "constant": 7, "all zero": 0}[form]
    parameters = job.parameters(
        tmp_path, write_raster(tmp_path / "image.tif", values), write_raster(tmp_path / "t.tif", truth)
    )
    try:
        results = run(job.algorithm, **parameters)
    except QgsProcessingException as refused:
        assert "Traceback" not in str(refused) and len(str(refused).split()) > 8
        assert files_in(tmp_path) == ["image.tif", "t.tif"]
        return
    assert results.get("COUNT", 0) == (job.algorithm == "classpolygons") or form in ("3 × 2", "one row")
    for array in outcome(results).values():
        if isinstance(array, np.ndarray):
            assert not np.isinf(array).any()
            assert form != "all nodata" or (np.isnan(array) | (array == 255)).all()


@every_job
def test_an_output_that_is_an_input(tmp_path, job):
    source = write_raster(tmp_path / "image.tif", job.values)
    before = Path(source).read_bytes()
    os.symlink(tmp_path, tmp_path / "link")
    assert "also an input" in refusal(job, tmp_path, source, **{job.outputs[0]: str(tmp_path / "link" / "image.tif")})
    assert Path(source).read_bytes() == before


def test_an_output_that_a_vrt_reads(tmp_path):
    source = write_raster(tmp_path / "image.tif", JOBS[0].values)
    gdal.Translate(str(tmp_path / "view.vrt"), source).FlushCache()
    assert "also an input" in refusal(JOBS[0], tmp_path, str(tmp_path / "view.vrt"), OUTPUT=source)


@every_job
@pytest.mark.parametrize("percent", [0, 60])
def test_cancelling(tmp_path, monkeypatch, job, percent):
    monkeypatch.setenv("NOISEWISE_TILE", "32")
    log = Log()
    log.progressChanged.connect(lambda reached: reached > percent and log.cancel())
    assert "Cancelled" in refusal(job, tmp_path, write_raster(tmp_path / "image.tif", job.values), log)


@every_job
def test_progress_rises_to_the_end(tmp_path, monkeypatch, job):
    monkeypatch.setenv("NOISEWISE_TILE", "32")
    log, reached = Log(), []
    log.progressChanged.connect(reached.append)
    run(job.algorithm, log, **job.parameters(tmp_path, write_raster(tmp_path / "image.tif", job.values)))
    assert reached[-1] == 100 and len(reached) > 3 and np.diff(reached).min() > -1e-6


@pytest.mark.parametrize(
    "job",
    [job for job in JOBS if job.outputs[0] == "OUTPUT" and job.algorithm not in ("fitboundaries", "samplepoints")],
    ids=str,
)
def test_an_earlier_outputs_statistics_and_overviews_go_with_it(tmp_path, job):
    old = gdal.Open(write_raster(tmp_path / "output.tif", np.full((300, 300), 99, np.uint8)))
    old.BuildOverviews("NEAREST", [2])
    old.SetMetadataItem("OLD", "yes")
    del old
    new = gdal.Open(job.run(tmp_path, write_raster(tmp_path / "image.tif", job.values))["OUTPUT"])
    assert new.GetRasterBand(1).GetOverviewCount() == 0 and new.GetMetadataItem("OLD") is None


@pytest.mark.parametrize("extension", ["img", "png", "nc"])
def test_other_formats_follow_the_extension(tmp_path, extension):
    source = write_raster(tmp_path / "image.tif", JOBS[0].values)
    other = JOBS[0].run(tmp_path, source, OUTPUT=str(tmp_path / f"map.{extension}"))["OUTPUT"]
    assert gdal.Open(other).GetDriver().ShortName != "GTiff"
    np.testing.assert_array_equal(read_raster(other), read_raster(JOBS[0].run(tmp_path, source)["OUTPUT"]))
    assert "cannot hold exact pixels" in refusal(JOBS[0], tmp_path, source, OUTPUT=str(tmp_path / "map.jpg"))


def test_a_users_own_style_is_kept(tmp_path):
    (tmp_path / "output.qml").write_text("<qgis/>")
    JOBS[0].run(tmp_path, write_raster(tmp_path / "image.tif", JOBS[0].values))
    assert (tmp_path / "output.qml").read_text() == "<qgis/>"


def test_algorithms_run_at_once(tmp_path):
    runs = []
    for job in (job for job in JOBS if not job.slow):
        (folder := tmp_path / str(job)).mkdir()
        runs.append((job.algorithm, job.parameters(folder, write_raster(folder / "image.tif", job.values))))
    alone = [outcome(run(name, **parameters)) for name, parameters in runs]
    with ThreadPoolExecutor(3) as pool:
        together = list(pool.map(lambda pair: outcome(run(pair[0], **pair[1])), runs))
    np.testing.assert_equal(together, alone)


def test_gdal_is_left_as_found(tmp_path):
    def state():
        return gdal.GetUseExceptions(), gdal.GetCacheMax(), gdal.GetConfigOption("GDAL_NUM_THREADS")

    source, original = write_raster(tmp_path / "image.tif", JOBS[0].values), state()
    (tmp_path / "cut.tif").write_bytes(Path(source).read_bytes()[:30_000])
    try:
        for switch in (gdal.UseExceptions, gdal.DontUseExceptions):
            switch()
            before = state()
            JOBS[0].run(tmp_path, source)
            assert "“cut”" in refusal(JOBS[0], tmp_path, str(tmp_path / "cut.tif"))
            assert state() == before
    finally:
        (gdal.UseExceptions if original[0] else gdal.DontUseExceptions)()


# A limit on the size of files fails writes as a full disk does, and needs no privileges.
WITHOUT_ROOM = """
import json, os, resource, sys
from support.toolbox import run
runs, messages = json.loads(sys.argv[1]), []
for name, parameters, limit in runs:
    run(name, **{k: v.replace("/real/", "/trial/") if k.startswith("OUTPUT") else v for k, v in parameters.items()})
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    try:
        messages.append(str(run(name, **parameters)))
    except Exception as error:
        messages.append(str(error))
    resource.setrlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
print(json.dumps(messages), flush=True)
os._exit(0)
"""


def start_python(script, argument):
    environment = {**os.environ, "PYTHONPATH": f"{ROOT / 'tests'}{os.pathsep}{os.environ['PYTHONPATH']}"}
    return subprocess.Popen(
        [sys.executable, "-X", "faulthandler", "-c", script, json.dumps(argument)],
        env=environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
    )


def test_a_full_disk(tmp_path):
    runs, folders = [], []
    for job in (job for job in JOBS if not job.slow):
        (folder := tmp_path / "real" / str(job)).mkdir(parents=True)
        parameters = job.parameters(folder, write_raster(folder / "image.tif", job.values))
        sizes = [
            Path(path).stat().st_size for name, path in run(job.algorithm, **parameters).items() if name in job.outputs
        ]
        for name in job.outputs:
            Path(parameters[name]).write_bytes(EARLIER)
        runs += [(job.algorithm, parameters, max(sizes) * share // 10) for share in (1, 9)]
        folders += [(folder, files_in(folder), [Path(parameters[name]) for name in job.outputs])] * 2
    printed, errors = start_python(WITHOUT_ROOM, runs).communicate(timeout=300)
    assert printed, errors.decode()[:3000]
    messages = json.loads(printed.splitlines()[-1])
    for message, (folder, before, outputs) in zip(messages, folders, strict=True):
        assert message.startswith("Cannot write"), (folder.name, message)
        assert files_in(folder) == before and all(path.read_bytes() == EARLIER for path in outputs)


def test_a_killed_process(tmp_path):
    (tmp_path / "scene.tif").write_bytes(EARLIER)
    script = "import json, sys; from support.toolbox import run; run('simulatescene', **json.loads(sys.argv[1]))"
    with start_python(script, {"SIZE": 12_000, "OUTPUT": str(tmp_path / "scene.tif")}) as child:
        while child.poll() is None and not any(path.stat().st_size > 1e6 for path in tmp_path.glob(".*/scene.tif")):
            time.sleep(0.05)
        assert child.poll() is None
        child.kill()
    assert (tmp_path / "scene.tif").read_bytes() == EARLIER


def test_a_geopackage_with_other_layers_is_not_replaced(tmp_path):
    source = write_raster(tmp_path / "image.tif", JOBS[0].values)
    project = write_features(tmp_path / "project.gpkg", [(box(0, 0, 5, 5), "a")])
    assert "holds other layers" in refusal(JOBS[0], tmp_path, source, OUTPUT=project)
    run("simulatescene", SIZE=64, OUTPUT=tmp_path / "scene.tif", OUTPUT_TRAINING=f"{project}|layername=areas")
    with pytest.raises(QgsProcessingException, match="holds other layers"):
        run("simulatescene", SIZE=64, OUTPUT=tmp_path / "scene.tif", OUTPUT_TRAINING=project)
    store = ogr.Open(project)
    assert sorted(layer.GetName() for layer in store) == ["areas", "project"]


@pytest.mark.parametrize("extension", ["gpkg", "sqlite"])
def test_a_databases_only_layer_is_replaced_only_if_it_has_the_files_name(tmp_path, extension):
    given, output = {"SIZE": 64, "OUTPUT": tmp_path / "scene.tif"}, tmp_path / f"2020 Île-A.v2.{extension}"
    for _ in range(2):
        run("simulatescene", **given, OUTPUT_TRAINING=output)
    with pytest.raises(QgsProcessingException, match="holds other layers .“2020"):
        run("simulatescene", **given, OUTPUT_TRAINING=output.rename(tmp_path / f"survey.{extension}"))


def test_an_output_takes_neither_the_header_nor_the_style_of_an_input_of_the_same_stem(tmp_path):
    source = write_raster(tmp_path / "scene.dat", JOBS[0].values, driver="ENVI")
    assert "belongs to an input" in refusal(JOBS[0], tmp_path, source, OUTPUT=str(tmp_path / "scene.bil"))
    JOBS[0].run(tmp_path, source, OUTPUT=str(tmp_path / "scene.tif"))
    assert gdal.Open(source).RasterCount == 3 and not (tmp_path / "scene.qml").exists()


def test_a_large_rasters_style_is_saved_as_any_other_but_holds_up_no_cancel(tmp_path, monkeypatch):
    source = write_raster(tmp_path / "in.tif", np.random.default_rng(0).normal(100, 9, (60, 60)))
    run("addnoise", INPUT=source, OUTPUT=tmp_path / "small.tif")
    monkeypatch.setattr(style_files, "_SLOW_TO_OPEN", 0)
    run("addnoise", INPUT=source, OUTPUT=tmp_path / "large.tif")
    ends = [re.findall(r"<m..Value>[^<]+", (tmp_path / f"{name}.qml").read_text()) for name in ("small", "large")]
    assert ends[0] == ends[1] and len(ends[0]) == 2

    log, returned, was_waited_for = Log(), threading.Event(), Future()

    def slow_style(*_):
        log.cancel()
        was_waited_for.set_result(not returned.wait(20))

    monkeypatch.setattr(style_files, "_stage_raster_style", slow_style)
    before = files_in(tmp_path)
    with pytest.raises(QgsProcessingException, match="Cancelled"):
        run("addnoise", log, INPUT=source, OUTPUT=tmp_path / "cancelled.tif")
    returned.set()
    assert not was_waited_for.result(20) and files_in(tmp_path) == before


def midway(action):
    """A log that calls `action` once, when a run is under way."""
    log, waiting = Log(), [action]
    log.progressChanged.connect(lambda done: done > 30 and waiting and waiting.pop()())
    return log


def saved_as(path, values):
    gdal.Translate(str(path), write_raster(f"{path}.source.tif", values)).FlushCache()
    return str(path)


@pytest.mark.parametrize("extension", ["tif", "vrt", "gpkg"])
@pytest.mark.parametrize("algorithm", ["addnoise", "stackbands"])
def test_an_input_that_is_replaced_during_the_run_is_refused(tmp_path, monkeypatch, algorithm, extension):
    monkeypatch.setenv("NOISEWISE_TILE", "32")
    source, other = (saved_as(tmp_path / f"{n}.{extension}", scene(0)[0][0] * n) for n in (1, 2))
    given = {"INPUT": source} if algorithm == "addnoise" else {"LAYERS": [source, source]}
    with pytest.raises(QgsProcessingException, match=f"“1.{extension}” changed while it was being read"):
        run(algorithm, midway(lambda: os.replace(other, source)), **given, OUTPUT=tmp_path / "out.tif")
    assert not (tmp_path / "out.tif").exists()


@pytest.mark.parametrize("extension", ["vrt", "gpkg"])
def test_an_input_that_is_only_shown_or_gains_a_layer_is_no_other_input(tmp_path, monkeypatch, extension):
    def show():
        layer = QgsRasterLayer(source)
        layer.dataProvider().histogram(1)
        del layer
        if extension == "gpkg":
            areas = write_features(tmp_path / "areas.gpkg", [(box(0, 0, 5, 5), "a")])
            gdal.VectorTranslate(source, areas, accessMode="update")

    monkeypatch.setenv("NOISEWISE_TILE", "32")
    source = saved_as(tmp_path / f"image.{extension}", scene(0)[0][0] / 7)
    before = Path(source).read_bytes()
    run("addnoise", midway(show), INPUT=source, OUTPUT=tmp_path / "out.tif")
    assert Path(source).read_bytes() != before


def test_a_geopackage_with_a_damaged_header_is_not_replaced(tmp_path):
    target = Path(write_features(tmp_path / "work.gpkg", [(box(0, 0, 2, 2), 1)]))
    target.write_bytes(damaged := bytes(16) + target.read_bytes()[16:])
    with pytest.raises(QgsProcessingException, match="Cannot read what the output"):
        run("samplepoints", INPUT=write_raster(tmp_path / "map.tif", scene(0)[1]), OUTPUT=target)
    assert target.read_bytes() == damaged


def test_styling_does_not_write_to_a_published_virtual_raster(tmp_path):
    layers = [write_raster(tmp_path / f"{n}.tif", band.astype(np.uint16), 0) for n, band in enumerate(scene(0)[0])]
    run("stackbands", LAYERS=layers, OUTPUT=tmp_path / "stack.vrt")
    assert (tmp_path / "stack.qml").exists() and "STATISTICS" not in (tmp_path / "stack.vrt").read_text()


@pytest.mark.parametrize("name", ["map.tif", "map.png", "points.gpkg", "points.shp", "all.gpkg|layername=points"])
def test_nothing_is_written_to_an_output_after_it_is_published(tmp_path, monkeypatch, name):
    def contents():
        return {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir() if path.is_file()}

    publish, published = Staging._publish, []
    monkeypatch.setattr(Staging, "_publish", lambda self: (publish(self), published.append(contents())))
    source = write_raster(tmp_path / "classes.tif", scene(0)[1])
    for _ in range(2):
        run("filterclasses" if "map" in name else "samplepoints", INPUT=source, OUTPUT=tmp_path / "out" / name)
        assert contents() == published[-1] and any(b"<qgis " in held for held in published[-1].values())


def test_an_output_is_what_its_name_says_or_the_run_says_otherwise(tmp_path):
    source = write_raster(tmp_path / "image.tif", scene(0)[0])
    for name in ("found.docx", "found.json", "project.qgz"):
        with pytest.raises(QgsProcessingException, match="End it in .html"):
            run("detectanomalies", INPUT=source, OUTPUT=tmp_path / "mask.tif", OUTPUT_REPORT=tmp_path / name)
    with pytest.raises(QgsProcessingException, match=".tif is no format for features"):
        run("segmentregions", INPUT=source, OUTPUT=tmp_path / "fields.tif")
    assert "but not the shapes" in run("segmentregions", INPUT=source, OUTPUT=tmp_path / "fields.csv").warnings


def test_a_stack_in_netcdf_comes_back_as_it_was_or_is_refused(tmp_path):
    def layer(name, values, scale):
        dataset = gdal.Open(write_raster(tmp_path / f"{name}.tif", values.astype(np.uint16), 0), gdal.GA_Update)
        dataset.GetRasterBand(1).SetScale(scale)
        dataset.GetRasterBand(1).SetUnitType(f"{name} counts")
        return dataset.GetDescription()

    def described(path):
        dataset = gdal.Open(path)
        bands = map(dataset.GetRasterBand, (1, 2, 3))
        about = [(b.GetDescription(), b.GetUnitType(), b.GetScale(), b.GetNoDataValue()) for b in bands]
        return about, dataset.GetGeoTransform(), dataset.ReadAsArray()

    layers = [layer(name, band, 0.25) for name, band in zip(("red", "grün", "{nir}"), scene(0)[0], strict=True)]
    plain, stack = (run("stackbands", LAYERS=layers, OUTPUT=tmp_path / name) for name in ("plain.tif", "stack.nc"))
    again = run("stackbands", LAYERS=[stack["OUTPUT"]], OUTPUT=tmp_path / "again.tif")
    np.testing.assert_equal(described(again["OUTPUT"]), described(plain["OUTPUT"]))
    assert not stack.warnings and QgsRasterLayer(stack["OUTPUT"]).bandCount() == 3
    with pytest.raises(QgsProcessingException, match="each band's scale and offset.*GeoTIFF"):
        run("stackbands", LAYERS=[*layers, layer("heat", scene(0)[0][0], 2)], OUTPUT=tmp_path / "mixed.nc")


def test_the_rows_of_a_batch_load_under_their_files_names(tmp_path):
    output = QgsProcessingOutputLayerDefinition(str(tmp_path / "june.tif"), QgsProject.instance())
    results = run("addnoise", INPUT=write_raster(tmp_path / "image.tif", scene(0)[0]), OUTPUT=output)
    details, layer = (
        results.context.layerToLoadOnCompletionDetails(results["OUTPUT"]),
        QgsRasterLayer(results["OUTPUT"]),
    )
    details.setOutputLayerName(layer)
    assert layer.name() == "june"


def test_a_refusal_keeps_nothing_of_its_job_in_memory(tmp_path):
    def refusals():
        gc.collect()
        return sum(isinstance(each, NoisewiseError) for each in gc.get_objects())

    before = refusals()
    with pytest.raises(QgsProcessingException, match="no valid pixel"):
        run("despeckle", INPUT=write_raster(tmp_path / "a.tif", np.full((40, 40), np.nan)), OUTPUT=tmp_path / "b.tif")
    assert refusals() <= before
