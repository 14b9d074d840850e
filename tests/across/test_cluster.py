"""The Dask back end gives the local result, and says promptly what is wrong with a cluster."""

import os
import shutil
import socket
from dataclasses import replace

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsApplication, QgsProcessingException

from noisewise.core.base.errors import NoisewiseError
from noisewise.core.base.progress import Progress
from noisewise.core.base.sources import Source
from noisewise.core.methods.label_filters.options import FilterOptions
from noisewise.core.methods.label_filters.workflow import filter_classes
from support.cluster import LocalCluster
from support.files import files_in, read_raster, write_raster
from support.grd import sea
from support.jobs import JOBS, outcome
from support.parcels import declared, farmland
from support.toolbox import Log, run

CLASSIFY = next(job for job in JOBS if job.algorithm == "classify" and job.options.get("METHOD") == 4)
FILTER = next(job for job in JOBS if job.algorithm == "filterclasses")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = LocalCluster(tmp_path_factory.mktemp("cluster"))
    try:
        cluster.add_workers(2)
        yield cluster
    finally:
        cluster.close()


@pytest.fixture
def use(monkeypatch):
    def switch(address):
        monkeypatch.setenv("NOISEWISE_TILE", "40")
        monkeypatch.setenv("NOISEWISE_SCHEDULER", address)

    return switch


def recommended(job):
    """With what the dialog preselects, wherever the job leaves the choice open."""
    definitions = QgsApplication.processingRegistry().algorithmById(f"noisewise:{job.algorithm}").parameterDefinitions()
    chosen = {each.name(): each.guiDefaultValueOverride() for each in definitions if each.type() == "enum"}
    return replace(job, options={name: value for name, value in chosen.items() if isinstance(value, int)} | job.options)


@pytest.mark.parametrize("job", JOBS, ids=str)
def test_the_result_equals_the_local_one(tmp_path, cluster, use, job):
    if job.algorithm != "classify":  # which has a job of each kind
        job = recommended(job)
    source = write_raster(tmp_path / "image.tif", job.values)
    local = outcome(job.run(tmp_path, source))
    use(cluster.address)
    results = job.run(tmp_path, source)
    assert "with 2 workers" in results.notes
    np.testing.assert_equal(outcome(results), local)


def test_a_worker_killed_part_way_changes_nothing_and_tiles_in_flight_stay_few(tmp_path, cluster, use):
    source = write_raster(tmp_path / "image.tif", np.tile(CLASSIFY.values, (1, 4, 4)))
    parameters = CLASSIFY.parameters(tmp_path, source)
    local = outcome(run("classify", **parameters))
    (victim,), log, held = cluster.add_workers(1), Log(), []

    def watch(percent):
        if percent > 30:
            held.append(cluster.client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        if percent > 50:
            victim.kill()

    log.progressChanged.connect(watch)
    use(cluster.address)
    np.testing.assert_equal(outcome(run("classify", log, **parameters)), local)
    assert victim.wait() == -9 and 3 < max(held) < 25


def test_a_file_that_workers_cannot_see(tmp_path, cluster, use):
    use(cluster.address)
    # This path names the file in this process alone.
    with open(write_raster(tmp_path / "image.tif", FILTER.values), "rb") as file:
        private = os.dup2(file.fileno(), 900)
    try:
        with pytest.raises(NoisewiseError, match="cannot see “/proc/self/fd/900”"):
            filter_classes(Source("/proc/self/fd/900"), str(tmp_path / "out.tif"), FilterOptions(), Progress())
    finally:
        os.close(private)


def test_a_virtual_rasters_source_that_workers_cannot_see(tmp_path, cluster, use):
    use(cluster.address)
    with open(write_raster(tmp_path / "image.tif", FILTER.values), "rb") as file:
        private = os.dup2(file.fileno(), 900)
    try:
        gdal.Translate(str(tmp_path / "seen.vrt"), str(tmp_path / "image.tif"))
        text = (tmp_path / "seen.vrt").read_text()
        (tmp_path / "seen.vrt").write_text(text.replace('"1">image.tif', '"0">/proc/self/fd/900'))
        with pytest.raises(NoisewiseError, match="cannot see “/proc/self/fd/900”"):
            filter_classes(Source(str(tmp_path / "seen.vrt")), str(tmp_path / "out.tif"), FilterOptions(), Progress())
    finally:
        os.close(private)


@pytest.mark.parametrize("who", ["worker", "scheduler"])
def test_another_major_version_of_numpy(tmp_path, cluster, use, who):
    def claim(version):
        import numpy

        numpy.__version__ = version

    source = write_raster(tmp_path / "image.tif", FILTER.values)
    tell = cluster.client.run if who == "worker" else cluster.client.run_on_scheduler
    use(cluster.address)
    try:
        tell(claim, "99.0.0")
        with pytest.raises(QgsProcessingException, match=rf"^The {who} .*major version of NumPy: 99\.0\.0, where"):
            FILTER.run(tmp_path, source)
        tell(claim, f"{np.__version__.split('.')[0]}.99.0")
        assert "with 2 workers" in FILTER.run(tmp_path, source).notes
    finally:
        tell(claim, np.__version__)


def test_an_unreachable_scheduler(tmp_path, use):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        use(f"tcp://127.0.0.1:{ours.getsockname()[1]}")
        with pytest.raises(QgsProcessingException, match="Cannot reach the Dask scheduler at tcp://127.0.0.1"):
            FILTER.run(tmp_path, write_raster(tmp_path / "image.tif", FILTER.values))
    assert files_in(tmp_path) == ["image.tif"]


def test_workers_from_pip_of_this_version_and_of_another(tmp_path, use, pip_installed):
    source = write_raster(tmp_path / "image.tif", FILTER.values)
    local = outcome(FILTER.run(tmp_path, source))
    older = shutil.copytree(pip_installed, tmp_path / "older") / "noisewise" / "metadata.txt"
    older.write_text(older.read_text().replace("\nversion=", "\nversion=0.0."))
    cluster = LocalCluster(tmp_path)
    try:
        use(cluster.address)
        with pytest.raises(QgsProcessingException, match="has no workers"):
            FILTER.run(tmp_path, source)
        cluster.add_workers(1, pip_installed)
        np.testing.assert_equal(outcome(FILTER.run(tmp_path, source)), local)
        for path, found in ((tmp_path / "older", r"0\.0\."), (tmp_path / "nothing", "none that loads")):
            (stranger,) = cluster.add_workers(1, path)
            with pytest.raises(QgsProcessingException, match=f"another version of Noisewise: {found}"):
                FILTER.run(tmp_path, source)
            cluster.kill(stranger)
    finally:
        cluster.close()


@pytest.mark.parametrize("algorithm", ["composite", "classifyparcels"])
def test_jobs_on_several_dates_equal_the_local_ones(tmp_path, cluster, use, algorithm):
    series, shapes, crops = farmland(tmp_path)
    dates = [write_raster(tmp_path / f"2023-0{n}-15.tif", band) for n, band in enumerate(read_raster(series)[:9], 1)]
    parameters = {
        "composite": {"LAYERS": dates, "PERIOD": 2, "OUTPUT": tmp_path / "a.tif", "OUTPUT_COUNT": tmp_path / "b.tif"},
        "classifyparcels": {
            "INPUT": series,
            "PARCELS": declared(tmp_path, shapes, crops),
            "CLASS_FIELD": "class",
            "OUTPUT": tmp_path / "a.gpkg",
        },
    }[algorithm]
    local = outcome(run(algorithm, **parameters))
    use(cluster.address)
    results = run(algorithm, **parameters)
    assert "with 2 workers" in results.notes
    np.testing.assert_equal(outcome(results), local)


def test_terrain_correction_equals_the_local_one(tmp_path, cluster, use):
    given = sea(tmp_path, 120, 0.05) | {"BACKSCATTER": 1, "REMOVE_NOISE": True}
    given |= {"OUTPUT": tmp_path / "a.tif", "OUTPUT_GEOMETRY": tmp_path / "b.tif"}
    local = outcome(run("stackbands", **given))
    use(cluster.address)
    results = run("stackbands", **given)
    assert "with 2 workers" in results.notes
    np.testing.assert_equal(outcome(results), local)
