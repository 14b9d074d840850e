"""Any valid options, the extremes too, end in a result or a clear refusal. NOISEWISE_DRAWS sets how many are tried."""

import os
import signal
import zlib

import numpy as np
import pytest
from qgis.core import QgsApplication, QgsProcessingContext, QgsProcessingException

from support.files import ROOT, read_raster, write_raster
from support.jobs import JOBS, scene
from support.toolbox import run

DRAWS = int(os.environ.get("NOISEWISE_DRAWS", 4))
WHOLE = (-200, -3, 0, 1, 2, 3, 5, 7, 9, 11, 15, 16, 30, 31, 50, 64, 100, 101, 201, 301, 500, 10**6, 2**31 - 1)
REAL = (-1e9, -1, 0, 1e-12, 1e-6, 0.001, 0.05, 0.3, 0.5, 0.95, 0.999999, 1, 2.5, 10, 1e4, 1e15, 1e30)
LISTS = ("0", "1", "3", "51", "3; 5; 3", "0; 0; 0", "1; -1; 1e9", "1e-12; 0.5", "1e15")
# These only make a run long.
HIGHEST = {"SIZE": 301, "TREES": 31}
SIDE = 48
NEVER_ENDS_SECONDS = 240
ALGORITHMS = sorted(
    path.stem for path in (ROOT / "algorithms").glob("*/[a-z]*.py") if "(Algorithm):" in path.read_text()
)


class Endless(BaseException):
    pass


@pytest.fixture(autouse=True)
def _watchdog():
    def stop(*_):
        raise Endless

    earlier = signal.signal(signal.SIGALRM, stop)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, earlier)


def candidates(definition):
    if definition.type() == "number":
        is_whole = definition.dataType() == definition.Type.Integer
        return [value for value in (WHOLE if is_whole else REAL) if value <= HIGHEST.get(definition.name(), np.inf)]
    if definition.type() == "enum":
        return list(range(len(definition.options())))
    return {"boolean": [False, True], "string": list(LISTS)}.get(definition.type(), [])


def draw(algorithm, given, generator):
    """About half of the options, each kept only if the dialog would accept it with the rest."""
    definitions = [each for each in algorithm.parameterDefinitions() if candidates(each)]
    chosen, context = [each for each in definitions if generator.random() < 0.5], QgsProcessingContext()
    for definition in chosen * 2:
        values = candidates(definition)
        order = generator.permutation(len(values))
        if generator.random() < 0.5:
            order = np.sort(order)[:: generator.choice([-1, 1])]
        for index in order:
            if algorithm.checkParameterValues(trial := given | {definition.name(): values[index]}, context)[0]:
                given = trial
                break
    return given


def plain_parameters(algorithm, folder):
    job = next((job for job in JOBS if job.algorithm == algorithm.name()), None)
    if job is None:
        name = "OUTPUT" if algorithm.parameterDefinition("OUTPUT") else "OUTPUT_JSON"
        return {name: str(folder / ("a.tif" if name == "OUTPUT" else "a.json")), "SIZE": 64}
    part = np.s_[..., 24 : 24 + SIDE, 24 : 24 + SIDE]
    image, truth = (
        write_raster(folder / "i.tif", job.values[part]),
        write_raster(folder / "t.tif", scene(job.kind)[1][part]),
    )
    return job.parameters(folder, image, truth)


@pytest.mark.parametrize("name", [name for name in ALGORITHMS if name != "checkinstallation"])
def test_valid_options_end_in_a_result_or_a_clear_refusal(tmp_path, name):
    algorithm = QgsApplication.processingRegistry().createAlgorithmById(f"noisewise:{name}")
    plain = {
        key: value for key, value in plain_parameters(algorithm, tmp_path).items() if algorithm.parameterDefinition(key)
    }
    generator, is_slow = (
        np.random.default_rng(zlib.crc32(name.encode())),
        any(j.slow and j.algorithm == name for j in JOBS),
    )
    for _ in range(max(DRAWS // 4, 1) if is_slow else DRAWS):
        parameters = draw(algorithm, plain, generator)
        signal.alarm(NEVER_ENDS_SECONDS)
        try:
            results = run(name, **parameters)
        except QgsProcessingException as refusal:
            assert "Traceback" not in str(refusal) and len(str(refusal).split()) > 8, parameters
            continue
        except Endless:
            pytest.fail(f"no end with {parameters}")
        for value in results.values():
            assert not isinstance(value, str) or os.path.exists(value), parameters
            assert not str(value).endswith(".tif") or not np.isinf(read_raster(value)).any(), parameters


def test_a_value_that_qgis_would_misread_is_refused_by_name(tmp_path):
    image = write_raster(tmp_path / "image.tif", np.full((40, 40), 9, np.float32))
    given, unknown = {"INPUT": image, "OUTPUT": tmp_path / "out.tif"}, "500000,500200,3999800,4000000 [EPSG:99999]"
    for name, value in (("SIGMA", "0,5"), ("SIGMA", ["1", "2"]), ("NODATA", "0 255"), ("EXTENT", unknown)):
        with pytest.raises(QgsProcessingException, match=rf"\({name}\)"):
            run("addnoise", **{"SIGMA": 1, **given, name: value})
    with pytest.raises(QgsProcessingException, match="CLOUDS.*true or false"):
        run("stackbands", LAYERS=[image], CLOUDS="no", OUTPUT=given["OUTPUT"])
    assert run("addnoise", **given, SIGMA="5e-1", NODATA="nan")["MSE"] == pytest.approx(0.25, rel=0.15)
