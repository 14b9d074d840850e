"""What is shipped: the zip, the pip package, and how they behave outside the checkout."""

import configparser
import json
import os
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest

from support import landscape
from support.files import ROOT, read_raster, write_raster


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    options = ["--folder", tmp_path_factory.mktemp("dist"), "--email", "publisher@example.invalid"]
    done = subprocess.run([ROOT / "scripts/package", *options], check=True, capture_output=True, text=True)
    return zipfile.ZipFile(done.stdout.strip())


def test_the_zip_meets_the_plugin_repositorys_rules(archive):
    names = archive.namelist()
    metadata = configparser.ConfigParser()
    metadata.read_string(archive.read("noisewise/metadata.txt").decode())
    general = metadata["general"]
    assert archive.filename.endswith(f"noisewise-{general['version']}.zip") and os.path.getsize(archive.filename) < 25e6
    assert {"noisewise/LICENSE", "noisewise/__init__.py", f"noisewise/{general['icon']}"} <= set(names)
    assert all(name.startswith("noisewise/") and "/tests/" not in name and "/." not in name for name in names)
    allowed = {"", ".py", ".txt", ".md", ".html", ".css", ".svg", ".png", ".json", ".model3"}
    assert {os.path.splitext(name)[1] for name in names} <= allowed
    assert "numba" in general["about"] and "scikit-learn" in general["about"]
    assert general["email"] == "publisher@example.invalid"


def test_pip_installs_the_same_files(archive, pip_installed):
    installed = {
        path.relative_to(pip_installed).as_posix() for path in pip_installed.glob("noisewise/**/*") if path.is_file()
    }
    assert installed == {name for name in archive.namelist() if not name.endswith(".html")}


def test_the_shipped_code_is_clean_under_bandit(archive, tmp_path):
    archive.extractall(tmp_path)
    done = subprocess.run(
        [sys.executable, "-m", "bandit", "-q", "--ignore-nosec", "-r", tmp_path], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout


def test_the_zip_classifies_in_qgis_process_and_leaves_its_folder_untouched(archive, tmp_path):
    profile = tmp_path / "settings/profiles/default"
    archive.extractall(profile / "python/plugins")
    (profile / "QGIS").mkdir()
    (profile / "QGIS/QGIS3.ini").write_text("[PythonPlugins]\nnoisewise=true\n")
    environment = {name: value for name, value in os.environ.items() if name != "QGIS_PLUGINPATH"}
    environment |= {"QGIS_CUSTOM_CONFIG_PATH": str(tmp_path / "settings"), "PYTHONPATH": sysconfig.get_path("purelib")}
    programs = os.path.join(sys.base_prefix, "bin")
    environment["PATH"] = programs + os.pathsep + environment["PATH"]
    parameters = landscape.scene(tmp_path) | {"METHOD": 1, "CONTEXT": 0, "BANDS": "1,2,3"}
    program = shutil.which("qgis_process.bin", path=programs) or "qgis_process"
    command = [program, "run", "noisewise:classify", "--", *(f"{name}={value}" for name, value in parameters.items())]
    logs = [
        subprocess.run(command, env=environment, cwd=tmp_path, check=True, capture_output=True, text=True).stdout
        for _ in range(2)
    ]
    assert (read_raster(tmp_path / "map.tif") == landscape.TRUTH).mean() > 0.99
    assert ["Compiling" in log for log in logs] == [True, False]
    assert len([path for path in (profile / "python/plugins").rglob("*") if path.is_file()]) == len(archive.namelist())


@pytest.mark.parametrize("is_released", [False, True], ids=["today's", "the first release's"])
def test_the_manuals_python_example_runs_from_pip_without_qgis(pip_installed, tmp_path, is_released):
    example = (ROOT / "help/python.md").read_text().split("```python")[2].split("```")[0]
    if is_released:
        example = (ROOT / "tests/fixtures/released_example.txt").read_text()
    else:
        landscape.scene(tmp_path)
        write_raster(tmp_path / "truth.tif", landscape.TRUTH)
    script = "import sys\nsys.modules['qgis'] = sys.modules['PyQt5'] = None\n" + example
    environment = {**os.environ, "PYTHONPATH": str(pip_installed)}
    done = subprocess.run([sys.executable, "-c", script], env=environment, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (read_raster(tmp_path / "map.tif") == read_raster(tmp_path / "truth.tif")).mean() > 0.95


WITH_A_FAULTY_PACKAGE = """
import json, os, sys
from qgis.core import QgsApplication
from support.toolbox import run, start_qgis
start_qgis()
found = {"algorithms": len(QgsApplication.processingRegistry().providerById("noisewise").algorithms())}
found["loaded"] = [name for name in ("numba", "sklearn", "scipy", "matplotlib") if sys.modules.get(name)]
found["check"] = dict(run("checkinstallation", COMPILE=False))
for name, (algorithm, parameters) in json.loads(sys.argv[1]).items():
    try:
        found[name] = "ran" * bool(run(algorithm, **parameters))
    except Exception as error:
        found[name] = str(error)
print(json.dumps(found), flush=True)
os._exit(0)
"""


@pytest.mark.parametrize(
    ("module", "source", "problem"),
    [
        ("numba", "raise ModuleNotFoundError(name='numba')", "numba is not installed"),
        ("numba", "__version__ = '0.56.4'", "numba is too old (version 0.56.4)"),
        ("numba", "raise SystemError('bad build')", "numba is installed but does not load (SystemError: bad build)"),
        ("sklearn", "raise ModuleNotFoundError(name='sklearn')", "scikit-learn is not installed"),
    ],
)
def test_the_toolbox_loads_with_a_faulty_package_and_says_what_to_install(tmp_path, qgis_app, module, source, problem):
    import numpy

    (tmp_path / f"{module}.py").write_text(source)
    scene = landscape.scene(tmp_path)
    saved = {
        "INPUT": scene["INPUT"],
        "MODEL": str(ROOT / "tests/fixtures/classifier-v1-random_forest.json"),
        "OUTPUT": scene["OUTPUT"],
    }
    runs = json.dumps({"train": ("classify", scene | {"METHOD": 2}), "apply": ("applyclassifier", saved)})
    environment = {
        **os.environ,
        "PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT / "tests"), os.environ["PYTHONPATH"]]),
    }
    done = subprocess.run(
        [sys.executable, "-c", WITH_A_FAULTY_PACKAGE, runs], env=environment, capture_output=True, text=True
    )
    found = json.loads(done.stdout.splitlines()[-1])
    assert found["algorithms"] == len(qgis_app.processingRegistry().providerById("noisewise").algorithms())
    assert found["loaded"] == [] and found["check"]["READY"] == (module == "sklearn")
    for message in (found["train"], found["check"]["ADVICE"]):
        assert problem in message and "-m pip install" in message and f"numpy=={numpy.__version__}" in message
    assert (found["apply"] == "ran") == (module == "sklearn")
