import gc
import shutil
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings
from qgis.core import QgsMapLayer
from qgis.PyQt import sip

from support import files, toolbox

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _plugin(qgis_app):
    toolbox.start_qgis()
    yield
    # QGIS leaks each refusal's traceback, and so the test's layers, which crash if they are freed after it has stopped.
    for each in gc.get_objects():
        if issubclass(type(each), QgsMapLayer) and not sip.isdeleted(each) and sip.ispyowned(each):
            sip.delete(each)


@pytest.fixture(autouse=True)
def _default_engine(monkeypatch):
    for variable in ("NOISEWISE_THREADS", "NOISEWISE_TILE", "NOISEWISE_SCHEDULER"):
        monkeypatch.delenv(variable, raising=False)


@pytest.fixture(scope="session")
def data():
    """The folder of real scenes."""
    if not files.DATA.is_dir():
        pytest.skip("the real scenes are absent: set NOISEWISE_DATA to their folder")
    return files.DATA


@pytest.fixture(scope="session")
def pip_installed(tmp_path_factory):
    """The folder into which pip has installed the package, from a git URL of this working tree."""
    source, target = tmp_path_factory.mktemp("source") / "any name", tmp_path_factory.mktemp("site-packages")
    shutil.copytree(files.ROOT, source, ignore=shutil.ignore_patterns(".git", "dist", "demo-output", ".*cache"))
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for command in (["init", "-q"], ["add", "."], [*author, "commit", "-qm", "The working tree"]):
        subprocess.run(["git", *command], cwd=source, check=True)
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--no-compile", "-q"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, "--target", target, f"git+{source.as_uri()}"], check=True
    )
    return target
